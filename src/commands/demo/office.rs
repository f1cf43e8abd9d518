//! The switches' part of the demo.

use std::net::SocketAddr;

use anyhow::Result;
use flap_core::Report;
use flap_core::client::Event;
use flap_lab::Office;

use super::narrator::{Narrator, say};
use crate::output::describe_access;

/// Four devices on ports, and two addresses.
const BINDINGS: usize = 6;

pub(super) async fn tell(office: &Office, traps: SocketAddr, mut narrator: Narrator) -> Result<()> {
    say(
        "Another agent polls an office's two cascaded switches. It reports a phone,\nthe PC behind it and two printers, each only on its edge port.",
    )?;
    narrator.hear_until(|event| matches!(event, Event::Synced)).await?;
    while narrator.mirror.reports().count() < BINDINGS {
        narrator.hear_changes(1).await?;
    }
    say("The desk moves to the other switch. The switches' traps prompt a poll.")?;
    office.move_desk(7, traps)?;
    let has_moved = |report: &&Report| describe_access(&report.binding).contains("Gi1/0/7");
    while narrator.mirror.reports().filter(has_moved).count() < 2 {
        narrator.hear_changes(1).await?;
    }
    Ok(())
}

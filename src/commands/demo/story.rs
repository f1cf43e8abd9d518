//! The broadband part of the demo: a BRAS, a DHCP relay, and a link that drops.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use flap_core::client::{Client, Event};
use flap_core::{Query, SyncRequest};
use flap_lab::{Accounting, Nas, Relay};

use super::cable::Cable;
use super::narrator::{Narrator, say, show};

const DELEGATED_IPV6_PREFIX: u8 = 123;

pub(super) struct Story {
    pub(super) nas: Nas,
    pub(super) relay: Relay,
    pub(super) narrator: Narrator,
    pub(super) cable: Cable,
}

fn subscriber(session: &str, host: u8, line: u8) -> Accounting {
    let start = Accounting::start(session).nas("bras1").ip([198, 51, 100, host]);
    start.port(&format!("ge-1/0/3.{line}")).circuit(&format!("dslam1 eth 1/{line}"))
}

impl Story {
    pub(super) async fn tell(&mut self) -> Result<()> {
        say("A LIS connects, with TLS and a pre-shared key.")?;
        self.narrator.hear_until(|event| matches!(event, Event::Synced)).await?;

        say("Three subscribers come online at the BRAS. One has an IPv6 prefix too.")?;
        let prefix = [0, 56, 0x20, 0x01, 0x0d, 0xb8, 0x01, 0, 0];
        self.happen(&subscriber("a1", 7, 11).bytes(DELEGATED_IPV6_PREFIX, prefix), 2).await?;
        self.happen(&subscriber("b1", 8, 12), 1).await?;
        self.happen(&subscriber("c1", 9, 13), 1).await?;

        say("198.51.100.8 moves house, and keeps its address.")?;
        self.happen(&subscriber("b2", 8, 40), 1).await?;

        say("198.51.100.9 goes offline.")?;
        self.happen(&Accounting::stop("c1").nas("bras1"), 1).await?;

        say(
            "The link to the LIS drops. Meanwhile 198.51.100.8 leaves, and a newcomer gets 198.51.100.9.",
        )?;
        self.cable.set_plugged(false);
        self.narrator.hear_until(|event| matches!(event, Event::Disconnected { .. })).await?;
        self.happen(&Accounting::stop("b2").nas("bras1"), 0).await?;
        self.happen(&subscriber("d1", 9, 27), 0).await?;

        say("The link comes back, and the LIS catches up by itself.")?;
        self.cable.set_plugged(true);
        self.narrator.hear_until(|event| matches!(event, Event::Synced)).await?;

        say("An emergency call comes from 2001:db8:100:2a::10. The LIS asks which line that is.")?;
        let client = self.narrator.client.take().context("the follower has no link")?;
        let answer = client.query(Query::for_address("2001:db8:100:2a::10".parse()?)).await?;
        show(&answer.context("the caller was not found")?)?;
        self.tell_of_cable_customer(&client).await?;
        self.compare_tables(&client).await
    }

    async fn tell_of_cable_customer(&mut self, client: &Client) -> Result<()> {
        let address = [203, 0, 113, 20];
        say(
            "A cable customer gets 203.0.113.20 through a DHCP relay, and calls. The agent asks the DHCP server.",
        )?;
        tokio::task::block_in_place(|| {
            self.relay.lease(20, address, "cmts1 us 3/0", "modem-0042")
        })?;
        client.query(Query::for_address(address.into())).await?;
        self.narrator.hear_changes(1).await?;

        say("The customer gives the address back. The next query finds that out.")?;
        tokio::task::block_in_place(|| self.relay.release(20, address))?;
        tokio::time::sleep(Duration::from_millis(10)).await;
        client.query(Query::for_address(address.into())).await?;
        self.narrator.hear_changes(1).await
    }

    async fn happen(&mut self, request: &Accounting, changes: usize) -> Result<()> {
        tokio::task::block_in_place(|| self.nas.send(request))?;
        self.narrator.hear_changes(changes).await
    }

    async fn compare_tables(&self, client: &Client) -> Result<()> {
        let mut answers = client.sync(SyncRequest::full()).await?;
        let mut count = 0;
        while let Some(report) = answers.next().await.transpose()? {
            ensure!(
                self.narrator.mirror.reports().any(|copy| *copy == report),
                "the LIS lacks a binding"
            );
            count += 1;
        }
        ensure!(self.narrator.mirror.reports().count() == count, "the LIS has a binding too many");
        Ok(say(&format!("The LIS's table equals the agent's: {count} bindings."))?)
    }
}

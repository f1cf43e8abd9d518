//! What happens in the demo. Every indented line is something that the agent really sent.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use flap_core::client::{Client, Event, Follower};
use flap_core::{Query, Report, SyncRequest};
use flap_lab::{Accounting, Nas, Relay};

use super::cable::Cable;
use crate::mirror::Mirror;
use crate::output::{describe_access, describe_terminal};

const PATIENCE: Duration = Duration::from_secs(30);
const DELEGATED_IPV6_PREFIX: u8 = 123;

pub(super) struct Story {
    nas: Nas,
    relay: Relay,
    follower: Follower,
    cable: Cable,
    mirror: Mirror,
    client: Option<Client>,
}

fn subscriber(session: &str, host: u8, line: u8) -> Accounting {
    let start = Accounting::start(session).nas("bras1").ip([198, 51, 100, host]);
    start.port(&format!("ge-1/0/3.{line}")).circuit(&format!("dslam1 eth 1/{line}"))
}

impl Story {
    pub(super) fn new(nas: Nas, relay: Relay, follower: Follower, cable: Cable) -> Self {
        Self { nas, relay, follower, cable, mirror: Mirror::default(), client: None }
    }

    pub(super) async fn tell(mut self) -> Result<()> {
        say("A LIS connects, with TLS and a pre-shared key.")?;
        self.hear_until(|event| matches!(event, Event::Synced)).await?;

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
        self.hear_until(|event| matches!(event, Event::Disconnected { .. })).await?;
        self.happen(&Accounting::stop("b2").nas("bras1"), 0).await?;
        self.happen(&subscriber("d1", 9, 27), 0).await?;

        say("The link comes back, and the LIS catches up by itself.")?;
        self.cable.set_plugged(true);
        self.hear_until(|event| matches!(event, Event::Synced)).await?;

        say("An emergency call comes from 2001:db8:100:2a::10. The LIS asks which line that is.")?;
        let client = self.client.take().context("the follower has no link")?;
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
        self.hear_until(|event| matches!(event, Event::Change(_))).await?;

        say("The customer gives the address back. The next query finds that out.")?;
        tokio::task::block_in_place(|| self.relay.release(20, address))?;
        tokio::time::sleep(Duration::from_millis(10)).await;
        client.query(Query::for_address(address.into())).await?;
        self.hear_until(|event| matches!(event, Event::Change(_))).await
    }

    async fn happen(&mut self, request: &Accounting, changes: usize) -> Result<()> {
        tokio::task::block_in_place(|| self.nas.send(request))?;
        for _ in 0..changes {
            self.hear_until(|event| matches!(event, Event::Change(_))).await?;
        }
        Ok(())
    }

    async fn hear_until(&mut self, is_last: impl Fn(&Event) -> bool) -> Result<()> {
        loop {
            let event = tokio::time::timeout(PATIENCE, self.follower.next()).await;
            let event = event.context("the follower heard nothing")?;
            match &event {
                Event::Connected(client) => self.client = Some(client.clone()),
                Event::SyncStarted { full: true, .. } => note("full resynchronisation")?,
                Event::SyncStarted { full: false, .. } => note("partial resynchronisation")?,
                Event::Synced => note("in step")?,
                Event::Disconnected { error, .. } => note(&format!("link lost: {error}"))?,
                _ => {}
            }
            let done = is_last(&event);
            self.mirror.apply(event).iter().try_for_each(show)?;
            if done {
                return Ok(());
            }
        }
    }

    async fn compare_tables(&self, client: &Client) -> Result<()> {
        let mut answers = client.sync(SyncRequest::full()).await?;
        let mut count = 0;
        while let Some(report) = answers.next().await.transpose()? {
            ensure!(self.mirror.reports().any(|copy| *copy == report), "the LIS lacks a binding");
            count += 1;
        }
        ensure!(self.mirror.reports().count() == count, "the LIS has a binding too many");
        Ok(say(&format!("The LIS's table equals the agent's: {count} bindings."))?)
    }
}

fn say(text: &str) -> io::Result<()> {
    writeln!(io::stdout(), "\n{text}")
}

fn note(text: &str) -> io::Result<()> {
    writeln!(io::stdout(), "    {text}")
}

fn show(Report { binding, .. }: &Report) -> io::Result<()> {
    let terminal = describe_terminal(binding);
    match binding.is_attached() {
        true => note(&format!("attached  {terminal:<18} {}", describe_access(binding))),
        false => note(&format!("departed  {terminal}")),
    }
}

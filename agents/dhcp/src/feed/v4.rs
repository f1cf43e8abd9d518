use std::net::IpAddr;

use flap_capture::Datagram;

use super::{Exchange, Feed, Request, overhear};
use crate::lease::Place;
use crate::ledger::{Grant, Ledger};
use crate::wire::v4::{self, Message};

fn exchange(message: &Message<'_>) -> Exchange {
    (message.xid(), message.client().hwaddr.unwrap_or_default(), message.giaddr())
}

impl Feed {
    pub(super) fn read_v4(
        &mut self,
        datagram: &Datagram,
        ledger: &mut Ledger<'_, '_>,
    ) -> Result<(), &'static str> {
        let (message, source, sink) =
            (Message::parse(&datagram.payload)?, datagram.source.ip(), ledger.sink);
        let Some(kind) = message.kind() else {
            sink.skip("no_effect", format_args!("BOOTP from {source} has no lease to follow"));
            return Ok(());
        };
        match (message.is_reply(), kind) {
            // With rapid commit a DISCOVER is acknowledged too.
            (false, v4::DISCOVER | v4::REQUEST) => {
                let request = Request {
                    kind,
                    client: message.client(),
                    place: message.line()?,
                    addresses: message
                        .ciaddr()
                        .or(message.requested_address())
                        .map(Into::into)
                        .into_iter()
                        .collect(),
                    is_renewal: message.ciaddr().is_some(),
                    server: message.server_id(),
                };
                self.remember(exchange(&message), request, ledger.now());
            }
            (false, v4::RELEASE | v4::DECLINE) => {
                let (address, what) = match kind {
                    v4::RELEASE => (message.ciaddr(), "RELEASE"),
                    _ => (message.requested_address().or(message.ciaddr()), "DECLINE"),
                };
                ledger.end(
                    address.ok_or("it gives up no address")?.into(),
                    &message.client(),
                    what,
                );
            }
            (true, v4::OFFER) => {
                sink.skip("no_effect", format_args!("an OFFER from {source} is not yet a lease"))
            }
            (true, v4::ACK) if self.believes(source, sink) => {
                self.acknowledged(&message, source, ledger)?
            }
            (true, v4::NAK) if self.believes(source, sink) => {
                self.refused(&message, source, ledger)
            }
            (true, v4::LEASEACTIVE | v4::LEASEUNASSIGNED)
                if self.settings.leasequery_replies && self.believes(source, sink) =>
            {
                overhear(message.finding(source, ledger.now())?, message.ciaddr(), source, ledger);
            }
            _ => {}
        }
        Ok(())
    }

    fn acknowledged(
        &mut self,
        ack: &Message<'_>,
        source: IpAddr,
        ledger: &mut Ledger<'_, '_>,
    ) -> Result<(), &'static str> {
        let Some(address) = ack.yiaddr() else {
            ledger.sink.skip(
                "no_effect",
                format_args!("an ACK from {source} has no address, as after an INFORM"),
            );
            return Ok(());
        };
        let request = self.requests.get(&exchange(ack), ledger.now()).cloned();
        let (mut place, relay) = (ack.line()?, ack.giaddr());
        if let Some(request) = request.as_ref().filter(|_| !place.names_line()) {
            place.clone_from(&request.place);
        }
        let is_trusted = relay.map_or(self.settings.layer2_relay, |relay| self.trusts(relay));
        let distrusted = !is_trusted && (place.names_line() || relay.is_some());
        match relay {
            _ if !distrusted => place.relay = relay,
            Some(relay) => ledger.sink.problem("untrusted_line", format_args!("ignored the line of {address}: {relay} is not among the relays")),
            None => ledger.sink.problem("untrusted_line", format_args!("ignored option 82 for {address}, since giaddr is 0; if a switch adds it, set layer2-relay")),
        }
        if distrusted {
            place = Place::default();
        }
        let is_renewal = ack.ciaddr().is_some()
            || request.as_ref().map_or(relay.is_none(), |request| request.is_renewal);
        // A renewal goes straight to the server, and says nothing of the line.
        let place_is_whole = place.names_line() || !is_renewal || (distrusted && relay.is_some());
        let mut lease = ack.lease(address, place, source, ledger.now());
        request.inspect(|request| lease.client.fill(&request.client));
        ledger.grant(Grant { lease, source, is_renewal, place_is_whole, distrusted });
        Ok(())
    }

    /// A NAK names no address, so it is the one that the client asked for.
    fn refused(&mut self, nak: &Message<'_>, source: IpAddr, ledger: &mut Ledger<'_, '_>) {
        let (mut client, server) = (nak.client(), nak.server_id().unwrap_or(source));
        let addresses = match self.requests.get(&exchange(nak), ledger.now()) {
            // The client listens only to the server that it chose.
            Some(request) if request.server.is_some_and(|chosen| chosen != server) => return,
            Some(request) => {
                client.fill(&request.client);
                request.addresses.clone()
            }
            None => {
                let held = client.mac().map(|mac| ledger.with_mac(mac, source)).unwrap_or_default();
                let is_here = |place: &Place| nak.giaddr().is_none() || nak.giaddr() == place.relay;
                held.iter()
                    .filter(|known| is_here(&known.lease.place))
                    .map(|known| known.lease.address)
                    .collect()
            }
        };
        addresses.into_iter().for_each(|address| ledger.end(address, &client, "NAK"));
    }
}

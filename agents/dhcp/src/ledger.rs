//! The one way in which leases enter and leave the table. It does no I/O.
//!
//! Each binding remembers its client's last transaction, and where we heard of it. The later
//! transaction wins. Of one transaction, what the feed saw wins over what a server recalls, since
//! only the feed knows the relay, and whether to trust it.

use std::net::IpAddr;

use flap_extensions::{Id, Key, Mac};
use flap_runtime::{Refusal, Sink, Transaction};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::Naming;
use crate::lease::{Client, Lease, SECOND, is_assignable, technology};

/// A server counts in whole seconds, and its answer takes time to come.
const JITTER: i64 = 2 * SECOND;
/// The group of the notes about leases that the feed saw end.
const ENDED: u64 = 1;

/// A binding's annotation. It is part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// When the client last dealt with the server.
    pub(crate) transaction: i64,
    /// The address that the server spoke from.
    pub(crate) source: IpAddr,
    pub(crate) heard: Heard,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Heard {
    /// The feed saw all that there is to know of the line.
    Feed,
    /// The feed has seen only renewals, which pass no relay.
    FeedWithoutLine,
    Leasequery,
}

/// An attached binding.
pub(crate) struct Known {
    pub(crate) lease: Lease,
    pub(crate) origin: Origin,
    holder: Vec<u8>,
    time: i64,
}

/// An acknowledgement that the feed saw.
pub(crate) struct Grant {
    pub(crate) lease: Lease,
    pub(crate) source: IpAddr,
    /// The client went on using the address, and did not just come onto the network.
    pub(crate) is_renewal: bool,
    /// The place is all that the relays said. Otherwise what is known of it may be kept.
    pub(crate) place_is_whole: bool,
    /// Line ids were there, and were not believed.
    pub(crate) distrusted: bool,
}

/// A lease as a server recalls it.
#[derive(Clone, Debug)]
pub(crate) struct Recalled {
    pub(crate) lease: Lease,
    pub(crate) source: IpAddr,
    pub(crate) transaction: Option<i64>,
}

pub(crate) struct Ledger<'a, 't> {
    pub(crate) tx: &'a mut Transaction<'t>,
    pub(crate) naming: &'a Naming,
    pub(crate) sink: &'a Sink,
}

impl Ledger<'_, '_> {
    pub(crate) fn now(&self) -> i64 {
        self.tx.now().as_millisecond()
    }

    pub(crate) fn known(&mut self, address: IpNet) -> Option<Known> {
        let entry = self.tx.get(&self.key(address))?;
        let (lease, holder) = Lease::of(&entry.binding)?;
        let mut origin: Origin = postcard::from_bytes(&entry.annotation).ok()?;
        // After our clock is set back, a time in the future would outrank all news.
        if origin.transaction > self.now() + JITTER {
            origin.transaction = 0;
        }
        Some(Known { lease, origin, holder, time: entry.began.as_millisecond() })
    }

    /// The leases of this family and realm that have this MAC.
    pub(crate) fn with_mac(&mut self, mac: Mac, family: IpAddr) -> Vec<Known> {
        let keys = self.tx.keys_with_mac(mac);
        let is_ours =
            |key: &&Key| key.technology == technology(family) && key.realm == self.naming.realm;
        let addresses: Vec<IpNet> =
            keys.iter().filter(is_ours).filter_map(|key| key.id.address()).collect();
        addresses.into_iter().filter_map(|address| self.known(address)).collect()
    }

    pub(crate) fn grant(&mut self, grant: Grant) {
        let Grant { mut lease, source, is_renewal, place_is_whole, distrusted } = grant;
        let knows_line = place_is_whole || distrusted || lease.place.names_line();
        let heard = if knows_line { Heard::Feed } else { Heard::FeedWithoutLine };
        let mut origin = Origin { transaction: self.now(), source, heard };
        let same = self.known(lease.address).filter(|known| known.lease.client.is(&lease.client));
        if let Some(known) = &same
            && !place_is_whole
            && lease.place.is_part_of(&known.lease.place)
        {
            lease.place.clone_from(&known.lease.place);
            if known.origin.heard == Heard::Feed || known.lease.place.names_line() {
                origin.heard = Heard::Feed;
            }
        }
        self.write(lease, origin, same, !is_renewal);
    }

    /// `overrides` names servers that have just been asked too, and had nothing better.
    pub(crate) fn recall(&mut self, recalled: Recalled, asked_at: i64, overrides: &[IpAddr]) {
        let Recalled { mut lease, source, transaction } = recalled;
        let known = self.known(lease.address);
        let unchanged = known.as_ref().filter(|known| is_close(known.lease.expires, lease.expires));
        let transaction =
            transaction.or(unchanged.map(|known| known.origin.transaction)).unwrap_or(asked_at);
        let mut origin = Origin { transaction, source, heard: Heard::Leasequery };
        let Some(known) = known else {
            if self.ended_at(lease.address).is_none_or(|ended| transaction > ended + JITTER) {
                self.write(lease, origin, None, true);
            }
            return;
        };
        let is_later = transaction > known.origin.transaction + JITTER;
        let is_same_client = known.lease.client.is(&lease.client);
        let may_replace = match known.origin.heard {
            Heard::Feed => is_later,
            Heard::FeedWithoutLine => is_later || is_same_client,
            Heard::Leasequery => {
                let is_overridden =
                    known.origin.source == source || overrides.contains(&known.origin.source);
                is_later || (is_overridden && known.origin.transaction <= asked_at + JITTER)
            }
        };
        if !may_replace {
            return;
        }
        if is_same_client && known.origin.heard != Heard::Leasequery {
            // A server does not recall the relay's address, and may not keep option 82 at all.
            if lease.place.is_part_of(&known.lease.place) {
                lease.place.clone_from(&known.lease.place);
            }
            origin.heard = if lease.place.names_line() { Heard::Feed } else { known.origin.heard };
            origin.transaction = transaction.max(known.origin.transaction);
        }
        self.write(lease, origin, is_same_client.then_some(known), is_later);
    }

    /// Ends a lease on a release, decline or refusal, if it is this client's.
    pub(crate) fn end(&mut self, address: IpNet, client: &Client, what: &str) {
        if !self.known(address).is_some_and(|known| known.lease.client.is(client)) {
            let address = Id::Address(address);
            return self.sink.skip(
                "not_holder",
                format_args!("a {what} for {address} is not about the client that holds it"),
            );
        }
        self.withdraw(address);
        // A server that still has the lease must not bring it back.
        self.tx.remember_ended(ENDED, &self.note_id(address), &self.now().to_le_bytes());
    }

    pub(crate) fn withdraw(&mut self, address: IpNet) {
        self.tx.depart(&self.key(address), self.tx.now());
    }

    fn ended_at(&mut self, address: IpNet) -> Option<i64> {
        let now = self.now();
        let note = self.tx.recall(ENDED, &self.note_id(address))?;
        note.try_into().ok().map(i64::from_le_bytes).filter(|ended| *ended <= now + JITTER)
    }

    /// `same` is the client's present binding of the address. With `may_be_back`, the client may
    /// have been away since.
    fn write(
        &mut self,
        mut lease: Lease,
        mut origin: Origin,
        same: Option<Known>,
        may_be_back: bool,
    ) {
        let address = Id::Address(lease.address);
        if !is_assignable(lease.address) {
            return self.sink.problem(
                "malformed",
                format_args!("{} leases {address}, which no client can have", origin.source),
            );
        }
        let (mut holder, mut time) = (lease.client.holder(), origin.transaction);
        if let Some(known) = same {
            lease.client.fill(&known.lease.client);
            let has_moved = !known.lease.place.is_part_of(&lease.place);
            time = if has_moved || (may_be_back && self.was_elsewhere(&known)) {
                time.max(known.time)
            } else {
                known.time
            };
            // The same transaction, seen twice or recalled, is no change.
            if is_close(known.lease.expires, lease.expires)
                && (known.origin.transaction - origin.transaction).abs() <= JITTER
            {
                (lease.expires, origin.transaction) =
                    (known.lease.expires, known.origin.transaction);
            }
            holder = known.holder;
        } else if let Some(earlier) = self.tx.get(&self.key(lease.address)) {
            // What a server recalls may be older than the departure that a LIS has been told of.
            time = time.max(earlier.binding.access.time.as_millisecond().min(self.now()));
        }
        let annotation = postcard::to_stdvec(&origin).unwrap_or_default();
        match lease.attach(holder, time, &annotation, self.naming, self.tx) {
            Ok(()) => {}
            Err(Refusal::Overruled) => {
                self.sink.skip("outdated", format_args!("a LIS has newer evidence about {address}"))
            }
            Err(refusal) => self.sink.problem("not_recorded", format_args!("{address}: {refusal}")),
        }
    }

    /// A device that comes back to a lease that it still had must count as newer than where it was.
    fn was_elsewhere(&mut self, known: &Known) -> bool {
        let Some(mac) = known.lease.client.mac() else { return false };
        let others = self.with_mac(mac, known.lease.address.addr());
        others.iter().any(|other| other.time > known.time && other.lease.place != known.lease.place)
    }

    fn key(&self, address: IpNet) -> Key {
        Key::new(technology(address.addr()), self.naming.realm.clone(), Id::Address(address))
    }

    fn note_id(&self, address: IpNet) -> Vec<u8> {
        format!("{address} {}", self.naming.realm.as_deref().unwrap_or_default()).into()
    }
}

fn is_close(a: Option<i64>, b: Option<i64>) -> bool {
    a == b || a.zip(b).is_some_and(|(a, b)| (a - b).abs() <= JITTER)
}

/// Runs one transaction of the ledger.
pub(crate) fn with<T>(
    sink: &Sink,
    naming: &Naming,
    work: impl FnOnce(&mut Ledger<'_, '_>) -> T,
) -> (T, flap_runtime::Receipt) {
    sink.transact(|tx| work(&mut Ledger { tx, naming, sink }))
}

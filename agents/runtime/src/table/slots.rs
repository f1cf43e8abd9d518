//! The records that are on disk, and the indexes over them.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::net::IpAddr;

use flap_extensions::{Id, IpNet, Mac};
use hashbrown::{DefaultHashBuilder, HashTable};

use super::order::Order;
use crate::record::{Kind, NEVER, Record, key};

/// Something other than its whole key that a binding is found by.
pub(super) enum Alias<'a> {
    Address(IpNet),
    Mac(Mac),
    Other(&'a Id),
}

#[derive(Default)]
pub(crate) struct Slots {
    records: Vec<Option<Record>>,
    /// The second in which each slot needs attention. Scanning this beats keeping a heap.
    due: Vec<u32>,
    /// The low bits of each note's group, scanned likewise.
    groups: Vec<u16>,
    pub(super) free: Vec<u32>,
    hasher: DefaultHashBuilder,
    /// A short hash of each key with its slot, so that growing touches no record.
    by_key: HashTable<(u32, u32)>,
    /// An alias's hash above its slot. A tree stays quick when thousands share one alias.
    by_alias: BTreeSet<u64>,
    /// How many bindings have each prefix length, for IPv4 and for IPv6.
    lengths: [Vec<usize>; 2],
    pub(super) changes: Order,
    pub(super) departures: Order,
    pub(super) ended_notes: Order,
    pub(crate) attached: usize,
    pub(crate) notes: usize,
    retention: u32,
    /// The `seen` of the newest binding, even if that has been forgotten.
    pub(super) head: i64,
}

fn widen(short: u32) -> u64 {
    u64::from(short) << 32 | u64::from(short)
}

impl Slots {
    pub(super) fn new(retention: u32) -> Self {
        Self { retention, lengths: [vec![0; 33], vec![0; 129]], ..Self::default() }
    }

    pub(crate) fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash_one(key)
    }

    pub(super) fn get(&self, slot: u32) -> Option<&Record> {
        self.records.get(slot as usize)?.as_ref()
    }

    pub(crate) fn find(&self, hash: u64, key: &[u8]) -> Option<(u32, &Record)> {
        let short = hash as u32;
        let is_it = |&(other, slot): &(u32, u32)| {
            other == short && self.get(slot).is_some_and(|record| record.key() == key)
        };
        let &(_, slot) = self.by_key.find(widen(short), is_it)?;
        Some((slot, self.get(slot)?))
    }

    /// The slots that new records will take, in order.
    pub(super) fn vacant(&self) -> impl Iterator<Item = u32> {
        self.free.iter().rev().copied().chain(self.records.len() as u32..)
    }

    /// Puts a record in a slot, or empties it. A new key must take the first [`Slots::vacant`] one.
    pub(super) fn set(&mut self, slot: u32, hash: u64, record: Option<Record>) {
        let at = slot as usize;
        if at >= self.records.len() {
            self.records.resize(at + 1, None);
            self.due.resize(at + 1, NEVER);
            self.groups.resize(at + 1, 0);
        }
        let old = self.records[at].take();
        let entry = (hash as u32, slot);
        match (&old, &record) {
            (None, Some(_)) => {
                self.free.pop_if(|free| *free == slot);
                self.by_key.insert_unique(widen(entry.0), entry, |(short, _)| widen(*short));
            }
            (Some(_), None) => {
                if let Ok(found) = self.by_key.find_entry(widen(entry.0), |other| *other == entry) {
                    found.remove();
                }
            }
            _ => {}
        }
        let aliases =
            [&old, &record].map(|record| record.as_ref().map_or([None; 2], |r| self.aliases(r)));
        if aliases[0] != aliases[1] {
            let entry = |alias: u32| u64::from(alias) << 32 | u64::from(slot);
            for alias in aliases[0].into_iter().flatten() {
                self.by_alias.remove(&entry(alias));
            }
            self.by_alias.extend(aliases[1].into_iter().flatten().map(entry));
        }
        self.due[at] = NEVER;
        if let Some(old) = &old {
            self.leave(old);
        }
        if let Some(record) = &record {
            self.enter(slot, record);
        }
        self.records[at] = record;
    }

    fn enter(&mut self, slot: u32, record: &Record) {
        let (kind, seen) = (record.kind(), record.seen());
        let mut due = record.second();
        match kind {
            Kind::Attached => self.attached += 1,
            Kind::Note => self.notes += 1,
            Kind::Departed | Kind::Overruled => self.departures.push(seen, slot),
            Kind::EndedNote => self.ended_notes.push(seen, slot),
        }
        if !matches!(kind, Kind::Attached | Kind::Note) {
            due = due.saturating_add(self.retention);
        }
        self.due[slot as usize] = due;
        if let Some((group, _)) = key::unpack_note(record.key()) {
            self.groups[slot as usize] = group as u16;
            return;
        }
        self.changes.push(seen, slot);
        self.head = self.head.max(seen);
        if let Some(count) = self.length_count(record) {
            *count += 1;
        }
    }

    fn leave(&mut self, record: &Record) {
        match record.kind() {
            Kind::Attached => self.attached -= 1,
            Kind::Note => self.notes -= 1,
            Kind::Departed | Kind::Overruled => self.departures.remove(record.seen()),
            Kind::EndedNote => self.ended_notes.remove(record.seen()),
        }
        if record.kind().is_binding() {
            self.changes.remove(record.seen());
        }
        if let Some(count) = self.length_count(record) {
            *count -= 1;
        }
    }

    pub(super) fn finish_loading(&mut self) {
        let slots = 0..self.records.len() as u32;
        self.free = slots.rev().filter(|slot| self.get(*slot).is_none()).collect();
        for order in [&mut self.changes, &mut self.departures, &mut self.ended_notes] {
            order.sort();
        }
    }

    pub(super) fn due_by(&self, second: u32) -> impl Iterator<Item = u32> {
        scan(&self.due, move |due| due <= second)
    }

    pub(crate) fn notes_in(&self, group: u64) -> impl Iterator<Item = &Record> {
        let candidates = scan(&self.groups, move |low| low == group as u16);
        let records = candidates.filter_map(|slot| self.get(slot));
        records
            .filter(move |note| key::unpack_note(note.key()).is_some_and(|(its, _)| its == group))
    }

    /// The bindings with this alias, and perhaps some others.
    pub(super) fn candidates(&self, alias: &Alias<'_>) -> impl Iterator<Item = &Record> + use<'_> {
        let first = u64::from(self.alias_hash(alias)) << 32;
        let entries = self.by_alias.range(first..=first | u64::from(u32::MAX));
        entries.filter_map(|entry| self.get(*entry as u32))
    }

    /// The prefixes that hold `address` and have a length in use, longest first.
    pub(super) fn covering(&self, address: IpNet) -> impl Iterator<Item = IpNet> {
        let counts = &self.lengths[usize::from(address.addr().is_ipv6())];
        let lengths = (0..=address.prefix_len()).rev().filter(|at| counts[usize::from(*at)] > 0);
        lengths.filter_map(move |length| Some(IpNet::new(address.addr(), length).ok()?.trunc()))
    }

    fn length_count(&mut self, record: &Record) -> Option<&mut usize> {
        let address = key::unpack(record.key())?.id.address()?;
        self.lengths[usize::from(address.addr().is_ipv6())]
            .get_mut(usize::from(address.prefix_len()))
    }

    fn aliases(&self, record: &Record) -> [Option<u32>; 2] {
        let Some(key) = key::unpack(record.key()) else { return [None; 2] };
        let by_id = match &key.id {
            Id::Mac(_) => None,
            id => Some(id.address().map_or(Alias::Other(id), Alias::Address)),
        };
        let by_mac = record.summary().and_then(|summary| summary.mac).map(Alias::Mac);
        [by_id, by_mac].map(|alias| Some(self.alias_hash(&alias?)))
    }

    fn alias_hash(&self, alias: &Alias<'_>) -> u32 {
        match alias {
            // Pools are handed out in runs, which this keeps together in the tree.
            Alias::Address(address) => match address.addr() {
                IpAddr::V4(ip) => ip.to_bits(),
                IpAddr::V6(_) => self.hasher.hash_one(address) as u32,
            },
            Alias::Mac(mac) => self.hasher.hash_one(mac) as u32,
            Alias::Other(id) => self.hasher.hash_one(id) as u32,
        }
    }
}

/// The places of the values that pass a test. Whole chunks are tested first, which vectorises.
fn scan<T: Copy>(values: &[T], test: impl Fn(T) -> bool + Copy) -> impl Iterator<Item = u32> {
    const CHUNK: usize = 256;
    let chunks = values.chunks(CHUNK).enumerate();
    let hits = chunks.filter(move |(_, chunk)| chunk.iter().fold(false, |any, v| any | test(*v)));
    hits.flat_map(move |(number, chunk)| {
        let places = chunk.iter().enumerate().filter(move |(_, value)| test(**value));
        places.map(move |(at, _)| (number * CHUNK + at) as u32)
    })
}

//! From lines, ports and subnets to places.

mod columns;
mod keys;
mod row;
#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::path::PathBuf;

use hashbrown::HashTable;
use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

pub(crate) use keys::{Rank, parse_mac};
pub(crate) use row::is_range;

use crate::Place;
use crate::fact::{Bytes, Equipment, Line};
use keys::{Key, Pattern};

const MOST_ROWS: usize = 20_000_000;
/// No packed place starts with this.
const LIS_MARK: char = ' ';

/// What a wiremap may and must have.
#[derive(Clone, Copy, Debug, Default)]
pub struct WiremapRules {
    /// A circuit id needs no NAS, relay or remote id beside it.
    pub unique_circuit_ids: bool,
    /// Each place has the fields that ND1638's Annex C requires.
    pub is_uk: bool,
}

/// What is wrong with a wiremap, and where.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{file}: {error}")]
pub struct WiremapError {
    file: String,
    error: flap_sheet::Error,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Destination {
    Place(Place),
    /// The URL of the LIS that knows.
    Lis(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    file: u32,
    row: u32,
}

/// Only a digest of the key cells is kept. Two of 128 bits, with a random seed, do not collide.
struct Entry {
    digest: [u64; 2],
    origin: Origin,
    destination: u32,
}

/// The rows of one or more files.
pub struct Wiremap {
    files: Vec<String>,
    seed: u64,
    /// The most specific first.
    patterns: Vec<Pattern>,
    entries: HashTable<Entry>,
    /// Each different destination, one after another, and where each ends.
    texts: String,
    ends: Vec<usize>,
}

/// What is known of a terminal, to be matched against the rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Clues<'a> {
    pub(crate) line: Option<&'a Line>,
    pub(crate) mac: Option<[u8; 6]>,
    pub(crate) ip: Option<IpAddr>,
    pub(crate) realm: Option<&'a str>,
}

#[derive(Clone, Debug)]
pub(crate) struct Match {
    pub(crate) rank: Rank,
    pub(crate) origin: Origin,
    pub(crate) destination: Destination,
    /// A row that matches just as well, and leads elsewhere.
    pub(crate) rival: Option<Origin>,
}

impl Wiremap {
    /// Reads these files as one map.
    pub fn load(paths: &[PathBuf], rules: WiremapRules) -> Result<Self, WiremapError> {
        Self::build(
            paths.iter().map(|path| (path.display().to_string(), flap_sheet::read_file(path))),
            rules,
        )
    }

    /// Reads one file's bytes.
    pub fn parse(name: &str, bytes: Vec<u8>, rules: WiremapRules) -> Result<Self, WiremapError> {
        Self::build([(name.to_owned(), flap_sheet::decode(bytes))].into_iter(), rules)
    }

    /// How many different rows it has.
    pub fn rows(&self) -> usize {
        self.entries.len()
    }

    fn build(
        files: impl Iterator<Item = (String, Result<String, flap_sheet::Error>)>,
        rules: WiremapRules,
    ) -> Result<Self, WiremapError> {
        let (files_so_far, seed) = (Vec::new(), fastrand::u64(..));
        let mut map = Self {
            files: files_so_far,
            seed,
            patterns: Vec::new(),
            entries: HashTable::new(),
            texts: String::new(),
            ends: Vec::new(),
        };
        let (columns, mut known) = (columns::all(), HashTable::new());
        for ((name, text), file) in files.zip(0..) {
            let short =
                name.rsplit('/').next().filter(|short| !map.files.iter().any(|it| it == short));
            map.files.push(short.unwrap_or(&name).to_owned());
            let read = text.and_then(|text| {
                flap_sheet::read_rows(&text, &columns, |number, cells| {
                    map.add(
                        row::read(cells, rules)?,
                        Origin { file, row: number as u32 },
                        &mut known,
                    )
                })
            });
            read.map_err(|error| WiremapError { file: name, error })?;
        }
        map.patterns.sort_by_key(|pattern| pattern.precedence());
        map.texts.shrink_to_fit();
        Ok(map)
    }

    /// `known` finds a destination's number by its text.
    fn add(
        &mut self,
        row: row::Row,
        origin: Origin,
        known: &mut HashTable<(u32, u64)>,
    ) -> Result<(), String> {
        if self.entries.len() == MOST_ROWS {
            return Err(format!("there are more than {MOST_ROWS} rows"));
        }
        let text = match row.destination {
            Destination::Place(place) => place.0,
            Destination::Lis(url) => format!("{LIS_MARK}{url}"),
        };
        let hash = xxh3_64(text.as_bytes());
        let destination =
            known.find(hash, |(number, _)| self.text(*number) == text).map(|(number, _)| *number);
        let destination = destination.unwrap_or_else(|| {
            self.texts += &text;
            self.ends.push(self.texts.len());
            known.insert_unique(hash, (self.ends.len() as u32 - 1, hash), |(_, hash)| *hash).get().0
        });
        let digest = self.digest(row.pattern, row.values.iter().map(|(_, value)| value));
        match self.entry(digest) {
            Some(earlier) if earlier.destination == destination => {}
            Some(earlier) if earlier.origin.file == origin.file => {
                return Err(format!(
                    "it conflicts with row {}, which has the same keys and another location",
                    earlier.origin.row
                ));
            }
            Some(earlier) => {
                return Err(format!(
                    "it conflicts with {}, which has the same keys and another location",
                    self.cite(earlier.origin)
                ));
            }
            None => drop(self.entries.insert_unique(
                digest[0],
                Entry { digest, origin, destination },
                |entry| entry.digest[0],
            )),
        }
        if !self.patterns.contains(&row.pattern) {
            self.patterns.push(row.pattern);
        }
        Ok(())
    }

    fn digest<'a>(&self, pattern: Pattern, values: impl Iterator<Item = &'a Bytes>) -> [u64; 2] {
        let mut all = SmallVec::<[u8; 192]>::from_slice(&[pattern.length]);
        for (key, value) in pattern.keys().zip(values) {
            all.extend_from_slice(&[key as u8, value.len() as u8, (value.len() >> 8) as u8]);
            all.extend_from_slice(value);
        }
        let digest = xxh3_128_with_seed(&all, self.seed);
        [digest as u64, (digest >> 64) as u64]
    }

    fn entry(&self, digest: [u64; 2]) -> Option<&Entry> {
        self.entries.find(digest[0], |entry| entry.digest == digest)
    }

    fn text(&self, destination: u32) -> &str {
        let start = destination.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.texts[start..self.ends[destination as usize]]
    }

    pub(crate) fn cite(&self, origin: Origin) -> String {
        format!("{} row {}", self.files[origin.file as usize], origin.row)
    }

    /// The rows that match, most specific first, down to the first that needs no other LIS.
    pub(crate) fn matches(&self, clues: Clues<'_>) -> SmallVec<[Match; 1]> {
        let mut matches = SmallVec::new();
        for level in self.patterns.chunk_by(|a, b| a.precedence() == b.precedence()) {
            let mut entries = SmallVec::<[&Entry; 2]>::new();
            level.iter().for_each(|pattern| self.look_up(*pattern, clues, &mut entries));
            let Some(first) = entries.first() else { continue };
            let rival = entries
                .iter()
                .find(|other| other.destination != first.destination)
                .map(|other| other.origin);
            let text = self.text(first.destination);
            let destination = match text.strip_prefix(LIS_MARK) {
                Some(url) => Destination::Lis(url.to_owned()),
                None => Destination::Place(Place(text.to_owned())),
            };
            let is_last = rival.is_some() || matches!(destination, Destination::Place(_));
            matches.push(Match { rank: level[0].rank(), origin: first.origin, destination, rival });
            if is_last {
                break;
            }
        }
        matches
    }

    /// A key can have two values, such as a switch's address and its name, so each choice is tried.
    fn look_up<'a>(
        &'a self,
        pattern: Pattern,
        clues: Clues<'_>,
        found: &mut SmallVec<[&'a Entry; 2]>,
    ) {
        let mut values = SmallVec::<[SmallVec<[Bytes; 2]>; 3]>::new();
        for key in pattern.keys() {
            values.push(clues.values(key, pattern.length).into_iter().flatten().collect());
            if values.last().is_some_and(SmallVec::is_empty) {
                return;
            }
        }
        for mut choice in 0..values.iter().map(SmallVec::len).product() {
            let chosen = values.iter().map(|options| {
                let value = &options[choice % options.len()];
                choice /= options.len();
                value
            });
            found.extend(self.entry(self.digest(pattern, chosen)));
        }
    }
}

impl Clues<'_> {
    fn values(&self, key: Key, length: u8) -> [Option<Bytes>; 2] {
        let one = |value| [value, None];
        let device = |wanted| match self.line.filter(|line| line.equipment == Some(wanted)) {
            Some(line) => [
                line.address.map(keys::ip),
                line.name
                    .as_ref()
                    .map(|name| name.parse().map_or_else(|_| keys::name(name), keys::ip)),
            ],
            None => [None, None],
        };
        let remote = self.line.and_then(|line| line.remote.as_deref());
        match key {
            Key::Switch => device(Equipment::Switch),
            Key::Nas => device(Equipment::Nas),
            Key::Relay => device(Equipment::Relay),
            Key::Port => one(self.line.and_then(|line| line.port.as_deref()).map(keys::port)),
            Key::Circuit => {
                one(self.line.and_then(|line| line.circuit.as_deref()).map(keys::circuit))
            }
            Key::Remote => one(remote.map(keys::remote)),
            // A cable modem is a fixed device too, and the remote id is its MAC.
            Key::Hwaddr => {
                [remote.and_then(keys::remote_mac), self.mac].map(|mac| mac.map(keys::mac))
            }
            Key::Bssid => one(self.line.and_then(|line| line.bssid).map(keys::mac)),
            Key::Cell => one(self.line.and_then(|line| line.cell.as_deref()).map(keys::name)),
            Key::TunnelSource => {
                one(self.line.and_then(|line| line.tunnel).map(|(src, ..)| keys::ip(src)))
            }
            Key::Subnet => one(self.ip.map(|ip| keys::ip(crate::agents::network(ip, length)))),
            Key::Realm => one(self.realm.map(keys::text)),
        }
    }
}

impl std::fmt::Debug for Wiremap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Wiremap").field("files", &self.files).field("rows", &self.rows()).finish()
    }
}

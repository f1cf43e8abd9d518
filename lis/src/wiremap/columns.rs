//! The headings that a wiremap may have.

use super::keys::Key;
use crate::place::CIVIC;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Column {
    Key(Key),
    /// By its place in [`CIVIC`].
    Civic(usize),
    /// The latitude, longitude, altitude or radius.
    Coordinate(usize),
    Lis,
}

pub(super) const COORDINATES: [&str; 4] = ["latitude", "longitude", "altitude", "radius"];

const KEY_NAMES: [(&str, Key); 13] = [
    ("switch", Key::Switch),
    ("port", Key::Port),
    ("nas", Key::Nas),
    ("relay", Key::Relay),
    ("circuit-id", Key::Circuit),
    ("remote-id", Key::Remote),
    ("hwaddr", Key::Hwaddr),
    ("mac", Key::Hwaddr),
    ("bssid", Key::Bssid),
    ("cell", Key::Cell),
    ("l2tp-src", Key::TunnelSource),
    ("subnet", Key::Subnet),
    ("realm", Key::Realm),
];

const PLAIN_NAMES: [(&str, &str); 27] = [
    ("state", "A1"),
    ("province", "A1"),
    ("region", "A1"),
    ("county", "A2"),
    ("city", "A3"),
    ("town", "A3"),
    ("district", "A4"),
    ("neighbourhood", "A5"),
    ("neighborhood", "A5"),
    ("street", "RD"),
    ("road", "RD"),
    ("street suffix", "STS"),
    ("number", "HNO"),
    ("house number", "HNO"),
    ("number suffix", "HNS"),
    ("landmark", "LMK"),
    ("location", "LOC"),
    ("floor", "FLR"),
    ("name", "NAM"),
    ("postcode", "PC"),
    ("postal code", "PC"),
    ("zip", "PC"),
    ("zip code", "PC"),
    ("building", "BLD"),
    ("flat", "UNIT"),
    ("apartment", "UNIT"),
    ("desk", "SEAT"),
];

pub(super) fn civic(name: &str) -> usize {
    CIVIC.iter().position(|known| *known == name).unwrap_or_default()
}

pub(super) fn all() -> Vec<(&'static str, Column)> {
    let mut all: Vec<_> = KEY_NAMES.map(|(name, key)| (name, Column::Key(key))).into();
    all.extend(CIVIC.iter().enumerate().map(|(field, name)| (*name, Column::Civic(field))));
    all.extend(PLAIN_NAMES.map(|(name, standard)| (name, Column::Civic(civic(standard)))));
    all.extend(
        COORDINATES.iter().enumerate().map(|(place, name)| (*name, Column::Coordinate(place))),
    );
    all.extend(
        [("lat", 0), ("lon", 1), ("long", 1), ("lng", 1)]
            .map(|(name, place)| (name, Column::Coordinate(place))),
    );
    all.push(("lis", Column::Lis));
    all
}

pub(super) fn key_name(key: Key) -> &'static str {
    KEY_NAMES.iter().find(|(_, its)| *its == key).map_or("", |(name, _)| name)
}

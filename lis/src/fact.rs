//! A binding of any technology, cut down to what locating needs.

use std::fmt::{self, Write};
use std::net::IpAddr;

use flap_core::{Access, Binding, Element, Namespace, Timestamp};
use flap_extensions::{Id, IpNet, L2tp, Mac, PortRange, Selector};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smol_str::SmolStr;
use xxhash_rust::xxh3::xxh3_64;

pub(crate) type Bytes = SmallVec<[u8; 32]>;
pub(crate) type Tunnel = (IpAddr, IpAddr, u64);

/// No field of a line is longer in RADIUS, DHCP or SNMP.
const LONGEST_FIELD: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Technology {
    Radius,
    Dhcp,
    Dhcp6,
    Enet,
    Arp,
    /// It is read by the same field names as ours.
    Vendor(SmolStr),
}

impl Technology {
    fn of(namespace: &Namespace) -> Self {
        let ours = [Self::Radius, Self::Dhcp, Self::Dhcp6, Self::Enet, Self::Arp];
        ours.into_iter()
            .find(|it| it.namespace() == *namespace)
            .unwrap_or_else(|| Self::Vendor(namespace.uri().into()))
    }

    pub(crate) fn namespace(&self) -> Namespace {
        match self {
            Self::Radius => Namespace::RADIUS,
            Self::Dhcp => Namespace::DHCP,
            Self::Dhcp6 => Namespace::DHCP6,
            Self::Enet => Namespace::ENET,
            Self::Arp => Namespace::ARP,
            Self::Vendor(uri) => Namespace::new(uri),
        }
    }

    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Vendor(uri) => uri,
            ours => ours.namespace().standard_prefix().unwrap_or_default(),
        }
    }
}

/// Something that facts are looked up by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Handle {
    Prefix(IpAddr, u8),
    Tunnel(Tunnel),
    Mac([u8; 6]),
    /// See [`number`].
    Imsi(u64),
    Msisdn(u64),
}

/// Up to 18 digits as a number, behind a 1 that keeps their leading zeros.
pub(crate) fn number(text: &str) -> Option<u64> {
    let digits = Some(text.trim().trim_start_matches('+'))
        .filter(|digits| (1..=18).contains(&digits.len()))?;
    digits.chars().try_fold(1, |sum, digit| Some(sum * 10 + u64::from(digit.to_digit(10)?)))
}

pub(crate) fn digits(number: u64) -> String {
    number.to_string().split_off(1)
}

/// What an agent holds one binding for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Name {
    pub(crate) technology: Technology,
    pub(crate) realm: Option<SmolStr>,
    pub(crate) handle: Handle,
    pub(crate) ports: Option<(u16, u16)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Equipment {
    Switch,
    Nas,
    Relay,
}

/// Where a terminal is attached, in the wiremap's terms.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Line {
    pub(crate) equipment: Option<Equipment>,
    pub(crate) address: Option<IpAddr>,
    pub(crate) name: Option<SmolStr>,
    /// The port's name, or else its number.
    pub(crate) port: Option<SmolStr>,
    pub(crate) circuit: Option<Bytes>,
    pub(crate) remote: Option<Bytes>,
    pub(crate) bssid: Option<[u8; 6]>,
    pub(crate) cell: Option<SmolStr>,
    pub(crate) tunnel: Option<Tunnel>,
}

/// Times are in milliseconds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fact {
    pub(crate) name: Name,
    pub(crate) mac: Option<[u8; 6]>,
    pub(crate) holder: Option<[u8; 8]>,
    pub(crate) imsi: Option<u64>,
    pub(crate) msisdn: Option<u64>,
    /// When the attachment began, or for a bare departure when it ended.
    pub(crate) time: i64,
    pub(crate) expires: Option<i64>,
    pub(crate) ended: Option<i64>,
    /// Of a departure that an agent was asked about, and that was no mere expiry: when it had begun.
    pub(crate) began: Option<i64>,
    /// It is a departure after which the old line must not be used.
    pub(crate) is_doubted: bool,
    /// `None` for a departure whose attachment was never seen.
    pub(crate) line: Option<Line>,
}

impl Fact {
    /// The error says why the binding can locate nothing.
    pub(crate) fn of(binding: &Binding) -> Result<Self, String> {
        let selector = Selector::read(&binding.terminal, Some(&binding.technology))
            .map_err(|error| error.to_string())?;
        let key = selector.key(&binding.technology).ok_or("it has no address, tunnel or MAC")?;
        let (handle, ports) = match key.id {
            Id::Address(prefix) => (Handle::Prefix(prefix.addr(), prefix.prefix_len()), None),
            Id::Ports(prefix, ports) => {
                (Handle::Prefix(prefix.addr(), prefix.prefix_len()), Some((ports.from, ports.to)))
            }
            Id::L2tp(L2tp { src, dest, session }) => (Handle::Tunnel((src, dest, session)), None),
            Id::Mac(mac) => (Handle::Mac(mac.0), None),
            _ => return Err("its key is of an unknown kind".to_owned()),
        };
        let (technology, time) =
            (Technology::of(&binding.technology), binding.access.time.as_millisecond());
        let mut fact = Self {
            name: Name { technology, realm: key.realm.map(SmolStr::from), handle, ports },
            mac: selector.hwaddr.map(|mac| mac.0),
            holder: None,
            imsi: None,
            msisdn: None,
            time,
            expires: binding.access.expires.map(Timestamp::as_millisecond),
            ended: (!binding.is_attached()).then_some(time),
            began: binding
                .access
                .content
                .attributes
                .iter()
                .find(|it| it.name() == "began")
                .and_then(|it| it.value().parse().ok())
                .map(Timestamp::as_millisecond),
            is_doubted: binding.extensions.find(&Namespace::EXT, "doubted").is_some(),
            line: None,
        };
        let mut line = Line::default();
        let is_known = |field: &&Element| {
            *field.namespace() == binding.technology
                || field.namespace().standard_prefix().is_some()
        };
        for field in binding.terminal.elements.iter().filter(is_known) {
            match field.name() {
                "holder" => {
                    fact.holder = Some(xxh3_64(field.text().trim().as_bytes()).to_le_bytes())
                }
                "imsi" => fact.imsi = number(field.text()),
                "msisdn" => fact.msisdn = number(field.text()),
                "remote-id" => line.take(field).ok_or("its <remote-id> cannot be read")?,
                _ => {}
            }
        }
        for field in binding.access.content.elements.iter().filter(is_known) {
            line.take(field).ok_or_else(|| format!("its <{}> cannot be read", field.name()))?;
        }
        fact.line = binding.is_attached().then_some(line);
        Ok(fact)
    }

    /// When it ended or lapsed, if it has by `now`.
    pub(crate) fn over_at(&self, now: i64) -> Option<i64> {
        self.ended.or(self.expires.filter(|expires| *expires <= now))
    }

    pub(crate) fn handles(&self) -> impl Iterator<Item = Handle> {
        let mac = self.mac.map(Handle::Mac).filter(|mac| *mac != self.name.handle);
        let tunnel = self.tunnel().filter(|tunnel| *tunnel != self.name.handle);
        [
            Some(self.name.handle),
            mac,
            tunnel,
            self.imsi.map(Handle::Imsi),
            self.msisdn.map(Handle::Msisdn),
        ]
        .into_iter()
        .flatten()
    }

    pub(crate) fn tunnel(&self) -> Option<Handle> {
        self.line.as_ref()?.tunnel.map(Handle::Tunnel)
    }

    /// Whether nothing shows the two to be different subscribers'.
    pub(crate) fn has_holder_of(&self, other: &Self) -> bool {
        let holders =
            self.holder.zip(other.holder).filter(|_| self.name.technology == other.name.technology);
        holders.is_none_or(|(a, b)| a == b) && self.mac.zip(other.mac).is_none_or(|(a, b)| a == b)
    }

    /// What a departure leaves of this attachment. An agent sends only a terminal's latest state, so
    /// the departure may be a later holder's.
    pub(crate) fn ended_by(self, departure: Self) -> Self {
        match self.has_holder_of(&departure) && !departure.is_doubted {
            true => Self {
                ended: self.ended.min(departure.ended).or(departure.ended),
                began: departure.began,
                ..self
            },
            false => departure,
        }
    }
}

impl Name {
    /// A notification that the terminal has been elsewhere since a time.
    pub(crate) fn gone_at(&self, time: i64) -> Binding {
        let mut selector = self.handle.selector().unwrap_or_default();
        selector.ports = self.ports.map(|(from, to)| PortRange { from, to });
        selector.realm = self.realm.as_deref().map(str::to_owned);
        Binding::new(
            self.technology.namespace(),
            selector.to_query().terminal,
            Access::departure(timestamp(time)),
        )
    }
}

impl Handle {
    /// `None` if an agent cannot be asked by it.
    pub(crate) fn selector(self) -> Option<Selector> {
        let mut selector = Selector::default();
        match self {
            Self::Prefix(ip, length) => selector.address = IpNet::new(ip, length).ok(),
            Self::Tunnel((src, dest, session)) => selector.l2tp = Some(L2tp { src, dest, session }),
            Self::Mac(mac) => selector.hwaddr = Some(Mac(mac)),
            Self::Imsi(_) | Self::Msisdn(_) => return None,
        }
        Some(selector)
    }

    pub(crate) fn host(ip: IpAddr) -> Self {
        Self::Prefix(ip, if ip.is_ipv4() { 32 } else { 128 })
    }
}

impl Line {
    /// `None` if the field is one of ours, and its value is bad.
    fn take(&mut self, field: &Element) -> Option<()> {
        let text = Some(field.text()).filter(|text| text.len() <= 2 * LONGEST_FIELD);
        let word = || text.map(str::trim);
        let child =
            |name| Some(field.children().iter().find(|child| child.name() == name)?.text().trim());
        let bytes = || {
            let mut bytes = Bytes::from_elem(0, word()?.len() / 2);
            hex::decode_to_slice(word()?, &mut bytes).ok().map(|()| bytes)
        };
        match field.name() {
            "switch" => {
                (self.equipment, self.address) =
                    (Some(Equipment::Switch), Some(child("ip")?.parse().ok()?))
            }
            "switch-name" => {
                (self.equipment, self.name) = (Some(Equipment::Switch), Some(text?.into()))
            }
            "nas-ip" => {
                (self.equipment, self.address) = (Some(Equipment::Nas), Some(word()?.parse().ok()?))
            }
            "nas-id" => (self.equipment, self.name) = (Some(Equipment::Nas), Some(text?.into())),
            "relay" => {
                (self.equipment, self.address) =
                    (Some(Equipment::Relay), Some(word()?.parse().ok()?))
            }
            "port" => self.port = self.port.take().or(Some(word()?.into())),
            "port-id" | "port-name" => self.port = Some(text?.into()),
            "circuit-id" | "interface-id" => self.circuit = Some(bytes()?),
            "remote-id" => self.remote = Some(bytes()?),
            "bssid" => self.bssid = Some(word()?.parse::<Mac>().ok()?.0),
            "cell" => self.cell = Some(word()?.into()),
            "l2tp" => {
                self.tunnel = Some((
                    child("src")?.parse().ok()?,
                    child("dest")?.parse().ok()?,
                    child("session")?.parse().ok()?,
                ))
            }
            _ => {}
        }
        Some(())
    }

    /// Whether it names something finer than a whole device.
    pub(crate) fn is_specific(&self) -> bool {
        self.port.is_some()
            || self.circuit.is_some()
            || self.remote.is_some()
            || self.bssid.is_some()
            || self.cell.is_some()
            || self.tunnel.is_some()
    }

    /// Whether a field that both have differs. One agent may know less of a line than another.
    pub(crate) fn is_not(&self, other: &Self) -> bool {
        fn differ<T: PartialEq>(a: &Option<T>, b: &Option<T>) -> bool {
            a.is_some() && b.is_some() && a != b
        }
        differ(&self.address, &other.address)
            || (self.address.and(other.address).is_none() && differ(&self.name, &other.name))
            || differ(&self.port, &other.port)
            || differ(&self.circuit, &other.circuit)
            || differ(&self.remote, &other.remote)
            || differ(&self.bssid, &other.bssid)
            || differ(&self.cell, &other.cell)
            || differ(&self.tunnel, &other.tunnel)
    }

    /// The wiremap's key cells for it.
    pub(crate) fn cells(&self) -> Vec<(&'static str, String)> {
        let equipment = self.equipment.map(|equipment| match equipment {
            Equipment::Switch => "switch",
            Equipment::Nas => "nas",
            Equipment::Relay => "relay",
        });
        let (address, name) =
            (self.address.map(|ip| ip.to_string()), self.name.as_ref().map(SmolStr::to_string));
        // A switch's name may be its maker's default, and a NAS's address a proxy's.
        let device = if self.equipment == Some(Equipment::Nas) {
            name.or(address)
        } else {
            address.or(name)
        };
        let cells = [
            (equipment.unwrap_or_default(), device),
            ("port", self.port.as_ref().map(|port| cell_text(port))),
            ("circuit-id", self.circuit.as_deref().map(id_text)),
            ("remote-id", self.remote.as_deref().map(id_text)),
            ("bssid", self.bssid.map(|bssid| Mac(bssid).to_string())),
            ("cell", self.cell.as_ref().map(SmolStr::to_string)),
            ("l2tp-src", self.tunnel.map(|(src, ..)| src.to_string())),
        ];
        cells.into_iter().filter_map(|(column, text)| Some((column, text?))).collect()
    }
}

/// In hex, if the wiremap would take it for a slip.
fn cell_text(text: &str) -> String {
    let is_suspect = flap_sheet::is_date(text)
        || flap_sheet::is_rounded_number(text)
        || crate::wiremap::is_range(text);
    if is_suspect || text.to_lowercase().starts_with("0x") {
        format!("0x{}", hex::encode(text))
    } else {
        text.to_owned()
    }
}

/// An id as a wiremap's cell must give it.
fn id_text(id: &[u8]) -> String {
    let text =
        str::from_utf8(id).ok().filter(|text| text.bytes().all(|byte| matches!(byte, b' '..=b'~')));
    match text.filter(|text| {
        !text.is_empty() && text.trim() == *text && !text.to_lowercase().starts_with("0x")
    }) {
        Some(text) => cell_text(text),
        None => format!("0x{}", hex::encode(id)),
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        for (column, value) in self.cells() {
            let name = self.name.as_ref().filter(|name| column == "switch" && **name != value);
            let comma = if text.is_empty() { "" } else { ", " };
            write!(
                text,
                "{comma}{column} {value}{}",
                name.map(|name| format!(" ({name})")).unwrap_or_default()
            )?;
        }
        f.write_str(if text.is_empty() { "no line" } else { &text })
    }
}

impl fmt::Display for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Prefix(ip, _) if *self == Self::host(ip) => ip.fmt(f),
            Self::Prefix(ip, length) => write!(f, "{ip}/{length}"),
            Self::Tunnel((src, dest, session)) => {
                write!(f, "L2TP session {}", L2tp { src, dest, session })
            }
            Self::Mac(mac) => Mac(mac).fmt(f),
            Self::Imsi(number) => write!(f, "IMSI {}", digits(number)),
            Self::Msisdn(number) => write!(f, "MSISDN {}", digits(number)),
        }
    }
}

pub(crate) fn timestamp(milliseconds: i64) -> Timestamp {
    Timestamp::from_millisecond(milliseconds).unwrap_or(Timestamp::MAX)
}

pub(crate) fn now() -> i64 {
    Timestamp::now().as_millisecond()
}

pub(crate) fn millis(duration: std::time::Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX / 4)
}

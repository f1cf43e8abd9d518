//! DHCP messages, built option by option so that a test can make any of them.

use std::net::{Ipv4Addr, Ipv6Addr};

const OPTIONS: usize = 240;

/// A DHCPv4 message.
#[derive(Clone, Debug)]
pub struct Dhcp4(pub Vec<u8>);

impl Dhcp4 {
    /// A message of this type, from or to the client whose MAC ends in `host`. That is its xid too.
    pub fn new(kind: u8, host: u8) -> Self {
        let mut bytes = vec![0; OPTIONS];
        let is_reply = matches!(kind, 2 | 5 | 6 | 11..=13 | 15);
        bytes[..8].copy_from_slice(&[1 + u8::from(is_reply), 1, 6, 0, 0, 0, 0, host]);
        bytes[28..34].copy_from_slice(&[2, 0, 0, 0, 0, host]);
        bytes[236..].copy_from_slice(&[99, 130, 83, 99]);
        Self(bytes).option(53, [kind])
    }

    /// Overwrites part of the fixed header.
    pub fn field(mut self, at: usize, value: impl AsRef<[u8]>) -> Self {
        self.0[at..at + value.as_ref().len()].copy_from_slice(value.as_ref());
        self
    }

    /// Sets `ciaddr`.
    pub fn ciaddr(self, ip: impl Into<Ipv4Addr>) -> Self {
        self.field(12, ip.into().octets())
    }

    /// Sets `yiaddr`.
    pub fn yiaddr(self, ip: impl Into<Ipv4Addr>) -> Self {
        self.field(16, ip.into().octets())
    }

    /// Sets `giaddr`.
    pub fn giaddr(self, ip: impl Into<Ipv4Addr>) -> Self {
        self.field(24, ip.into().octets())
    }

    /// Adds an option.
    pub fn option(mut self, code: u8, value: impl AsRef<[u8]>) -> Self {
        self.0.extend([code, value.as_ref().len() as u8].iter().chain(value.as_ref()));
        self
    }

    /// Adds option 82 with a circuit id.
    pub fn circuit(self, id: impl AsRef<[u8]>) -> Self {
        self.option(82, [&[1, id.as_ref().len() as u8], id.as_ref()].concat())
    }

    /// Adds an option that holds a number of seconds.
    pub fn seconds(self, code: u8, seconds: u32) -> Self {
        self.option(code, seconds.to_be_bytes())
    }

    /// The packet, with its end option.
    pub fn bytes(&self) -> Vec<u8> {
        [&self.0[..], &[255]].concat()
    }

    pub(crate) fn address(&self, at: usize) -> Ipv4Addr {
        Ipv4Addr::new(self.0[at], self.0[at + 1], self.0[at + 2], self.0[at + 3])
    }

    pub(crate) fn get(&self, wanted: u8) -> Option<&[u8]> {
        let mut rest = self.0.get(OPTIONS..)?;
        while let [code @ 1..=254, length, after @ ..] = rest {
            let (value, after) = after.split_at_checked((*length).into())?;
            if *code == wanted {
                return Some(value);
            }
            rest = after;
        }
        None
    }
}

/// DHCPv6 options, one after another.
pub fn tlvs6(options: &[(u16, &[u8])]) -> Vec<u8> {
    let one = |(code, value): &(u16, &[u8])| {
        [&code.to_be_bytes(), &(value.len() as u16).to_be_bytes(), *value].concat()
    };
    options.iter().flat_map(one).collect()
}

/// A DHCPv6 message.
#[derive(Clone, Debug)]
pub struct Dhcp6(pub Vec<u8>);

impl Dhcp6 {
    /// A message of this type, from or to the client whose DUID ends in `host`. That is its xid too.
    pub fn new(kind: u8, host: u8) -> Self {
        Self(vec![kind, 0, 0, host]).option(1, [0, 3, 0, 1, 2, 0, 0, 0, 0, host])
    }

    /// Adds an option, outside any relay's wrapping so far.
    pub fn option(mut self, code: u16, value: impl AsRef<[u8]>) -> Self {
        self.0.extend(tlvs6(&[(code, value.as_ref())]));
        self
    }

    /// Adds an IA_NA for an address, or an IA_PD where the length is under 128.
    pub fn lease(self, address: Ipv6Addr, length: u8, valid: u32) -> Self {
        let lifetimes = [valid.to_be_bytes(); 2].concat();
        let (outer, inner) = match length {
            128 => (3, tlvs6(&[(5, &[&address.octets()[..], &lifetimes].concat())])),
            _ => (25, tlvs6(&[(26, &[&lifetimes[..], &[length], &address.octets()].concat())])),
        };
        self.option(outer, [&[0; 12][..], &inner].concat())
    }

    /// Wraps it in a Relay-Forward, or a Relay-Reply if it is from a server.
    pub fn relayed(self, link: Ipv6Addr) -> Self {
        let kind = if matches!(self.0[0], 2 | 7 | 13) { 13 } else { 12 };
        Self([&[kind, 0][..], &link.octets(), &[0; 16]].concat()).option(9, self.0)
    }
}

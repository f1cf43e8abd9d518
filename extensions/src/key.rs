use std::fmt;

use flap_core::{Binding, Namespace};
use ipnet::IpNet;

use crate::{FieldError, L2tp, Mac, PortRange, Selector};

/// What a table holds one binding for. A report replaces any earlier one with the same key.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Key {
    /// The technology.
    pub technology: Namespace,
    /// The realm, if the operator named one.
    pub realm: Option<String>,
    /// The part of the terminal that the technology goes by.
    pub id: Id,
}

/// The part of a terminal that names it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Id {
    /// An address, as a prefix of full length, or a prefix.
    Address(IpNet),
    /// A share of a carrier-NAT address.
    Ports(IpNet, PortRange),
    /// A tunnelled session.
    L2tp(L2tp),
    /// A MAC address.
    Mac(Mac),
    /// In a vendor's technology with none of the above, the terminal's first field as `name=text`.
    Other(String),
}

impl Key {
    /// A key. An empty realm is the same as none.
    pub fn new(technology: Namespace, realm: Option<String>, id: Id) -> Self {
        Self { technology, realm: realm.filter(|realm| !realm.is_empty()), id }
    }

    /// The key of a binding: for `enet` its MAC; otherwise its address, else tunnel, else MAC.
    pub fn of(binding: &Binding) -> Result<Self, FieldError> {
        let technology = &binding.technology;
        let selector = Selector::read(&binding.terminal, Some(technology))?;
        match (selector.key(technology), binding.terminal.elements.first()) {
            (Some(key), _) => Ok(key),
            (None, Some(first)) if technology.standard_prefix().is_none() => {
                let id = Id::Other(format!("{}={}", first.name(), first.text()));
                Ok(Self::new(technology.clone(), selector.realm, id))
            }
            _ => Err(FieldError::new("the terminal has no address, tunnel or MAC")),
        }
    }
}

impl Selector {
    /// The key that a terminal with these fields has in a technology, by the rule of [`Key::of`].
    pub fn key(&self, technology: &Namespace) -> Option<Key> {
        let id = match (self.address, self.ports, self.l2tp, self.hwaddr) {
            (.., Some(mac)) if *technology == Namespace::ENET => Id::Mac(mac),
            (Some(address), Some(ports), ..) => Id::Ports(address, ports),
            (Some(address), None, ..) => Id::Address(address),
            (None, _, Some(tunnel), _) => Id::L2tp(tunnel),
            (None, _, None, mac) => Id::Mac(mac?),
        };
        Some(Key::new(technology.clone(), self.realm.clone(), id))
    }
}

impl Id {
    /// The address or prefix, if this is one or a share of one.
    pub fn address(&self) -> Option<IpNet> {
        match self {
            Self::Address(address) | Self::Ports(address, _) => Some(*address),
            _ => None,
        }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(host) if host.prefix_len() == host.max_prefix_len() => host.addr().fmt(f),
            Self::Address(prefix) => prefix.fmt(f),
            Self::Ports(address, ports) => write!(f, "{} ports {ports}", Self::Address(*address)),
            Self::L2tp(tunnel) => write!(f, "l2tp {tunnel}"),
            Self::Mac(mac) => mac.fmt(f),
            Self::Other(text) => text.escape_debug().fmt(f),
        }
    }
}

//! The things that an accounting session holds, each of which is one binding.

use std::net::{IpAddr, Ipv4Addr};

use flap_extensions::{Id, IpNet, L2tp, Mac, PortRange};
use serde::{Deserialize, Serialize};

use crate::wire::{PortChange, Request};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Hold {
    /// `kind` is the type of the attribute that gave it.
    Address {
        kind: u8,
        ip: IpAddr,
        length: u8,
    },
    Ports {
        ip: Ipv4Addr,
        from: u16,
        to: u16,
        protocol: u8,
    },
    Tunnel {
        src: IpAddr,
        dest: IpAddr,
        session: u64,
    },
    Mac([u8; 6]),
}

impl Hold {
    pub(super) fn tunnel(L2tp { src, dest, session }: L2tp) -> Self {
        Self::Tunnel { src, dest, session }
    }

    pub(super) fn id(&self) -> Id {
        match *self {
            Self::Address { ip, length, .. } => {
                Id::Address(IpNet::new(ip, length).unwrap_or(ip.into()))
            }
            Self::Ports { ip, from, to, .. } => {
                Id::Ports(IpAddr::V4(ip).into(), PortRange { from, to })
            }
            Self::Tunnel { src, dest, session } => Id::L2tp(L2tp { src, dest, session }),
            Self::Mac(mac) => Id::Mac(Mac(mac)),
        }
    }

    /// Whether two live sessions can both be right to hold these, so that neither can be reported.
    pub(super) fn is_ambiguous_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Ports { protocol: a @ 1.., .. }, Self::Ports { protocol: b @ 1.., .. }) => {
                a != b
            }
            _ => matches!(self, Self::Tunnel { .. }),
        }
    }

    /// Port ranges are reported only as they change, so any request speaks for those.
    pub(super) fn is_named_by(&self, request: &Request<'_>) -> bool {
        let is_this = |(_, address): &(u8, IpNet)| self.id() == Id::Address(*address);
        !matches!(self, Self::Address { .. }) || request.addresses.iter().any(is_this)
    }

    pub(super) fn can_be_ambiguous(&self) -> bool {
        matches!(self, Self::Tunnel { .. } | Self::Ports { protocol: 1.., .. })
    }
}

/// Each kind of address in the request replaces those of its kind. A kind that it leaves out stays,
/// since some NASes report only what has changed.
pub(super) fn update_addresses(holds: &mut Vec<Hold>, request: &Request<'_>) {
    let is_reported = |wanted: u8| request.addresses.iter().any(|(kind, _)| *kind == wanted);
    holds.retain(|hold| !matches!(hold, Hold::Address { kind, .. } if is_reported(*kind)));
    for (kind, address) in &request.addresses {
        add(holds, Hold::Address { kind: *kind, ip: address.addr(), length: address.prefix_len() });
    }
}

/// Adds only those kinds of address that the session has none of.
pub(super) fn add_missing_addresses(holds: &mut Vec<Hold>, request: &Request<'_>) {
    let held = holds.clone();
    let is_held = |wanted: u8| {
        held.iter().any(|hold| matches!(hold, Hold::Address { kind, .. } if *kind == wanted))
    };
    for (kind, address) in request.addresses.iter().filter(|(kind, _)| !is_held(*kind)) {
        add(holds, Hold::Address { kind: *kind, ip: address.addr(), length: address.prefix_len() });
    }
}

pub(super) fn update_ports(holds: &mut Vec<Hold>, changes: &[PortChange]) {
    for change in changes {
        match (change.allocate, change.address, change.range) {
            (true, Some(ip), Some(PortRange { from, to })) => {
                add(holds, Hold::Ports { ip, from, to, protocol: change.protocol });
            }
            _ => {
                *holds = holds.iter().flat_map(|hold| left_after(*hold, change)).flatten().collect()
            }
        }
    }
    // With address-plus-port the framed address is itself the shared one, and not all ours.
    let shared =
        |hold: &Hold| if let Hold::Ports { ip, .. } = hold { Some(IpAddr::V4(*ip)) } else { None };
    let shared: Vec<IpAddr> = holds.iter().filter_map(shared).collect();
    holds.retain(|hold| !matches!(hold, Hold::Address { ip, .. } if shared.contains(ip)));
}

/// What a deallocation leaves of a hold, below and above the ports that it frees.
fn left_after(hold: Hold, freed: &PortChange) -> [Option<Hold>; 2] {
    let Hold::Ports { ip, from, to, protocol } = hold else { return [Some(hold), None] };
    let range = freed.range.unwrap_or(PortRange { from: 0, to: u16::MAX });
    let other_protocol = freed.protocol != 0 && protocol != 0 && freed.protocol != protocol;
    if other_protocol
        || freed.address.is_some_and(|other| other != ip)
        || range.to < from
        || to < range.from
    {
        return [Some(hold), None];
    }
    [
        (from < range.from).then(|| Hold::Ports { ip, from, to: range.from - 1, protocol }),
        (range.to < to).then(|| Hold::Ports { ip, from: range.to + 1, to, protocol }),
    ]
}

fn add(holds: &mut Vec<Hold>, hold: Hold) {
    if !holds.contains(&hold) {
        holds.push(hold);
    }
}

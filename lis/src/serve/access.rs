//! Who is asking, and what they may ask about.

use std::net::{IpAddr, SocketAddr};

use flap_web::Caller;
use flap_web::http::HeaderMap;
use ipnet::IpNet;
use smallvec::SmallVec;

use crate::fact::Handle;
use crate::held::{Code, Failure, LocationRequest};
use crate::resolve::Subject;
use crate::{ForwardingHeader, HeldSettings, Limits, Requester};

pub(super) struct Asker<'a> {
    pub(super) ip: IpAddr,
    pub(super) port: Option<u16>,
    /// A proxy did not say for whom it asks, so there is no own location.
    is_nameless: bool,
    rights: SmallVec<[&'a Requester; 2]>,
}

fn holds(networks: &[IpNet], ip: IpAddr) -> bool {
    networks.iter().any(|network| network.contains(&ip))
}

pub(super) fn is_known(held: &HeldSettings, caller: &Caller) -> bool {
    let ip = caller.address.ip();
    holds(&held.proxies, ip) || held.requesters.iter().any(|it| it.is(ip, caller.names.as_deref()))
}

impl Requester {
    fn is(&self, ip: IpAddr, names: Option<&[String]>) -> bool {
        let is_named = match &self.name {
            Some(name) => names.is_some_and(|names| names.contains(name)),
            None => self.network.is_some() || names.is_some(),
        };
        is_named && self.network.is_none_or(|network| network.contains(&ip))
    }
}

impl Limits {
    fn allow(&self, subject: &Subject) -> bool {
        match subject {
            Subject::Terminal(Handle::Prefix(ip, _), _) => holds(&self.prefixes, *ip),
            Subject::Terminal(Handle::Tunnel((src, dest, _)), _) => {
                [src, dest].iter().any(|end| holds(&self.tunnel_endpoints, **end))
            }
            _ => false,
        }
    }
}

impl<'a> Asker<'a> {
    pub(super) fn of(held: &'a HeldSettings, caller: &Caller, headers: Option<&HeaderMap>) -> Self {
        let (mut ip, mut port, mut names) =
            (caller.address.ip(), Some(caller.address.port()), caller.names.as_deref());
        if holds(&held.proxies, ip) {
            // The certificate is the proxy's, and gives its clients no rights.
            let Some(client) = headers.and_then(|headers| forwarded_for(held, headers)) else {
                return Self { ip, port, is_nameless: true, rights: SmallVec::new() };
            };
            ((ip, port), names) = (client, None);
        }
        let mut rights: SmallVec<[&Requester; 2]> =
            held.requesters.iter().filter(|it| it.is(ip, names)).collect();
        // Whoever has an entry with limits is held to them, even inside a trusted network.
        if rights.iter().any(|it| it.limits.is_some()) {
            rights.retain(|it| it.limits.is_some());
        }
        Self { ip, port, is_nameless: false, rights }
    }

    pub(super) fn is_trusted(&self) -> bool {
        !self.rights.is_empty()
    }

    /// Gives the realm to look in. The refusal is the same whether or not the device is known.
    pub(super) fn authorise(
        &self,
        request: &LocationRequest,
        is_named: bool,
        subjects: &mut [Subject],
    ) -> Result<Option<&'a str>, Failure> {
        if self.is_nameless {
            return Err(Failure::new(Code::NotLocatable, "the proxy did not name its client"));
        }
        let covers = |it: &&&Requester| {
            !is_named
                || it
                    .limits
                    .as_ref()
                    .is_none_or(|limits| subjects.iter().all(|subject| limits.allow(subject)))
        };
        if let Some(right) = self.rights.iter().filter(covers).min_by_key(|it| it.realm.is_none()) {
            return Ok(right.realm.as_deref());
        }
        if request.has_measurements || request.names_other_than(self.ip) {
            return Err(Failure::new(
                Code::BadIdentifier,
                "this requester may not ask about that device, or supply measurements",
            ));
        }
        // Another port of a shared address may be a neighbour's.
        subjects.fill(Subject::address(self.ip, self.port));
        Ok(None)
    }
}

/// The last hop that is not one of our proxies. Anything before it is the client's own claim.
fn forwarded_for(held: &HeldSettings, headers: &HeaderMap) -> Option<(IpAddr, Option<u16>)> {
    let is_standard = held.forwarding_header == ForwardingHeader::Forwarded;
    let lines = headers
        .get_all(if is_standard { "forwarded" } else { "x-forwarded-for" })
        .into_iter()
        .rev();
    for hop in lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')) {
        let mut node = str::from_utf8(hop).ok()?;
        if is_standard {
            let mut pairs = node.split(';').filter_map(|pair| pair.trim().split_once('='));
            node = pairs.find(|(name, _)| name.eq_ignore_ascii_case("for"))?.1;
        }
        let node = node.trim().trim_matches('"');
        let with_port =
            node.parse().map(|address: SocketAddr| (address.ip(), Some(address.port())));
        let (ip, port) = with_port
            .or_else(|_| node.trim_matches(['[', ']']).parse().map(|ip| (ip, None)))
            .ok()?;
        if !holds(&held.proxies, ip.to_canonical()) {
            return Some((ip.to_canonical(), port));
        }
    }
    None
}

//! Which NAS a request is about, and when that NAS last restarted.

use std::net::IpAddr;

use flap_runtime::{Refusal, Transaction};
use serde::{Deserialize, Serialize};

use super::moment::{Moment, RETRANSMISSION, ROUNDING, SECOND, millis, timestamp};
use super::notes::{self, digest};
use crate::wire::{Request, Status, text};
use crate::{Client, ResetScope};

/// A NAS is what its attributes say. Only one that says nothing is taken to be the sender.
#[derive(PartialEq, Eq)]
pub(crate) struct Nas {
    pub(super) ip: Option<IpAddr>,
    pub(super) id: Option<String>,
}

/// Leads from a NAS's address alone, or its identifier alone, to the NAS that uses both.
#[derive(Serialize, Deserialize)]
struct Alias {
    group: u64,
    renew_after: i64,
    /// Another NAS has used the same address or identifier, so until then it names neither.
    ambiguous_until: i64,
    /// So far it has only been used alone.
    is_alone: bool,
}

impl Nas {
    pub(crate) fn of(request: &Request<'_>, sender: IpAddr) -> Self {
        let id = request.nas_id.map(text).filter(|id| !id.is_empty());
        Self { ip: request.nas_ip().or(id.is_none().then_some(sender)), id }
    }

    pub(crate) fn is_allowed(&self, client: &Client) -> bool {
        let names_it = |name: &String| {
            Some(name) == self.id.as_ref() || name.parse().is_ok_and(|ip| Some(ip) == self.ip)
        };
        client.nases.is_empty() || client.nases.iter().any(names_it)
    }

    /// The group that holds this NAS's sessions. A Stop often names the NAS less fully than its Start.
    pub(super) fn group(&self, client: &Client, tx: &mut Transaction<'_>) -> Result<u64, Refusal> {
        let realm = client.realm.as_deref().unwrap_or_default().as_bytes();
        let ip = self.ip.map(|ip| match ip {
            IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
            IpAddr::V6(ip) => ip.octets(),
        });
        let ip = ip.as_ref().map_or(&[][..], |octets| octets);
        let id = self.id.as_deref().unwrap_or_default().as_bytes();
        let (name, now) = (digest(&[realm, ip, id]), tx.now().as_millisecond());
        let lifetime = millis(client.lifetime);
        let recall =
            |tx: &mut Transaction<'_>, name| notes::recall::<Alias>(tx, notes::ALIASES, name);
        let remember = |tx: &mut Transaction<'_>, name, group, ambiguous_until, is_alone| {
            let alias = Alias { group, renew_after: now + lifetime, ambiguous_until, is_alone };
            notes::remember(tx, notes::ALIASES, name, &alias, timestamp(now + 2 * lifetime))
        };
        let known = recall(tx, name);
        if ip.is_empty() || id.is_empty() {
            return match known {
                Some(alias) if now < alias.ambiguous_until => Ok(name),
                Some(alias) if now < alias.renew_after => Ok(alias.group),
                Some(alias) => {
                    remember(tx, name, alias.group, 0, alias.is_alone).map(|()| alias.group)
                }
                None => remember(tx, name, name, 0, true).map(|()| name),
            };
        }
        // A NAS that first went by one half keeps the group that it had.
        let halves = [digest(&[realm, ip, b""]), digest(&[realm, b"", id])]
            .map(|half| (half, recall(tx, half)));
        let alone =
            halves.iter().filter_map(|(_, alias)| alias.as_ref()).find(|alias| alias.is_alone);
        let group = known.as_ref().or(alone).map_or(name, |alias| alias.group);
        if known.is_none_or(|alias| alias.renew_after <= now) {
            remember(tx, name, group, 0, false)?;
        }
        for (half, old) in halves {
            let ambiguous_until = match old {
                Some(old) if old.group == group && !old.is_alone && now < old.renew_after => {
                    continue;
                }
                Some(old) if old.group != group && now + lifetime / 2 < old.ambiguous_until => {
                    continue;
                }
                Some(old) if old.group != group => now + lifetime,
                old => old.map_or(0, |old| old.ambiguous_until),
            };
            remember(tx, half, group, ambiguous_until, false)?;
        }
        Ok(group)
    }
}

impl Nas {
    /// What `flap status` lists it by.
    pub(crate) fn name(&self) -> std::borrow::Cow<'_, str> {
        self.id.as_deref().map_or_else(|| self.to_string().into(), Into::into)
    }
}

impl std::fmt::Display for Nas {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.id, self.ip) {
            (Some(id), Some(ip)) => write!(f, "{id:?} ({ip})"),
            (Some(id), None) => write!(f, "{id:?}"),
            (None, ip) => ip.map_or(Ok(()), |ip| ip.fmt(f)),
        }
    }
}

/// The part of its NAS that a request belongs to, as far as Accounting-On goes.
pub(super) fn scope(request: &Request<'_>, client: &Client, sender: IpAddr) -> Option<u32> {
    let wifi = || request.wifi();
    let scope = match client.reset_scope {
        ResetScope::Nas => 0,
        ResetScope::Nothing => return None,
        ResetScope::Sender => digest(&[sender.to_string().as_bytes()]),
        ResetScope::Ssid => digest(&[wifi()?.1?]),
        ResetScope::CalledStation => match wifi() {
            Some((bssid, Some(ssid))) => digest(&[&bssid.0, ssid]),
            _ => digest(&[request.called_station?]),
        },
    };
    Some(scope as u32)
}

/// The latest Accounting-On or Accounting-Off in one scope of one NAS.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Reset {
    pub(super) at: i64,
    exact: bool,
    fingerprint: u64,
    authenticator: u64,
}

impl Reset {
    pub(super) fn new(request: &Request<'_>, moment: &Moment) -> Self {
        let authenticator = digest(&[request.authenticator]);
        Self { at: moment.at, exact: moment.exact, fingerprint: request.fingerprint, authenticator }
    }

    pub(super) fn recall(tx: &mut Transaction<'_>, group: u64, scope: u32) -> Option<Self> {
        let now = tx.now().as_millisecond();
        let reset = notes::recall::<Self>(tx, notes::RESETS, group ^ u64::from(scope));
        // One from the future means that our clock has been set back.
        reset.filter(|reset| reset.at <= now + SECOND)
    }

    pub(super) fn remember(&self, tx: &mut Transaction<'_>, group: u64, scope: u32) {
        notes::remember_ended(tx, notes::RESETS, group ^ u64::from(scope), self);
    }

    /// Whether this adds nothing to an earlier one. A repeat must not end what began in between.
    pub(super) fn repeats(&self, earlier: &Self, request: &Request<'_>) -> bool {
        let later_by = self.at - earlier.at;
        let is_resent = self.authenticator == earlier.authenticator && later_by <= RETRANSMISSION;
        let is_delayed = request.delay.is_some_and(|delay| delay > 0) && later_by <= 2 * SECOND;
        let is_retried = self.fingerprint == earlier.fingerprint && (self.exact || is_delayed);
        later_by < 0 || is_resent || is_retried
    }

    /// Whether a session whose last sign of life was at `last` is ended by this.
    pub(super) fn ends(&self, last: i64, status: Status) -> bool {
        // Within one second of a NAS's clock, On comes before all else.
        last < self.at || (last == self.at && (!self.exact || status == Status::Off))
    }

    /// Whether a request was sent before this, and has been delayed.
    pub(super) fn follows(&self, moment: &Moment) -> bool {
        let at = if self.exact { moment.at } else { moment.reckoned };
        let began_before = |elapsed| at - i64::from(elapsed) * SECOND + 2 * SECOND < self.at;
        // A session that is still reported well afterwards did survive, whatever the reset said.
        at + ROUNDING < self.at
            || (at <= self.at + RETRANSMISSION && moment.elapsed.is_some_and(began_before))
    }
}

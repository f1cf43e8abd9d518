//! Which bindings are about the one who holds a terminal now.

use std::cmp::Reverse;

use super::evidence::{Evidence, Facts, Witnessed};
use super::{Notes, Pin, Want};
use crate::agents::MOST_WITH_ONE_HANDLE;
use crate::fact::{Handle, Line, Technology};
use crate::held::{Code, Failure};

pub(super) struct Chain {
    /// The first is the terminal's own.
    pub(super) facts: Facts,
    pub(super) pin: Pin,
    pub(super) hop: Option<Want>,
}

pub(super) struct Linker<'a> {
    pub(super) evidence: &'a Evidence<'a>,
    pub(super) notes: &'a mut Notes,
}

impl Linker<'_> {
    pub(super) fn chain(
        &mut self,
        handle: Handle,
        port: Option<u16>,
        realm: Option<&str>,
        pin: Option<&Pin>,
    ) -> Result<Chain, Failure> {
        let is_device = !matches!(handle, Handle::Prefix(..) | Handle::Tunnel(_));
        let mut facts = self.evidence.facts(handle, self.notes);
        if matches!(handle, Handle::Tunnel(_)) {
            // Session numbers are reused at once, so one that has ended says nothing of the caller.
            facts.retain(|it| it.fact.name.handle == handle);
            self.keep(&mut facts, "the session has ended", |it| it.is_live);
        }
        let realm_of = |it: &Witnessed| it.fact.name.realm.clone().unwrap_or_default();
        self.keep(&mut facts, "it is in another realm", |it| {
            realm.is_none_or(|realm| realm_of(it) == realm)
        });
        if is_device {
            self.check_unique(&facts)?;
        } else {
            self.pick_share(&mut facts, port)?;
            self.drop_superseded(&mut facts);
        }
        let evidence = self.evidence;
        self.keep(&mut facts, "it ended too long ago", |it| evidence.is_recent(it));
        self.check_one_realm(&facts)?;
        facts.sort_by_key(|it| Reverse(standing(it, is_device)));
        let Some(first) = facts.first().cloned() else {
            return Ok(Chain {
                facts,
                pin: if is_device { Pin::Itself } else { Pin::Nobody },
                hop: None,
            });
        };
        self.keep(&mut facts, "it is another holder's, or older", |it| {
            let is_same_mac = it.fact.mac.is_some() && it.fact.mac == first.fact.mac;
            it.fact.name.realm == first.fact.name.realm
                && (is_device
                    || it.fact.has_holder_of(&first.fact)
                        && (is_same_mac || it.fact.name == first.fact.name))
        });
        match pin {
            Some(Pin::Nobody) => {
                return Ok(Chain { facts: Facts::new(), pin: Pin::Nobody, hop: None });
            }
            Some(pin) if !pin.fits(&first.fact) => {
                return Err(Failure::new(
                    Code::LocationUnknown,
                    "the device's location is not known",
                ));
            }
            _ => {}
        }
        // Subscribers' MACs are not unique, and a NAS that names the line has said all there is.
        let has_line = first.fact.name.technology == Technology::Radius
            && first.fact.line.as_ref().is_some_and(Line::is_specific);
        let mac = first.fact.mac.filter(|_| !is_device && !has_line).map(Handle::Mac);
        let mut hop = mac.map(|handle| Want { handle, port: None, is_hop: true });
        if let Some(mac) = mac {
            facts.extend(self.attachments(mac, &first)?);
        }
        self.drop_older_lines(&mut facts);
        if let Some(tunnel) =
            first.fact.tunnel().filter(|tunnel| ![handle, first.fact.name.handle].contains(tunnel))
        {
            hop = Some(Want { handle: tunnel, port: None, is_hop: false });
            self.follow_tunnel(tunnel, &first, &mut facts);
        }
        let pin = if is_device { Pin::Itself } else { Pin::of(&first.fact) };
        Ok(Chain { facts, pin, hop })
    }

    fn keep(
        &mut self,
        facts: &mut Facts,
        why_not: &str,
        mut is_kept: impl FnMut(&Witnessed) -> bool,
    ) {
        facts.retain(|it| {
            is_kept(it) || {
                self.notes.add(|| self.evidence.step(it, Some(why_not)));
                false
            }
        });
    }

    fn ambiguous(&mut self, facts: &Facts, code: Code, why: &'static str) -> Failure {
        facts
            .iter()
            .filter(|it| it.is_live)
            .take(8)
            .for_each(|it| self.notes.add(|| self.evidence.step(it, Some(why))));
        Failure::new(code, why)
    }

    fn pick_share(&mut self, facts: &mut Facts, port: Option<u16>) -> Result<(), Failure> {
        if port.is_none()
            && facts.iter().any(|it| it.fact.name.ports.is_some() && self.evidence.is_recent(it))
        {
            let failure = self.ambiguous(
                facts,
                Code::BadIdentifier,
                "the address is shared, so a source port is needed",
            );
            return Err(Failure { required: "ip udpport", ..failure });
        }
        facts.retain(|it| {
            it.fact
                .name
                .ports
                .is_none_or(|(from, to)| port.is_some_and(|port| (from..=to).contains(&port)))
        });
        Ok(())
    }

    /// A router's cache can outlast the next holder's whole stay.
    fn drop_superseded(&mut self, facts: &mut Facts) {
        if facts.len() > 1 {
            let all = facts.clone();
            self.keep(facts, "the address has had a new holder since", |it| {
                let mut later = all.iter().map(|later| &later.fact).filter(|later| {
                    later.time > it.fact.time && (later.line.is_some() || !it.is_live)
                });
                !later.any(|later| {
                    (later.name.handle, &later.name.realm)
                        == (it.fact.name.handle, &it.fact.name.realm)
                        && !later.has_holder_of(&it.fact)
                })
            });
        }
    }

    fn check_one_realm(&mut self, facts: &Facts) -> Result<(), Failure> {
        let any_live = facts.iter().any(|it| it.is_live);
        let mut realms =
            facts.iter().filter(|it| it.is_live == any_live).map(|it| &it.fact.name.realm);
        match realms.next() {
            Some(first) if realms.any(|other| other != first) => {
                Err(self.ambiguous(facts, Code::LocationUnknown, "it is in more than one realm"))
            }
            _ => Ok(()),
        }
    }

    fn check_unique(&mut self, facts: &Facts) -> Result<(), Failure> {
        let sessions = || {
            facts
                .iter()
                .filter(|it| it.is_live && it.fact.name.technology == Technology::Radius)
                .map(|it| &it.fact)
        };
        let is_fixed = |line: &&Line| line.bssid.is_none() && line.cell.is_none();
        let differ = |a: &Option<Line>, b: &Option<Line>| {
            a.as_ref()
                .filter(is_fixed)
                .zip(b.as_ref().filter(is_fixed))
                .is_some_and(|(a, b)| a.is_not(b))
        };
        if facts.len() > MOST_WITH_ONE_HANDLE
            || sessions()
                .any(|a| sessions().any(|b| !a.has_holder_of(b) && differ(&a.line, &b.line)))
        {
            return Err(self.ambiguous(
                facts,
                Code::LocationUnknown,
                "it is in use on more than one line",
            ));
        }
        Ok(())
    }

    /// Adds the line at the tunnel's other end, if one of our own agents has it.
    fn follow_tunnel(&mut self, tunnel: Handle, holder: &Witnessed, facts: &mut Facts) {
        let (mut lines, users): (Facts, Facts) = self
            .evidence
            .facts(tunnel, &mut Notes::off())
            .into_iter()
            .partition(|it| it.fact.name.handle == tunnel);
        if users
            .iter()
            .any(|it| it.fact.time > holder.fact.time && !it.fact.has_holder_of(&holder.fact))
        {
            return self.keep(facts, "its L2TP session has had a new holder since", |it| {
                it.fact.tunnel() != Some(tunnel)
            });
        }
        lines.retain(|it| it.is_live && holder.is_live);
        facts.extend(lines.into_iter().max_by_key(|it| it.fact.time));
    }

    /// Where switches and access points have a MAC.
    fn attachments(&mut self, mac: Handle, holder: &Witnessed) -> Result<Facts, Failure> {
        let (evidence, mut facts) = (self.evidence, self.evidence.facts(mac, &mut Notes::off()));
        facts.retain(|it| {
            it.fact.name.handle == mac
                || it.fact.line.as_ref().is_some_and(|line| line.bssid.is_some())
        });
        let realm = &holder.fact.name.realm;
        self.keep(&mut facts, "it is in another realm", |it| {
            realm.is_none() || it.fact.name.realm.is_none() || it.fact.name.realm == *realm
        });
        self.keep(&mut facts, "it ended too long ago", |it| evidence.is_recent(it));
        self.check_one_realm(&facts)?;
        facts.sort_by_key(|it| Reverse(standing(it, true)));
        for it in facts.iter_mut().filter(|_| !holder.is_live) {
            // The address is the caller's only up to then, so a later port says nothing of the call.
            (it.as_of, it.is_live) = (it.as_of.min(holder.as_of), false);
        }
        self.keep(&mut facts, "the device came there after it gave up the address", |it| {
            holder.is_live || it.fact.time <= holder.as_of
        });
        Ok(facts)
    }

    /// A device is in one place. Each technology's best word stands, unless it ended before another began.
    fn drop_older_lines(&mut self, facts: &mut Facts) {
        if facts.len() < 2 {
            return;
        }
        let is_specific = |it: &Witnessed| it.fact.line.as_ref().is_some_and(Line::is_specific);
        let all: Facts = facts.iter().filter(|it| is_specific(it)).cloned().collect();
        self.keep(facts, "newer evidence has it elsewhere", |it| {
            let outranks =
                |other: &Witnessed| match other.fact.name.technology == it.fact.name.technology {
                    true => {
                        standing(other, true) > standing(it, true)
                            && other.fact.line.iter().zip(&it.fact.line).any(|(a, b)| a.is_not(b))
                    }
                    false => other.is_live && !it.is_live && other.fact.time >= it.as_of,
                };
            !is_specific(it) || !all.iter().any(outranks)
        });
    }
}

/// The highest wins: live, then the longest prefix, then the newest.
fn standing(it: &Witnessed, ignores_length: bool) -> (bool, u8, i64, bool, i64) {
    let length = match it.fact.name.handle {
        Handle::Prefix(_, length) if !ignores_length => length,
        _ => 0,
    };
    (
        it.is_live,
        length,
        if it.is_live { it.fact.time } else { it.as_of },
        it.fact.line.is_some(),
        it.as_of,
    )
}

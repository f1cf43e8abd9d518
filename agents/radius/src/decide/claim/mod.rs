//! Who gets a binding when several sessions name its key, and when it ends.
//!
//! Sessions on one line share a binding, which lasts while any of them lives. A newer session on
//! another line takes it over. Where both could be right, neither has it.

mod contest;

use flap_core::Namespace;
use flap_extensions::Key;
use flap_runtime::{Entry, Refusal, Transaction};

use super::hold::Hold;
use super::line::Line;
use super::moment::{ROUNDING, timestamp};
use super::notes::digest;
use super::session::{Session, SessionId};

/// The most sessions that share one binding, or contest one.
const MAX_HOLDERS: usize = 32;

/// One session's wish to have one binding.
pub(super) struct Claim<'a> {
    pub(super) name: SessionId,
    pub(super) session: &'a Session,
    pub(super) line: &'a Line,
    pub(super) hold: Hold,
    /// When the request's event happened.
    pub(super) at: i64,
    /// When the session got the hold or moved, if this request is the first to say so.
    pub(super) fresh_since: Option<i64>,
    /// Its own reports of its place have changed.
    pub(super) moved: bool,
    /// It has gone on reporting the hold for so long after losing it that it is no leftover.
    pub(super) persists: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Bound,
    /// Newer evidence puts the terminal elsewhere.
    Outdated,
    /// Another live line has the same key.
    Contested,
}

/// A binding that is attached, with the sessions that hold it, oldest first.
struct Held {
    line: Line,
    time: i64,
    holders: Vec<SessionId>,
}

/// The bindings of one realm, within one transaction.
pub(super) struct Bindings<'a, 't> {
    pub(super) tx: &'a mut Transaction<'t>,
    pub(super) realm: Option<&'a str>,
}

impl Bindings<'_, '_> {
    pub(super) fn claim(&mut self, claim: &Claim<'_>) -> Result<Outcome, Refusal> {
        let was_contender =
            self.contenders(claim.hold).is_some_and(|all| all.contains(&claim.name));
        if self.join_contest(claim)? {
            return Ok(Outcome::Contested);
        }
        // One that outlasts its rivals was never a leftover.
        let claim = &Claim { persists: claim.persists || was_contender, ..*claim };
        let entry = self.tx.get(&self.key(claim.hold));
        let Some(mut held) = entry.as_ref().and_then(|entry| self.held(entry)) else {
            return self.claim_vacant(claim, entry);
        };
        let is_mine = held.holders.contains(&claim.name);
        let others = self.live_holders(&held.holders, claim.name, claim.hold);
        if is_mine || self.is_same_subscriber(claim, &held, &others) {
            let holder = held.line.terminal.holder.take();
            // Among several holders, only the one that has just moved knows better than the rest.
            if is_mine && claim.moved && (others.is_empty() || claim.at + ROUNDING >= held.time) {
                (held.line, held.time) = (claim.line.clone(), held.time.max(claim.at));
            } else if others.is_empty() {
                held.line = claim.line.clone();
            } else if !claim.line.is_elsewhere(&held.line) {
                held.line.fill(claim.line);
            }
            held.line.terminal.holder = holder;
            return self.share(claim.hold, held, others, Some(claim));
        }
        let is_ambiguous = |session: &Session| {
            session
                .holds
                .iter()
                .any(|its| its.id() == claim.hold.id() && claim.hold.is_ambiguous_with(its))
        };
        if others.iter().any(|(_, session)| is_ambiguous(session)) {
            return self.begin_contest(claim, &held, others).map(|()| Outcome::Contested);
        }
        let is_silent =
            |(_, other): &(SessionId, Session)| Some(other.last) < claim.session.outdated_since;
        match claim.fresh_since {
            Some(since) if since + ROUNDING >= held.time => self.take(claim, since.max(held.time)),
            _ if claim.persists && others.iter().all(is_silent) => {
                self.take(claim, claim.at.max(held.time))
            }
            _ => Ok(Outcome::Outdated),
        }
    }

    /// Gives up one session's part in a binding, and leaves any other session's alone.
    pub(super) fn release(&mut self, name: SessionId, hold: Hold, at: i64) -> Result<(), Refusal> {
        if let Some(contenders) = self.contenders(hold).filter(|all| all.contains(&name)) {
            return self.settle_contest(hold, &contenders, name, at);
        }
        let key = self.key(hold);
        let held = self.tx.get(&key).and_then(|entry| self.held(&entry));
        let Some(held) = held.filter(|held| held.holders.contains(&name)) else { return Ok(()) };
        let others = self.live_holders(&held.holders, name, hold);
        if others.is_empty() {
            self.tx.depart(&key, timestamp(at));
            return Ok(());
        }
        self.share(hold, held, others, None).map(drop)
    }

    /// What a session last said of its line.
    pub(super) fn line_of(&mut self, name: SessionId, session: &Session) -> Option<Line> {
        let own_binding = session.holds.iter().find_map(|hold| {
            let entry = self.tx.get(&self.key(*hold))?;
            self.held(&entry).filter(|held| held.holders.contains(&name))
        });
        own_binding.map(|held| held.line).or_else(|| Line::unpark(&session.parked))
    }

    fn claim_vacant(
        &mut self,
        claim: &Claim<'_>,
        departure: Option<Entry>,
    ) -> Result<Outcome, Refusal> {
        let since = claim.fresh_since.unwrap_or(claim.session.since());
        let Some(departure) = departure else { return self.take(claim, since) };
        let (began, ended) =
            (self.not_future(departure.began), self.not_future(departure.binding.access.time));
        let last_holder = departure.binding.terminal.find(&Namespace::EXT, "holder");
        let was_mine = last_holder
            .is_some_and(|last| last.text() == format!("{:016x}", holder(claim.name, claim.line)));
        let is_after = claim.at + ROUNDING >= ended;
        let may_claim = match claim.fresh_since {
            _ if was_mine => is_after,
            // The last holder's late Stop says nothing against a session that started after it did.
            Some(since) => is_after || since + ROUNDING >= began,
            // One that was displaced is most likely a leftover, which the NAS has yet to notice.
            None => is_after && (claim.persists || since > began),
        };
        if may_claim {
            self.take(claim, if was_mine { since } else { since.max(ended) })
        } else {
            Ok(Outcome::Outdated)
        }
    }

    fn is_same_subscriber(
        &self,
        claim: &Claim<'_>,
        held: &Held,
        others: &[(SessionId, Session)],
    ) -> bool {
        let marks = &claim.session.marks;
        let is_on_line = |(name, other): &(SessionId, Session)| {
            // A service often names no line, and then only its user can tell against it.
            let either_is_bare =
                !marks.names_place() || others.iter().all(|(_, other)| !other.marks.names_place());
            name.group == claim.name.group
                && if either_is_bare {
                    !other.marks.is_other_subscriber(marks)
                } else {
                    claim.line.is_on_line_of(&held.line)
                }
        };
        !others.is_empty()
            && others.iter().all(is_on_line)
            && !claim.line.is_other_device(&held.line)
    }

    fn take(&mut self, claim: &Claim<'_>, time: i64) -> Result<Outcome, Refusal> {
        let holder = Some(holder(claim.name, claim.line).to_be_bytes().into());
        self.attach(claim.hold, claim.line, holder, &[claim.name], [time, claim.session.expires()])
    }

    /// Rewrites a binding for the other live holders, and the claimant if there is one.
    fn share(
        &mut self,
        hold: Hold,
        mut held: Held,
        others: Vec<(SessionId, Session)>,
        claim: Option<&Claim<'_>>,
    ) -> Result<Outcome, Refusal> {
        let sessions = others.iter().map(|(name, session)| (*name, session));
        let sessions = sessions.chain(claim.map(|claim| (claim.name, claim.session)));
        let first = held.holders.first().copied();
        held.holders.retain(|name| sessions.clone().any(|(live, _)| live == *name));
        if let Some(claim) = claim.filter(|claim| !held.holders.contains(&claim.name)) {
            // The first is most likely the subscriber's own session, and the rest its services.
            if held.holders.len() == MAX_HOLDERS {
                held.holders.remove(1);
            }
            held.holders.push(claim.name);
        }
        let eldest = held.holders.first().copied();
        if let Some((name, session)) =
            sessions.clone().find(|(name, _)| Some(*name) == eldest && eldest != first)
        {
            held.line.terminal.holder = Some(holder(name, &held.line).to_be_bytes().into());
            held.time = held.time.max(session.since());
        }
        // Those that are left may never have been on the line that they took over.
        if !sessions.clone().any(|(_, session)| session.marks.names_place()) {
            held.line.forget_place();
        }
        let expires = sessions.map(|(_, session)| session.expires()).max().unwrap_or_default();
        let holder = held.line.terminal.holder.take();
        self.attach(hold, &held.line, holder, &held.holders, [held.time, expires])
    }

    /// `period` is the binding's time and its expiry.
    fn attach(
        &mut self,
        hold: Hold,
        line: &Line,
        holder: Option<Vec<u8>>,
        holders: &[SessionId],
        period: [i64; 2],
    ) -> Result<Outcome, Refusal> {
        // The holders are all on one NAS.
        let group = holders.first().map(|first| first.group);
        let mut annotation = Vec::with_capacity(8 * (1 + holders.len()));
        for number in group.into_iter().chain(holders.iter().map(|name| name.id)) {
            annotation.extend_from_slice(&number.to_le_bytes());
        }
        match line.attach(&hold.id(), holder, period.map(timestamp), &annotation, self.tx) {
            Ok(()) => Ok(Outcome::Bound),
            Err(Refusal::Overruled) => Ok(Outcome::Outdated),
            Err(refusal) => Err(refusal),
        }
    }

    fn held(&self, entry: &Entry) -> Option<Held> {
        let mut numbers =
            entry.annotation.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes));
        let group = numbers.next()?;
        let holders = numbers.map(|id| SessionId { group, id }).collect();
        Some(Held {
            line: Line::of_binding(&entry.binding)?,
            time: self.not_future(entry.began),
            holders,
        })
    }

    fn live_holders(
        &mut self,
        names: &[SessionId],
        except: SessionId,
        hold: Hold,
    ) -> Vec<(SessionId, Session)> {
        let others = names.iter().filter(|name| **name != except);
        let sessions =
            others.filter_map(|name| Some((*name, Session::recall_live(self.tx, *name)?)));
        sessions
            .filter(|(_, session)| session.holds.iter().any(|its| its.id() == hold.id()))
            .collect()
    }

    /// A time from before our clock was set back must not outrank everything after it.
    fn not_future(&self, time: jiff::Timestamp) -> i64 {
        time.min(self.tx.now()).as_millisecond()
    }

    fn key(&self, hold: Hold) -> Key {
        Key::new(Namespace::RADIUS, self.realm.map(str::to_owned), hold.id())
    }
}

/// `x:holder`. The MAC is part of it because a NAS that reboots gives old ids to new subscribers.
fn holder(name: SessionId, line: &Line) -> u64 {
    let mac = line.terminal.hwaddr.unwrap_or(flap_extensions::Mac([0; 6]));
    digest(&[&name.group.to_le_bytes(), &name.id.to_le_bytes(), &mac.0])
}

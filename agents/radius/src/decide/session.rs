//! What is remembered of one accounting session, and how a request with its id relates to it.

use flap_runtime::{Refusal, Transaction};
use serde::{Deserialize, Serialize};

use super::hold::Hold;
use super::line::Line;
use super::moment::{Moment, RETRANSMISSION, ROUNDING, SECOND, millis, timestamp};
use super::nas::Reset;
use super::notes::{self, digest};
use crate::Client;
use crate::wire::{Request, Status};

/// Two times from one NAS's clock that are this close may be one event.
const JITTER: i64 = 2 * SECOND;
/// RFC 2869 section 5.16 allows no shorter interval. Closer updates report events.
const SHORTEST_INTERVAL: u32 = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct SessionId {
    /// The NAS.
    pub(super) group: u64,
    pub(super) id: u64,
}

type Mark = Option<[u8; 2]>;

/// Short digests that tell one use of an id from another. The values themselves are in the binding.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Marks {
    /// NAS-Port, NAS-Port-Id, the circuit and remote ids, and the BSSID.
    pub(super) ports: [Mark; 5],
    /// The cell and the tunnel, which may change within a session.
    roaming: [Mark; 2],
    mac: Mark,
    user: Mark,
}

fn differ(a: Mark, b: Mark) -> bool {
    a.is_some() && b.is_some() && a != b
}

impl Marks {
    pub(super) fn of(request: &Request<'_>, line: &Line) -> Self {
        let mark = |bytes: &[u8]| (digest(&[bytes]) as u16).to_le_bytes();
        let port = request.port.map(|port| mark(&port.to_le_bytes()));
        Self {
            ports: [
                port,
                line.access.port_id.as_ref().map(|id| mark(id.as_bytes())),
                request.circuit_id().map(mark),
                request.remote_id().map(mark),
                line.access.bssid.map(|bssid| mark(&bssid.0)),
            ],
            roaming: [
                line.access.cell.as_ref().map(|cell| mark(cell.as_bytes())),
                line.access.l2tp.map(|tunnel| mark(&tunnel.session.to_le_bytes())),
            ],
            mac: line.terminal.hwaddr.map(|mac| mark(&mac.0)),
            user: request.user.map(mark),
        }
    }

    pub(super) fn is_other_port(&self, other: &Self) -> bool {
        self.ports.into_iter().zip(other.ports).any(|(ours, its)| differ(ours, its))
    }

    pub(super) fn has_moved_to(&self, other: &Self) -> bool {
        self.is_other_port(other)
            || self.roaming.into_iter().zip(other.roaming).any(|(ours, its)| differ(ours, its))
    }

    pub(super) fn names_place(&self) -> bool {
        self.ports.iter().chain(&self.roaming).any(Option::is_some)
    }

    /// A service may go by a name of its own, but not from another MAC.
    pub(super) fn is_other_subscriber(&self, other: &Self) -> bool {
        differ(self.user, other.user) && (self.mac.is_none() || self.mac != other.mac)
    }

    pub(super) fn fill(&mut self, older: &Self) {
        let newer = std::mem::replace(self, *older);
        self.update(&newer);
    }

    fn update(&mut self, newer: &Self) {
        self.ports = std::array::from_fn(|at| newer.ports[at].or(self.ports[at]));
        self.roaming = std::array::from_fn(|at| newer.roaming[at].or(self.roaming[at]));
        (self.mac, self.user) = (newer.mac.or(self.mac), newer.user.or(self.user));
    }
}

/// One request, as far as it is compared with a session.
pub(super) struct Sighting {
    pub(super) status: Status,
    pub(super) moment: Moment,
    pub(super) marks: Marks,
    pub(super) fingerprint: [u8; 4],
    pub(super) wireless: bool,
    pub(super) scope: Option<u32>,
    pub(super) clock_tolerance: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    /// The session's latest news.
    Current,
    /// A request that has been applied already.
    Repeat,
    /// The session's, but overtaken by a later one.
    Overtaken,
    /// From a session that is over: this one, or an earlier one with the id.
    Past,
    /// From a new session that reuses the id, and provably began after this one was last heard of.
    Successor,
    /// From another port or device, in a session that began at an unknown or earlier time.
    Elsewhere,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) ended: bool,
    pub(super) started: i64,
    /// When it last changed its place, if it has.
    pub(super) moved: Option<i64>,
    /// When it was first told that another session has what it reports.
    pub(super) outdated_since: Option<i64>,
    /// Its last sign of life.
    pub(super) last: i64,
    exact: bool,
    elapsed: Option<u32>,
    nas_start: Option<[u8; 4]>,
    fingerprint: [u8; 4],
    pub(super) marks: Marks,
    pub(super) scope: Option<u32>,
    /// Seconds: between its last two reports, its interim interval, and from `last` to its expiry.
    gap: u32,
    interval: u32,
    lifetime: u32,
    pub(super) holds: Vec<Hold>,
    /// Its line, while no binding of its own is sure to keep that.
    pub(super) parked: Vec<u8>,
}

impl Session {
    pub(super) fn starting(started: i64) -> Self {
        Self { started, last: started, ..Self::default() }
    }

    pub(super) fn recall(tx: &mut Transaction<'_>, name: SessionId) -> Option<Self> {
        let mut session: Self = notes::recall(tx, name.group, name.id)?;
        // Our clock has been set back. Left in the future, the session would ignore all news.
        let ahead = session.last - tx.now().as_millisecond();
        if ahead > SECOND {
            let back = |time: i64| time - ahead;
            (session.started, session.moved) = (back(session.started), session.moved.map(back));
            (session.last, session.outdated_since) =
                (back(session.last), session.outdated_since.map(back));
        }
        Some(session)
    }

    pub(super) fn recall_live(tx: &mut Transaction<'_>, name: SessionId) -> Option<Self> {
        Self::recall(tx, name).filter(|session| !session.ended)
    }

    pub(super) fn remember(
        &self,
        tx: &mut Transaction<'_>,
        name: SessionId,
    ) -> Result<(), Refusal> {
        if self.ended {
            notes::remember_ended(tx, name.group, name.id, self);
            return Ok(());
        }
        notes::remember(tx, name.group, name.id, self, timestamp(self.expires()))
    }

    /// When it came to where it is.
    pub(super) fn since(&self) -> i64 {
        self.moved.unwrap_or(self.started)
    }

    pub(super) fn expires(&self) -> i64 {
        self.last + i64::from(self.lifetime) * SECOND
    }

    pub(super) fn relation(&self, seen: &Sighting, reset: Option<Reset>) -> Relation {
        let moment = &seen.moment;
        // By one clock, an event can only seem later than it was. By two, it can seem earlier too.
        let early = if self.exact == moment.exact { JITTER } else { seen.clock_tolerance + JITTER };
        let late = if self.exact && moment.exact { JITTER } else { RETRANSMISSION };
        let same_start = self.nas_start.zip(moment.nas_start).is_some_and(|(ours, its)| {
            i64::from(u32::from_le_bytes(ours).abs_diff(its)) * SECOND <= JITTER
        });
        let began_later =
            match (reset.filter(|reset| reset.at >= self.last && self.ended), moment.started()) {
                (Some(reset), started) => {
                    started.is_none_or(|started| started + ROUNDING >= reset.at)
                }
                (None, started) => {
                    !same_start && started.is_some_and(|started| started > self.last + late)
                }
            };
        // A Wi-Fi station keeps its session as it roams from port to port.
        let may_roam = seen.wireless && seen.status != Status::Start;
        let other_port = self.marks.is_other_port(&seen.marks);
        let other_user = seen.status == Status::Start && differ(self.marks.user, seen.marks.user);
        let is_elsewhere =
            differ(self.marks.mac, seen.marks.mac) || other_user || (other_port && !may_roam);
        let is_older = moment.at + early < self.last;
        let is_recent = moment.at - self.last <= RETRANSMISSION;
        let counts_less = self.elapsed.zip(moment.elapsed).is_some_and(|(ours, its)| its < ours);

        if began_later || (self.ended && self.is_outlived_by(seen)) {
            Relation::Successor
        } else if is_elsewhere {
            if is_older { Relation::Past } else { Relation::Elsewhere }
        } else if self.ended || moment.at + early < self.started {
            Relation::Past
        } else if seen.fingerprint == self.fingerprint && is_recent {
            Relation::Repeat
        } else if is_older || (counts_less && is_recent) {
            Relation::Overtaken
        } else {
            Relation::Current
        }
    }

    /// Whether an Interim-Update shows life well after the Stop. The id was then reused too soon for
    /// its Start to be told from a delayed one.
    fn is_outlived_by(&self, Sighting { moment, status, .. }: &Sighting) -> bool {
        let lasted_longer = |(_, its): (u32, u32)| {
            i64::from(its) * SECOND > self.last - self.started + RETRANSMISSION
        };
        *status == Status::Interim
            && moment.at > self.last + 2 * RETRANSMISSION
            && (moment.exact
                || moment.started().is_some_and(|started| started + JITTER >= self.last)
                || self.elapsed.zip(moment.elapsed).is_some_and(lasted_longer))
    }

    pub(super) fn take_in(&mut self, seen: &Sighting) {
        let moment = &seen.moment;
        self.last = self.last.max(moment.at);
        (self.exact, self.fingerprint) = (moment.exact, seen.fingerprint);
        self.elapsed = moment.elapsed.or(self.elapsed);
        self.nas_start = moment.nas_start.map(u32::to_le_bytes).or(self.nas_start);
        self.scope = seen.scope.or(self.scope);
        self.marks.update(&seen.marks);
    }

    pub(super) fn forget_request(&mut self) {
        self.fingerprint = self.fingerprint.map(|byte| !byte);
    }

    /// An interval is believed only when two gaps in a row agree. One gap may end in a roam or a new
    /// address, and expiring by it would lose a subscriber whose NAS sends nothing more.
    pub(super) fn learn_interval(&mut self, at: i64) {
        let gap = u32::try_from((at - self.last) / SECOND).unwrap_or(0);
        if gap >= SHORTEST_INTERVAL - SHORTEST_INTERVAL / 10 && gap.abs_diff(self.gap) <= gap / 5 {
            self.interval = self.interval.max(gap).max(self.gap);
        }
        self.gap = gap;
    }

    pub(super) fn set_lifetime(&mut self, stated_interval: Option<u32>, client: &Client) {
        let seconds = |duration| (millis(duration) / SECOND) as u32;
        if let Some(stated @ 1..) = stated_interval {
            self.interval = self.interval.max(stated).max(SHORTEST_INTERVAL);
        }
        self.lifetime = match self.interval.max(client.interim_interval.map_or(0, seconds)) {
            0 => seconds(client.lifetime),
            interval => interval.saturating_mul(client.missed_interims),
        };
    }
}

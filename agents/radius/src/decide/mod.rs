//! Turns an authentic request into changes. The time and the table come from the transaction.

mod claim;
mod hold;
mod line;
mod moment;
mod nas;
mod notes;
mod session;

use std::net::IpAddr;

use flap_core::Namespace;
use flap_extensions::{Id, Key, L2tp};
use flap_runtime::{Refusal, Sink, Transaction};

pub(crate) use nas::Nas;

use crate::wire::{Request, Status};
use crate::{Client, L2tpEnd, ResetScope};
use claim::{Bindings, Claim, Outcome};
use hold::Hold;
use line::Line;
use moment::{Moment, millis};
use nas::Reset;
use session::{Marks, Relation, Session, SessionId, Sighting};

/// The most bindings of one accounting session.
const MAX_HOLDS: usize = 256;
/// In milliseconds. A NAS notices well within this that a session's subscriber has gone.
const LONGEST_LEFTOVER: i64 = 10 * 60 * 1000;

/// A request from a known client.
pub(crate) struct Accepted<'a> {
    pub(crate) request: Request<'a>,
    pub(crate) status: Status,
    pub(crate) client: &'a Client,
    pub(crate) sender: IpAddr,
    pub(crate) nas: Nas,
    pub(crate) tunnel: Option<L2tp>,
}

/// The request before this one in a transaction, and its NAS's group. Most have the same NAS.
pub(crate) type Previous<'a> = Option<(&'a Accepted<'a>, u64)>;

/// What can be worked out of a request before the table is locked, and is used up in applying it.
pub(crate) struct Prepared(Line, Marks);

impl Accepted<'_> {
    pub(crate) fn prepare(&self) -> Prepared {
        let line = Line::of(&self.request, &self.nas, self.tunnel, self.client);
        let marks = Marks::of(&self.request, &line);
        Prepared(line, marks)
    }

    fn has_nas_of(&self, other: &Self) -> bool {
        other.nas == self.nas && other.client.realm == self.client.realm
    }

    fn group<'a>(
        &'a self,
        previous: &mut Previous<'a>,
        tx: &mut Transaction<'_>,
    ) -> Result<u64, Refusal> {
        let group = match *previous {
            Some((other, group)) if self.has_nas_of(other) => group,
            _ => self.nas.group(self.client, tx)?,
        };
        *previous = Some((self, group));
        Ok(group)
    }
}

/// Looks ahead at what the first NAS's requests in a batch will need.
pub(crate) fn prefetch<'a>(
    batch: impl Iterator<Item = &'a Accepted<'a>> + Clone,
    previous: &mut Previous<'a>,
    tx: &mut Transaction<'_>,
) {
    let Some((first, Ok(group))) =
        batch.clone().next().map(|first| (first, first.group(previous, tx)))
    else {
        return;
    };
    let key =
        |address| Key::new(Namespace::RADIUS, first.client.realm.clone(), Id::Address(address));
    let keys = batch.clone().flat_map(|it| &it.request.addresses).map(|(_, address)| key(*address));
    tx.prefetch(
        keys,
        batch
            .filter_map(|it| Some((group, notes::digest(&[it.request.session_id?]).to_le_bytes()))),
    );
}

/// The error means that the request is not recorded, or not all of it, and must not be answered.
pub(crate) fn apply<'a>(
    accepted: &'a Accepted<'a>,
    Prepared(line, marks): Prepared,
    previous: &mut Previous<'a>,
    tx: &mut Transaction<'_>,
    sink: &Sink,
) -> Result<(), Refusal> {
    let Accepted { request, client, .. } = accepted;
    let seen = Sighting {
        status: accepted.status,
        moment: Moment::of(request, tx.now(), client.clock_tolerance),
        marks,
        fingerprint: (request.fingerprint as u32).to_le_bytes(),
        wireless: request.is_wireless(),
        scope: nas::scope(request, client, accepted.sender),
        clock_tolerance: millis(client.clock_tolerance),
    };
    let group = accepted.group(previous, tx)?;
    let bindings = Bindings { tx, realm: client.realm.as_deref() };
    let mut decision = Decision { accepted, seen, group, bindings, sink };
    let by_id = request.session_id.map(|id| SessionId { group, id: notes::digest(&[id]) });
    match accepted.status {
        Status::Start | Status::Interim => {
            let name = by_id.or_else(|| decision.link_name());
            name.map_or(Ok(()), |name| decision.update(name, line))
        }
        Status::Stop => {
            let names = [by_id, decision.link_name()];
            names.into_iter().flatten().try_for_each(|name| decision.stop(name))
        }
        Status::Subsystem if matches!(client.reset_scope, ResetScope::Nas | ResetScope::Sender) => {
            Ok(())
        }
        Status::On | Status::Off | Status::Subsystem => decision.reset(),
        Status::Other => Ok(()),
    }
}

struct Decision<'a, 't> {
    accepted: &'a Accepted<'a>,
    seen: Sighting,
    group: u64,
    bindings: Bindings<'a, 't>,
    sink: &'a Sink,
}

impl Decision<'_, '_> {
    /// RFC 2867 asks for no Acct-Session-Id in Tunnel-Link-Start, so such a link goes by its tunnel.
    /// A second one with that tunnel goes by its port too.
    fn link_name(&mut self) -> Option<SessionId> {
        let tunnel = notes::pack(&Hold::tunnel(self.accepted.tunnel?));
        let name =
            |port: &[u8]| SessionId { group: self.group, id: notes::digest(&[b"", &tunnel, port]) };
        let (first, second) = (name(b""), name(&notes::pack(&self.seen.marks.ports)));
        let mut live = |name| Session::recall_live(self.bindings.tx, name);
        let is_second = live(second).is_some()
            || live(first).is_some_and(|link| link.marks.is_other_port(&self.seen.marks));
        Some(if is_second { second } else { first })
    }

    fn update(&mut self, name: SessionId, line: Line) -> Result<(), Refusal> {
        let moment = self.seen.moment;
        let known = Session::recall(self.bindings.tx, name);
        let reset = self.last_reset();
        let relation = known.as_ref().map(|known| known.relation(&self.seen, reset));
        let started = match (known, relation) {
            (_, Some(Relation::Repeat)) => return self.pass("repeated"),
            (Some(session), Some(Relation::Current)) => {
                return self.continue_session(name, session, line);
            }
            (Some(session), Some(Relation::Overtaken)) => {
                return self.apply_overtaken(name, session, line);
            }
            (_, Some(Relation::Past)) => return self.pass("late"),
            _ if reset.is_some_and(|reset| reset.follows(&moment)) => return self.pass("late"),
            (Some(old), relation) => {
                self.release_all(name, &old.holds)?;
                moment.started().filter(|_| relation == Some(Relation::Successor))
            }
            (None, _) => moment.started(),
        };
        // Checked first, so that no binding is left without the session that could end it.
        if !self.bindings.tx.has_room() {
            return Err(Refusal::Full);
        }
        let session = Session::starting(started.unwrap_or(moment.at));
        self.report(name, session, &line, true)
    }

    fn continue_session(
        &mut self,
        name: SessionId,
        mut session: Session,
        mut line: Line,
    ) -> Result<(), Refusal> {
        let at = self.seen.moment.at;
        if let Some(mut earlier) = self.bindings.line_of(name, &session) {
            // A location that cannot be read is still news that the old one may be wrong.
            let lost_cell = self.accepted.request.user_location.is_some()
                && line.access.cell.is_none()
                && earlier.access.cell.take().is_some();
            if lost_cell || session.marks.has_moved_to(&self.seen.marks) {
                session.moved = Some(at);
            }
            if lost_cell || line.is_elsewhere(&earlier) {
                line.fill_identity(&earlier);
            } else {
                line.fill(&earlier);
            }
        }
        if self.seen.status == Status::Interim {
            session.learn_interval(at);
        }
        self.report(name, session, &line, false)
    }

    /// A later request need not make up for this one: it may have left out the line or an address,
    /// and port ranges are reported one change at a time.
    fn apply_overtaken(
        &mut self,
        name: SessionId,
        mut session: Session,
        late: Line,
    ) -> Result<(), Refusal> {
        let known = self.bindings.line_of(name, &session).unwrap_or_else(|| late.clone());
        let (mut line, before) = (known.clone(), session.holds.clone());
        if !late.is_elsewhere(&known) && session.moved.is_none() {
            line.fill(&late);
            session.marks.fill(&self.seen.marks);
        }
        self.update_holds(&mut session, &line, hold::add_missing_addresses);
        if session.holds == before && line == known {
            return self.pass("late");
        }
        self.bind(name, session, &before, &line, self.seen.moment.at)
    }

    fn update_holds(
        &self,
        session: &mut Session,
        line: &Line,
        addresses: fn(&mut Vec<Hold>, &Request<'_>),
    ) {
        let Accepted { request, client, .. } = self.accepted;
        let holds = &mut session.holds;
        holds.retain(|hold| !matches!(hold, Hold::Tunnel { .. } | Hold::Mac(_)));
        addresses(holds, request);
        hold::update_ports(holds, &request.port_changes);
        let is_lac = |tunnel: &L2tp| match client.l2tp_end {
            L2tpEnd::Auto => holds.is_empty() && !request.is_tunnel_server(tunnel),
            end => end == L2tpEnd::Lac,
        };
        if let Some(tunnel) = line.access.l2tp.filter(is_lac) {
            holds.push(Hold::tunnel(tunnel));
        } else if holds.is_empty() && line.access.l2tp.is_none() && !request.is_ppp() {
            holds.extend(line.terminal.hwaddr.map(|mac| Hold::Mac(mac.0)));
        }
    }

    fn report(
        &mut self,
        name: SessionId,
        mut session: Session,
        line: &Line,
        is_new: bool,
    ) -> Result<(), Refusal> {
        let Accepted { request, client, .. } = self.accepted;
        session.take_in(&self.seen);
        session.set_lifetime(request.interim_interval, client);
        let before = session.holds.clone();
        self.update_holds(&mut session, line, hold::update_addresses);
        let since = if is_new { session.started } else { self.seen.moment.at };
        self.bind(name, session, &before, line, since)
    }

    /// Makes the bindings follow a session's holds. Those not held `before` date from `since`.
    fn bind(
        &mut self,
        name: SessionId,
        mut session: Session,
        before: &[Hold],
        line: &Line,
        since: i64,
    ) -> Result<(), Refusal> {
        let (nas, at) = (&self.accepted.nas, self.seen.moment.at);
        if session.holds.len() > MAX_HOLDS {
            self.sink.problem("too_many_holds", format_args!("a session on NAS {nas} has over {MAX_HOLDS} addresses and port ranges; the rest are left out"));
            session.holds.truncate(MAX_HOLDS);
        }
        let names = |holds: &[Hold], hold: &Hold| holds.iter().any(|other| other.id() == hold.id());
        for hold in before.iter().filter(|hold| !names(&session.holds, hold)) {
            self.bindings.release(name, *hold, at)?;
        }
        let moved = session.moved == Some(at);
        let is_persistent =
            session.outdated_since.is_some_and(|since| at - since >= LONGEST_LEFTOVER);
        let mut is_outdated = false;
        let (mut all_bound, mut refusal) = (!session.holds.is_empty(), None);
        for hold in &session.holds {
            let fresh_since = (moved || !names(before, hold)).then_some(since);
            let persists = is_persistent && hold.is_named_by(&self.accepted.request);
            let outcome = self.bindings.claim(&Claim {
                name,
                session: &session,
                line,
                hold: *hold,
                at,
                fresh_since,
                moved,
                persists,
            });
            all_bound &= outcome == Ok(Outcome::Bound);
            is_outdated |= outcome == Ok(Outcome::Outdated);
            let id = || hold.id();
            match outcome {
                Ok(Outcome::Bound) => {}
                Ok(Outcome::Outdated) => self.sink.problem("outdated", format_args!("NAS {nas} reports {}, of which there is newer evidence; if address spaces overlap, give each a realm", id())),
                Ok(Outcome::Contested) => self.sink.problem("contested", format_args!("NAS {nas} reports {}, and so does another live line; neither is located", id())),
                Err(error) => refusal = Some(error),
            }
        }
        session.outdated_since = is_outdated.then(|| session.outdated_since.unwrap_or(at));
        session.parked = if all_bound { Vec::new() } else { line.park() };
        if refusal.is_some() {
            // The NAS will send this again, and it must not then pass for a repeat.
            session.forget_request();
        }
        session.remember(self.bindings.tx, name)?;
        refusal.map_or(Ok(()), Err)
    }

    fn stop(&mut self, name: SessionId) -> Result<(), Refusal> {
        let moment = self.seen.moment;
        let mut ended = Session::starting(moment.started().unwrap_or(moment.at));
        if let Some(session) = Session::recall(self.bindings.tx, name) {
            let relation = session.relation(&self.seen, None);
            if matches!(relation, Relation::Past | Relation::Elsewhere) {
                return self.pass(if session.ended { "repeated" } else { "late" });
            }
            self.release_all(name, &session.holds)?;
            if relation != Relation::Successor {
                ended = session;
            }
        }
        (ended.ended, ended.holds, ended.parked) = (true, Vec::new(), Vec::new());
        ended.take_in(&self.seen);
        ended.remember(self.bindings.tx, name)
    }

    fn reset(&mut self) -> Result<(), Refusal> {
        let Some(scope) = self.seen.scope else { return Ok(()) };
        let reset = Reset::new(&self.accepted.request, &self.seen.moment);
        if self.last_reset().is_some_and(|earlier| reset.repeats(&earlier, &self.accepted.request))
        {
            return self.pass("repeated");
        }
        let is_whole_nas = self.accepted.client.reset_scope == ResetScope::Nas;
        for id in self.bindings.tx.notes_in(self.group) {
            let Ok(id) = id.try_into().map(u64::from_le_bytes) else { continue };
            let name = SessionId { group: self.group, id };
            let session = Session::recall_live(self.bindings.tx, name).filter(|session| {
                (is_whole_nas || session.scope == Some(scope))
                    && reset.ends(session.last, self.seen.status)
            });
            if let Some(session) = session {
                self.release_all(name, &session.holds)?;
                notes::forget(self.bindings.tx, name.group, name.id);
            }
        }
        reset.remember(self.bindings.tx, self.group, scope);
        Ok(())
    }

    fn last_reset(&mut self) -> Option<Reset> {
        Reset::recall(self.bindings.tx, self.group, self.seen.scope?)
    }

    fn release_all(&mut self, name: SessionId, holds: &[Hold]) -> Result<(), Refusal> {
        holds.iter().try_for_each(|hold| self.bindings.release(name, *hold, self.seen.moment.at))
    }

    /// The request is answered, and changes nothing.
    fn pass(&self, event: &'static str) -> Result<(), Refusal> {
        let nas = &self.accepted.nas;
        self.sink
            .skip(event, format_args!("a request from NAS {nas} is {event}, and changes nothing"));
        Ok(())
    }
}

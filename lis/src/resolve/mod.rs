//! From what a request names to a place.
//!
//! `chain` picks the bindings and `trace` their wiremap rows, both with no I/O. This file asks agents
//! and other LISes for what is missing, until the deadline.

mod chain;
mod evidence;
mod explanation;
mod referral;
mod subject;
#[cfg(test)]
mod tests;
mod trace;

use std::time::Duration;

use flap_core::{Error, Fault, Namespace, Report};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use smol_str::SmolStr;
use tokio::time::{Instant, timeout_at};

pub(crate) use evidence::Evidence;
pub(crate) use explanation::Notes;
pub use explanation::{Explanation, Precision, Step, StepKind};
pub(crate) use referral::Referrals;
pub(crate) use subject::{Pin, Subject};
pub(crate) use trace::trace;

use crate::Place;
use crate::agents::Agent;
use crate::fact::{Fact, Handle, millis, now};
use crate::held::{Code, Failure};
use crate::lis::State;
use crate::wiremap::{Destination, Rank};
use evidence::Reply;
use trace::{Choice, Trace};

/// How long a recipient may keep a location that may soon be bettered.
const BRIEF_RETENTION: Duration = Duration::from_secs(30);

/// How long an exact answer waits for an agent that might contradict it.
const DISSENT_TIME: Duration = Duration::from_millis(100);

pub(crate) struct Inquiry<'a> {
    /// The most telling first.
    pub(crate) subjects: &'a [Subject],
    pub(crate) realm: Option<&'a str>,
    /// For a location URI, whom it was made for.
    pub(crate) pin: Option<&'a Pin>,
    pub(crate) deadline: Instant,
    /// Agents are asked even if the table has an exact answer.
    pub(crate) is_dispatch: bool,
    /// To pass on to another LIS.
    pub(crate) telephone: Option<&'a str>,
    pub(crate) via: &'a str,
}

/// Times are in milliseconds.
#[derive(Clone, Debug)]
pub(crate) struct Sighting {
    pub(crate) place: Place,
    pub(crate) method: SmolStr,
    pub(crate) time: i64,
    pub(crate) keep_until: i64,
}

pub(crate) struct Found {
    pub(crate) sighting: Sighting,
    pub(crate) precision: Precision,
    /// Which of the inquiry's subjects was located.
    pub(crate) subject: usize,
    /// `None` if a location URI could not be kept to this holder.
    pub(crate) pin: Option<Pin>,
    pub(crate) row: crate::wiremap::Origin,
}

pub(crate) async fn locate(
    state: &State,
    referrals: &Referrals,
    inquiry: &Inquiry<'_>,
    notes: &mut Notes,
) -> Result<Found, Failure> {
    let mut replies = Vec::new();
    let mut traces = trace_all(state, inquiry, &replies, &mut Notes::off());
    let mut is_cut_short = false;
    if state.roster.iter().any(|agent| !is_exact(&traces) || must_ask(agent, inquiry))
        || dissenters(&traces).next().is_some()
    {
        is_cut_short = Box::pin(ask_agents(state, inquiry, &mut traces, &mut replies, notes)).await;
    }
    if notes.is_on() {
        traces = trace_all(state, inquiry, &replies, notes);
    }
    let (subject, trace) = best(traces)?;
    let mut failure = match is_cut_short {
        true => Failure::new(Code::Timeout, "an agent did not answer in time"),
        false => Failure::new(Code::LocationUnknown, "the device's location is not known"),
    };
    for choice in &trace.choices {
        if choice.row.rival.is_some() {
            return Err(Failure::new(Code::LocationUnknown, "two wiremap rows match equally well"));
        }
        let sighting = match &choice.row.destination {
            Destination::Place(place) => Ok(own_sighting(state, place, choice)),
            Destination::Lis(url) => {
                Box::pin(referrals.ask(state, url, choice, &trace.pin, inquiry, notes)).await
            }
        };
        match sighting {
            Ok(mut sighting) => {
                sighting.time = sighting.time.min(choice.as_of);
                if choice.precision() != Precision::Exact {
                    sighting.keep_until = sighting.keep_until.min(now() + millis(BRIEF_RETENTION));
                }
                choice.note(&state.settings.wiremap, true, notes);
                return Ok(Found {
                    sighting,
                    precision: choice.precision(),
                    subject,
                    pin: Some(trace.pin).filter(|pin| {
                        *pin != Pin::Nobody
                            || matches!(choice.row.destination, Destination::Place(_))
                    }),
                    row: choice.row.origin,
                });
            }
            Err(its) => failure = its,
        }
    }
    Err(failure)
}

fn own_sighting(state: &State, place: &Place, choice: &Choice) -> Sighting {
    let method = match choice.row.rank {
        Rank::AccessPoint => "802.11",
        Rank::CellOrTunnel if choice.line.as_ref().is_some_and(|line| line.cell.is_some()) => {
            "Cell"
        }
        _ => "Wiremap",
    };
    let keep_until = now() + millis(state.settings.held.retention);
    Sighting {
        place: place.clone(),
        method: SmolStr::new_static(method),
        time: choice.as_of,
        keep_until,
    }
}

type Traces = smallvec::SmallVec<[Result<Trace, Failure>; 1]>;

fn trace_all(state: &State, inquiry: &Inquiry<'_>, replies: &[Reply], notes: &mut Notes) -> Traces {
    let evidence = Evidence { state, replies, now: now() };
    inquiry
        .subjects
        .iter()
        .map(|subject| trace(&evidence, subject, inquiry.realm, inquiry.pin, notes))
        .collect()
}

fn is_exact(traces: &Traces) -> bool {
    traces.iter().flatten().any(Trace::is_exact)
}

/// The best-located subject. One that is ambiguous spoils all but an exact answer.
fn best(traces: Traces) -> Result<(usize, Trace), Failure> {
    let exact = traces.iter().flatten().filter(|trace| trace.is_exact());
    // A cell is an area, which holds any finer place.
    let finest =
        exact.clone().map(|trace| trace.choices[0].row.rank).min().max(Some(Rank::FixedDevice));
    let exact = exact.filter(|trace| Some(trace.choices[0].row.rank) <= finest);
    let mut places = exact.map(|trace| &trace.choices[0].row.destination);
    match places.next() {
        Some(first) if places.any(|other| other != first) => {
            return Err(Failure::new(
                Code::BadIdentifier,
                "the identities lead to different places",
            ));
        }
        Some(_) => {}
        None => {
            traces.iter().try_for_each(|trace| trace.as_ref().map(drop).map_err(Failure::clone))?
        }
    }
    let traced = traces.into_iter().enumerate().filter_map(|(at, trace)| Some((at, trace.ok()?)));
    let best = traced.min_by_key(|(_, trace)| {
        trace
            .choices
            .first()
            .map_or((1, None), |choice| (0, Some((choice.precision(), choice.row.rank))))
    });
    best.ok_or_else(|| {
        Failure::new(Code::BadIdentifier, "the request names nothing that can be located")
    })
}

fn dissenters(traces: &Traces) -> impl Iterator<Item = usize> {
    traces.iter().flatten().flat_map(|trace| trace.dissenters.iter().copied())
}

fn must_ask(agent: &Agent, inquiry: &Inquiry<'_>) -> bool {
    let link = agent.link.read();
    link.client.is_some()
        && (inquiry.is_dispatch
            || link.behind_since.is_some()
            || agent.settings.borrow().always_query)
}

/// Each answer may show what to ask next. Says whether an agent that might have known did not answer.
async fn ask_agents(
    state: &State,
    inquiry: &Inquiry<'_>,
    traces: &mut Traces,
    replies: &mut Vec<Reply>,
    notes: &mut Notes,
) -> bool {
    let (began, mut is_cut_short) = (Instant::now(), false);
    let (mut asked, mut waiting, mut pending) = (Vec::new(), Vec::new(), FuturesUnordered::new());
    loop {
        let is_needed = |at: usize| !is_exact(traces) || must_ask(&state.roster[at], inquiry);
        let is_wanted = |at: usize| is_needed(at) || dissenters(traces).any(|other| other == at);
        for want in traces.iter().flatten().flat_map(|trace| &trace.wants) {
            for (at, agent) in state.roster.iter().enumerate().filter(|(at, _)| is_wanted(*at)) {
                let client =
                    agent.link.read().client.clone().filter(|_| !asked.contains(&(at, *want)));
                let Some((client, mut selector)) = client.zip(want.handle.selector()) else {
                    continue;
                };
                (selector.source_port, selector.realm) =
                    (want.port, inquiry.realm.map(str::to_owned));
                let (mut query, key) = (selector.to_query(), (at, *want));
                query.technology = want.is_hop.then_some(Namespace::ENET);
                asked.push(key);
                waiting.push(key);
                pending.push(async move { (key, client.query(query).await) });
            }
        }
        if !waiting.iter().any(|(at, _)| is_wanted(*at)) {
            return is_cut_short;
        }
        // Another LIS needs time too.
        let mut firsts = traces.iter().flatten().filter_map(|trace| trace.choices.first());
        let deadline =
            match firsts.any(|choice| matches!(choice.row.destination, Destination::Lis(_))) {
                true => began + inquiry.deadline.saturating_duration_since(began) / 2,
                false => inquiry.deadline,
            };
        let deadline = if waiting.iter().any(|(at, _)| is_needed(*at)) {
            deadline
        } else {
            deadline.min(began + DISSENT_TIME)
        };
        let Ok(Some((key @ (at, want), answer))) = timeout_at(deadline, pending.next()).await
        else {
            for (at, want) in waiting {
                notes.add(|| {
                    Step::remark(
                        StepKind::Agent,
                        &state.roster[at].address,
                        format!("it did not answer about {} in time", want.handle),
                    )
                });
            }
            return true;
        };
        waiting.retain(|other| *other != key);
        match answer {
            Ok(report) => replies.extend(reply(at, &state.roster[at], want, report)),
            Err(error) => {
                is_cut_short |=
                    !matches!(&error, Error::Refused(fault) if fault.code != Fault::NO_ANSWER);
                notes.add(|| {
                    Step::remark(
                        StepKind::Agent,
                        &state.roster[at].address,
                        format!("asked about {}: {error}", want.handle),
                    )
                });
            }
        }
        *traces = trace_all(state, inquiry, replies, &mut Notes::off());
    }
}

/// Something to ask the agents about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Want {
    handle: Handle,
    port: Option<u16>,
    /// It is the MAC behind an address, whose switch port is wanted.
    is_hop: bool,
}

fn reply(at: usize, agent: &Agent, want: Want, report: Option<Report>) -> Option<Reply> {
    match report {
        Some(report) => {
            Some(Reply { agent: at, want, fact: Some(Fact::of(&report.binding).ok()?) })
        }
        // A copy that is in step is at least as new as this answer.
        None => agent.link.read().behind_since.map(|_| Reply { agent: at, want, fact: None }),
    }
}

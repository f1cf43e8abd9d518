//! The wiremap rows that a subject leads to, best first.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::chain::{Chain, Linker};
use super::evidence::{Evidence, Facts};
use super::{Notes, Pin, Precision, Step, StepKind, Subject, Want};
use crate::Wiremap;
use crate::fact::{Handle, Line, Technology};
use crate::held::Failure;
use crate::wiremap::{Clues, Destination, Match, Rank};

/// A poll sees a device some time after DHCP did. A port that is newer by more than this many
/// milliseconds is a move.
const POLLING_LAG: i64 = 600_000;

pub(crate) struct Choice {
    pub(super) row: Match,
    pub(super) line: Option<Line>,
    pub(super) as_of: i64,
    since: i64,
    pub(super) is_live: bool,
}

pub(crate) struct Trace {
    pub(super) choices: SmallVec<[Choice; 1]>,
    pub(super) pin: Pin,
    pub(super) wants: SmallVec<[Want; 2]>,
    /// The agents that collect what this rests on, and do not have it. One may have heard of its end.
    pub(super) dissenters: SmallVec<[usize; 2]>,
}

impl Trace {
    pub(crate) fn is_exact(&self) -> bool {
        self.choices.first().is_some_and(|choice| choice.precision() == Precision::Exact)
    }
}

impl Choice {
    pub(super) fn precision(&self) -> Precision {
        match (self.row.rank.is_exact(), self.is_live) {
            (true, true) => Precision::Exact,
            (true, false) => Precision::LastKnown,
            (false, _) => Precision::Coarse,
        }
    }

    pub(super) fn note(&self, wiremap: &Wiremap, is_used: bool, notes: &mut Notes) {
        notes.add(|| {
            let leads_to = match &self.row.destination {
                Destination::Place(place) => place.to_string(),
                Destination::Lis(url) => format!("ask {url}"),
            };
            let why = self.row.rival.map(|rival| {
                format!("{} matches as well, and leads elsewhere", wiremap.cite(rival))
            });
            let text = format!("the row for {}: {leads_to}", self.row.rank.describe());
            let why = why.or((!is_used)
                .then(|| "another row is more specific, or has newer evidence".to_owned()));
            Step {
                used: why.is_none(),
                why,
                ..Step::remark(StepKind::Wiremap, &wiremap.cite(self.row.origin), text)
            }
        });
    }
}

pub(crate) fn trace(
    evidence: &Evidence<'_>,
    subject: &Subject,
    realm: Option<&str>,
    pin: Option<&Pin>,
    notes: &mut Notes,
) -> Result<Trace, Failure> {
    let (wiremap, now) = (&*evidence.state.settings.wiremap, evidence.now);
    let mut bare = Clues {
        ip: subject.ip(),
        realm: realm.filter(|realm| !realm.is_empty()),
        ..Clues::default()
    };
    let (mut choices, mut wants) = (SmallVec::<[Choice; 1]>::new(), SmallVec::new());
    let chain = match subject {
        Subject::Line(line) => {
            bare.line = Some(line);
            Chain { facts: Facts::new(), pin: Pin::Itself, hop: None }
        }
        Subject::Terminal(handle, port) => {
            let chain = Linker { evidence, notes }.chain(*handle, *port, realm, pin)?;
            wants.extend(
                [Want { handle: *handle, port: *port, is_hop: false }].into_iter().chain(chain.hop),
            );
            if let Handle::Mac(mac) = handle {
                bare.mac = Some(*mac);
            }
            chain
        }
    };
    let mut moved_at = None;
    for it in &chain.facts {
        notes.add(|| evidence.step(it, None));
        let (fact, mut line) = (&it.fact, it.fact.line.clone());
        // This is the end that was referred to: the tunnel must not lead away again.
        if let (Handle::Tunnel(_), Some(line)) = (fact.name.handle, &mut line) {
            line.tunnel = None;
        }
        let realm = fact.name.realm.as_deref().or(bare.realm);
        let ip = bare.ip.or(Subject::Terminal(fact.name.handle, None).ip());
        for row in wiremap.matches(Clues { line: line.as_ref(), mac: fact.mac, ip, realm }) {
            if it.is_live
                && row.rank <= Rank::Equipment
                && row.rank != Rank::FixedDevice
                && line.as_ref().is_some_and(Line::is_specific)
            {
                moved_at = moved_at.max(Some(fact.time - POLLING_LAG));
            }
            choices.push(Choice {
                row,
                line: line.clone(),
                as_of: it.as_of,
                since: fact.time,
                is_live: it.is_live,
            });
        }
    }
    choices.retain(|choice| {
        choice.row.rank >= Rank::Subnet
            || chain.facts[0].fact.tunnel().is_some()
            || choice.row.rank == Rank::FixedDevice
            || Some(choice.since) >= moved_at
    });
    if !choices.iter().any(|choice| choice.is_live) {
        let bare = Clues {
            realm: bare.realm.or(chain.facts.first().and_then(|it| it.fact.name.realm.as_deref())),
            ..bare
        };
        choices.extend(wiremap.matches(bare).into_iter().map(|row| Choice {
            row,
            line: None,
            as_of: now,
            since: now,
            is_live: true,
        }));
    }
    choices.sort_by_key(|choice| {
        // Among lines, ports and access points the newest wins.
        (
            choice.precision(),
            choice.row.rank.max(Rank::AccessPoint),
            Reverse((choice.is_live, choice.since)),
            choice.row.rank,
        )
    });
    let mut seen = SmallVec::<[_; 4]>::new();
    choices.retain(|choice| {
        !seen.contains(&choice.row.origin) && {
            seen.push(choice.row.origin);
            true
        }
    });
    let trace =
        Trace { choices, pin: chain.pin.clone(), wants, dissenters: dissenters(evidence, &chain) };
    if notes.is_on() {
        let is_passed_over = |(at, choice): &(usize, &Choice)| {
            choice.row.rival.is_some()
                || *at > 0 && matches!(trace.choices[0].row.destination, Destination::Place(_))
        };
        trace
            .choices
            .iter()
            .enumerate()
            .filter(is_passed_over)
            .for_each(|(_, choice)| choice.note(wiremap, false, notes));
        notes.missing = (!trace.is_exact()).then(|| missing_link(subject, &chain));
    }
    Ok(trace)
}

fn dissenters(evidence: &Evidence<'_>, chain: &Chain) -> SmallVec<[usize; 2]> {
    // A poller's departure overrules nobody.
    let first = chain.facts.first().filter(|it| {
        it.is_live && ![Technology::Enet, Technology::Arp].contains(&it.fact.name.technology)
    });
    let Some(name) = first.map(|it| &it.fact.name) else { return SmallVec::new() };
    let agrees = |at: usize| {
        chain.facts.iter().any(|it| it.agent == at && it.is_live && it.fact.name == *name)
    };
    let roster = evidence.state.roster.iter().enumerate();
    roster
        .filter(|(at, agent)| !agrees(*at) && agent.table.read().may_collect(&name.technology))
        .map(|(at, _)| at)
        .collect()
}

fn missing_link(subject: &Subject, chain: &Chain) -> String {
    let live = || chain.facts.iter().filter(|it| it.is_live).map(|it| &it.fact);
    let line = live()
        .filter(|fact| fact.line.as_ref().is_some_and(Line::is_specific))
        .max_by_key(|fact| fact.time);
    match (subject, line.and_then(|fact| fact.line.as_ref()), live().next()) {
        (Subject::Line(line), ..) => format!("the wiremap has no row for {line}"),
        (_, Some(line), _) => format!("the wiremap has no row for {line}"),
        (_, _, Some(fact)) => match fact.mac {
            Some(mac) => format!("no agent has a port or line for {}", Handle::Mac(mac)),
            None => format!("the binding of {subject} names no line and no MAC"),
        },
        _ if chain.facts.is_empty() => format!("no agent has a binding for {subject}"),
        _ => format!("{subject} has departed"),
    }
}

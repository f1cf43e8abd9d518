//! What the agents say, as one request sees it.

use smallvec::SmallVec;

use super::{Notes, Step, StepKind, Want};
use crate::agents::outdated_at;
use crate::fact::{Fact, Handle, Technology, millis, timestamp};
use crate::lis::State;

/// An answer to an access query. It counts only for the request that asked, since the table is kept
/// in order by notifications alone.
pub(crate) struct Reply {
    pub(super) agent: usize,
    pub(super) want: Want,
    pub(super) fact: Option<Fact>,
}

/// A fact, and the agent that has it.
#[derive(Clone, Debug)]
pub(super) struct Witnessed {
    pub(super) agent: usize,
    pub(super) fact: Fact,
    /// The last time that it is known to have been true.
    pub(super) as_of: i64,
    pub(super) is_live: bool,
}

pub(super) type Facts = SmallVec<[Witnessed; 2]>;

pub(crate) struct Evidence<'a> {
    pub(crate) state: &'a State,
    pub(crate) replies: &'a [Reply],
    pub(crate) now: i64,
}

impl Evidence<'_> {
    pub(super) fn facts(&self, handle: Handle, notes: &mut Notes) -> Facts {
        let mut facts = Facts::new();
        for (at, agent) in self.state.roster.iter().enumerate() {
            let in_step_at = agent.link.read().behind_since.unwrap_or(self.now);
            let is_believed = self.now - in_step_at <= millis(self.state.settings.max_outage);
            if is_believed {
                agent
                    .table
                    .read()
                    .find(handle, |fact| facts.push(self.witness(at, fact, in_step_at)));
            }
            if in_step_at != self.now {
                let text = if is_believed {
                    "it is not in step, so its table may be old"
                } else {
                    "it has been away for longer than max-outage, so its table is not used"
                };
                notes.add(|| Step {
                    since: Some(timestamp(in_step_at)),
                    ..Step::remark(StepKind::Agent, &agent.address, text.to_owned())
                });
            }
        }
        for reply in self.replies.iter().filter(|reply| reply.want.handle == handle) {
            self.overlay(reply, &mut facts);
        }
        if self.state.roster.len() > 1 {
            overrule(&mut facts);
        }
        facts
    }

    fn witness(&self, agent: usize, fact: Fact, in_step_at: i64) -> Witnessed {
        let over = fact.over_at(self.now);
        Witnessed {
            agent,
            as_of: over.unwrap_or(in_step_at).min(self.now),
            is_live: over.is_none(),
            fact,
        }
    }

    fn overlay(&self, reply: &Reply, facts: &mut Facts) {
        let Some(mut fact) = reply.fact.clone() else {
            let was_asked =
                |it: &Witnessed| !reply.want.is_hop || it.fact.name.technology == Technology::Enet;
            return facts.retain(|it| it.agent != reply.agent || !was_asked(it));
        };
        if let Some(at) =
            facts.iter().position(|it| it.agent == reply.agent && it.fact.name == fact.name)
        {
            let old = facts.remove(at).fact;
            if fact.ended.is_some() {
                fact = old.ended_by(fact);
            } else if old.time > fact.time {
                fact = old;
            }
        }
        facts.push(self.witness(reply.agent, fact, self.now));
    }

    pub(super) fn is_recent(&self, it: &Witnessed) -> bool {
        it.is_live || self.now - it.as_of <= millis(self.state.settings.last_known)
    }

    pub(super) fn step(&self, it: &Witnessed, rejection: Option<&str>) -> Step {
        let fact = &it.fact;
        let mut text = fact.name.handle.to_string();
        text.extend(fact.name.ports.map(|(from, to)| format!(" ports {from}-{to}")));
        text.extend(fact.name.realm.as_ref().map(|realm| format!(" in realm {realm}")));
        let mac = fact.mac.map(Handle::Mac).filter(|mac| *mac != fact.name.handle);
        let line = fact.line.as_ref().filter(|line| !line.cells().is_empty());
        let verb = if it.is_live { "is" } else { "was" };
        text += &match (mac, line) {
            (Some(mac), Some(line)) => format!(" {verb} {mac}, on {line}"),
            (Some(mac), None) => format!(" {verb} {mac}"),
            (None, Some(line)) => format!(" {verb} on {line}"),
            (None, None) => format!(" {verb} attached"),
        };
        Step {
            kind: StepKind::Binding,
            used: rejection.is_none(),
            text,
            why: rejection.map(str::to_owned),
            source: format!(
                "{} from {}",
                fact.name.technology.name(),
                self.state.roster[it.agent].address
            ),
            since: Some(timestamp(if it.is_live { fact.time } else { it.as_of })),
        }
    }
}

/// Ends each fact that another agent knows to be out of date.
fn overrule(facts: &mut Facts) {
    facts.sort_by_key(|it| it.fact.name.ports);
    for same in facts.chunk_by_mut(|a, b| a.fact.name.ports == b.fact.name.ports) {
        for at in 0..same.len() {
            let held = &same[at];
            let rivals = same
                .iter()
                .filter(|other| other.agent != held.agent && other.fact.name == held.fact.name);
            if let Some(time) = rivals.filter_map(|news| outdated_at(&held.fact, &news.fact)).max()
            {
                (same[at].as_of, same[at].is_live) = (time, false);
            }
        }
    }
}

//! The steps of a resolution, for `flap explain`. Their JSON is an interface.

use flap_core::Timestamp;
use serde::{Deserialize, Serialize};

/// How good an answer is, from the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Precision {
    /// The row of the terminal's own line, port, access point or cell.
    Exact,
    /// That, as it was before a departure.
    LastKnown,
    /// The row of a whole switch, NAS, relay, subnet or realm.
    Coarse,
}

impl Precision {
    /// As in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::LastKnown => "last-known",
            Self::Coarse => "coarse",
        }
    }
}

/// What a step is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StepKind {
    /// Something that an agent or a collector knows.
    Binding,
    /// A row.
    Wiremap,
    /// Another LIS's answer.
    Lis,
    /// The state of an agent.
    Agent,
}

/// One piece of evidence. Its text may come from the network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    /// What it is about.
    pub kind: StepKind,
    /// Whether it is part of the chain.
    pub used: bool,
    /// What it says.
    pub text: String,
    /// Why it was rejected.
    pub why: Option<String>,
    /// Who says so.
    pub source: String,
    /// Since when it has been true, or since when it is over.
    pub since: Option<Timestamp>,
}

impl Step {
    /// A step that is not part of the chain.
    pub fn remark(kind: StepKind, source: &str, text: String) -> Self {
        Self { kind, used: false, text, why: None, source: source.to_owned(), since: None }
    }
}

/// The way from an address to a place.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Explanation {
    /// What was asked about.
    pub subject: String,
    /// The place, or on an agent the line.
    pub found: Option<String>,
    /// How good that is.
    pub precision: Option<Precision>,
    /// The link that is missing for an exact answer.
    pub missing: Option<String>,
    /// The chain in order, and then what was rejected.
    pub steps: Vec<Step>,
}

/// Collects steps, or costs nothing.
pub(crate) struct Notes {
    pub(crate) steps: Option<Vec<Step>>,
    pub(crate) missing: Option<String>,
}

impl Notes {
    pub(crate) fn off() -> Self {
        Self { steps: None, missing: None }
    }

    pub(crate) fn on() -> Self {
        Self { steps: Some(Vec::new()), missing: None }
    }

    pub(super) fn is_on(&self) -> bool {
        self.steps.is_some()
    }

    pub(super) fn add(&mut self, step: impl FnOnce() -> Step) {
        self.steps.iter_mut().zip([step]).for_each(|(steps, step)| steps.push(step()));
    }
}

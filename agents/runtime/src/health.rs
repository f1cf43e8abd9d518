//! How each source of evidence is doing: a NAS, a DHCP server, an interface, a switch.

use std::collections::BTreeMap;

use jiff::Timestamp;
use parking_lot::Mutex;

/// A NAS chooses its own name, so there must be a limit.
const MOST_SOURCES_OF_A_KIND: usize = 10_000;

/// What has been heard from one source since the agent started.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Health {
    /// The collector's name.
    pub collector: &'static str,
    /// The kind of source, such as `nas` or `switch`. `collector` is the collector itself.
    pub kind: &'static str,
    /// The source's name. It may come from the network.
    pub name: String,
    /// How many requests, replies or polls have succeeded.
    pub successes: u64,
    /// How many have failed.
    pub failures: u64,
    /// When the last success was.
    pub last_success: Option<Timestamp>,
    /// When the last failure was, and its cause.
    pub last_failure: Option<(Timestamp, String)>,
    /// Whether the last news was a failure.
    pub is_failing: bool,
}

type Group = (&'static str, &'static str);

#[derive(Default)]
pub(crate) struct Sources(Mutex<BTreeMap<Group, BTreeMap<String, Health>>>);

impl Sources {
    pub(crate) fn update(&self, group: Group, name: &str, change: impl FnOnce(&mut Health)) {
        let mut groups = self.0.lock();
        let sources = groups.entry(group).or_default();
        if let Some(health) = sources.get_mut(name) {
            return change(health);
        }
        if sources.len() < MOST_SOURCES_OF_A_KIND {
            change(sources.entry(name.to_owned()).or_insert(Health {
                collector: group.0,
                kind: group.1,
                name: name.to_owned(),
                successes: 0,
                failures: 0,
                last_success: None,
                last_failure: None,
                is_failing: false,
            }));
        }
    }

    pub(crate) fn remove(&self, group: Group, name: &str) {
        self.0.lock().get_mut(&group).and_then(|sources| sources.remove(name));
    }

    pub(crate) fn snapshot(&self) -> Vec<Health> {
        self.0.lock().values().flat_map(BTreeMap::values).cloned().collect()
    }
}

//! A copy of an agent's table, which turns a follower's events into what really changed.

use std::collections::HashMap;

use flap_core::client::Event;
use flap_core::{Access, Report, Timestamp};
use flap_extensions::Key;

#[derive(Default)]
pub(crate) struct Mirror {
    table: HashMap<Key, Report>,
    /// During a full sync, the old bindings that it has not yet confirmed.
    unconfirmed: HashMap<Key, Report>,
}

impl Mirror {
    /// Gives the changes that an event makes. A full sync gives only its differences.
    pub(crate) fn apply(&mut self, event: Event) -> Vec<Report> {
        match event {
            Event::SyncStarted { full: true, .. } => self.unconfirmed.extend(self.table.drain()),
            Event::Change(report) => {
                let Ok(key) = Key::of(&report.binding) else { return vec![report] };
                let unchanged =
                    self.unconfirmed.remove(&key).is_some_and(|old| old.binding == report.binding);
                if report.binding.is_attached() {
                    self.table.insert(key, report.clone());
                } else {
                    self.table.remove(&key);
                }
                return if unchanged { Vec::new() } else { vec![report] };
            }
            // The agent no longer knows when these left, only that they have.
            Event::Synced => {
                return self.unconfirmed.drain().map(|(_, old)| departure_now(old)).collect();
            }
            _ => {}
        }
        Vec::new()
    }

    pub(crate) fn reports(&self) -> impl Iterator<Item = &Report> {
        self.table.values()
    }
}

fn departure_now(mut report: Report) -> Report {
    report.binding.access = Access::departure(Timestamp::now());
    report.position = None;
    report
}

//! Keeps the copy of one agent's table in step.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use flap_core::client::{Event, Follower};
use flap_core::{Report, Timestamp};

use super::{Agent, Referee, Table};
use crate::fact::{Fact, now, timestamp};

const TELLING_PAUSE: std::time::Duration = std::time::Duration::from_millis(250);

/// Runs until it is dropped. New settings make a new link, which resumes where the old one was.
pub(crate) async fn follow(agent: Arc<Agent>, referee: Arc<Referee>) {
    let mut settings = agent.settings.subscribe();
    let mut link =
        Following { agent: &agent, referee: &referee, next_table: None, most: 0, last_error: None };
    let mut position = None;
    loop {
        let current = settings.borrow_and_update().clone();
        link.most = current.max_bindings;
        let mut follower = match position {
            Some(position) => Follower::resume(&current.address, current.config, position),
            None => Follower::new(&current.address, current.config),
        };
        let following = async {
            loop {
                link.take(follower.next().await);
                // A full sync must leave the thread to requests now and then.
                tokio::task::consume_budget().await;
            }
        };
        let telling = async {
            loop {
                agent.send_owed().await;
                tokio::time::sleep(TELLING_PAUSE).await;
            }
        };
        tokio::select! {
            never = following => never,
            never = telling => never,
            _ = settings.changed() => link.lose(),
        }
        position = follower.position().cloned();
    }
}

struct Following<'a> {
    agent: &'a Agent,
    referee: &'a Referee,
    /// The table that a full sync is building, while the old one goes on answering.
    next_table: Option<Table>,
    most: usize,
    last_error: Option<String>,
}

impl Following<'_> {
    fn take(&mut self, event: Event) {
        let agent = self.agent;
        match event {
            Event::Connected(client) => {
                agent.link.write().client = Some(client);
                agent.is_read_only.store(false, Ordering::Relaxed);
            }
            Event::SyncStarted { full: true, .. } => {
                agent.status.lock().full_syncs += 1;
                self.next_table = Some(Table::default());
            }
            Event::Change(report) => self.apply(&report),
            Event::Synced => {
                if let Some(new) = self.next_table.take() {
                    discard(std::mem::replace(&mut *agent.table.write(), new));
                }
                (agent.link.write().behind_since, self.last_error) = (None, None);
                tracing::info!(
                    "in step with agent {}, with {} bindings",
                    agent.address,
                    agent.table.read().attached
                );
            }
            Event::Unreadable(fault) => self.reject(&fault.to_string()),
            Event::Disconnected { error, .. } => {
                self.lose();
                let error = error.to_string();
                if self.last_error.replace(error.clone()).as_ref() != Some(&error) {
                    tracing::warn!("agent {}: {error}; trying again", agent.address);
                }
                agent.status.lock().last_error = Some((Timestamp::now(), error));
            }
            _ => {}
        }
    }

    fn lose(&mut self) {
        self.next_table.take().into_iter().for_each(discard);
        let mut link = self.agent.link.write();
        link.client = None;
        link.behind_since.get_or_insert_with(now);
    }

    fn apply(&mut self, report: &Report) {
        let fact = match Fact::of(&report.binding) {
            Ok(fact) => fact,
            Err(cause) => {
                // Whatever it replaces is no longer true.
                let mut departure = report.clone();
                departure.binding.access = flap_core::Access::departure(report.binding.access.time);
                if report.binding.is_attached() && Fact::of(&departure.binding).is_ok() {
                    self.apply(&departure);
                }
                return self.reject(&cause);
            }
        };
        let now = now();
        self.referee.compare(self.agent, &fact, now);
        let fits = match &mut self.next_table {
            Some(table) => table.apply(fact, self.most, now),
            None => self.agent.table.write().apply(fact, self.most, now),
        };
        if !fits {
            self.reject("the table is full: raise max-bindings");
        }
        let mut status = self.agent.status.lock();
        (status.changes, status.last_change) = (status.changes + 1, Some(timestamp(now)));
    }

    fn reject(&self, cause: &str) {
        let mut status = self.agent.status.lock();
        status.unusable += 1;
        status.last_error = Some((Timestamp::now(), format!("a binding is not used: {cause}")));
        if status.unusable.is_power_of_two() {
            tracing::warn!(
                total = status.unusable,
                "agent {}: a binding is not used: {cause}",
                self.agent.address
            );
        }
    }
}

/// Freeing a million records takes long enough to delay a request.
fn discard(table: Table) {
    tokio::task::spawn_blocking(move || drop(table));
}

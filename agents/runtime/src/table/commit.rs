//! Group commit: seal what is staged, write it with one fsync, and only then let it be seen.
//!
//! Collectors fill the next batch meanwhile, and queries are answered, however slow the disk is.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Shared, Table};
use crate::batch::{Batch, Change};
use crate::record::second_of;
use crate::store::{Store, StoreError, Writes};
use crate::transaction::Transaction;

/// The most records that one commit expires or forgets, so that it delays others only briefly.
const SWEEP_LIMIT: usize = 4096;

/// What only the committing thread touches.
pub(super) struct Committer {
    pub(super) store: Option<Store>,
    pub(super) last_seen: i64,
    /// The second in which a sweep last found nothing more to do.
    pub(super) swept: Option<u32>,
}

impl Table {
    /// Expires what is due, stores all that is staged, and shows it to the LISes.
    ///
    /// An [`Agent`](crate::Agent) does this by itself. After an error nothing is lost or shown,
    /// and the next call tries again.
    pub fn commit(&self) -> Result<(), StoreError> {
        let shared = &*self.0;
        let mut committer = shared.committer.lock();
        let outcome = (|| {
            // A batch that failed goes first.
            shared.write_sealed(&mut committer)?;
            loop {
                let now = shared.settings.clock.now();
                let more = shared.sweep(&mut committer, now);
                shared.seal(&mut committer, now);
                shared.write_sealed(&mut committer)?;
                if !more {
                    return Ok(());
                }
            }
        })();
        *shared.store_failure.lock() = outcome.as_ref().err().map(StoreError::to_string);
        outcome
    }
}

impl Shared {
    /// Stages the end of what is due, and of the oldest of what is too many. Says if more is left.
    fn sweep(&self, committer: &mut Committer, now: Timestamp) -> bool {
        let second = second_of(now);
        let mut due = Vec::new();
        {
            let slots = self.slots.read();
            for order in [&slots.departures, &slots.ended_notes] {
                let excess = order.len().saturating_sub(self.settings.max_departures);
                due.extend(order.after(i64::MIN).take(excess.min(SWEEP_LIMIT)));
            }
            if committer.swept != Some(second) {
                due.extend(slots.due_by(second).take(SWEEP_LIMIT));
            }
        }
        let more = due.len() >= SWEEP_LIMIT;
        committer.swept = (!more).then_some(second);
        if !due.is_empty() {
            let mut staging = self.staging.lock();
            let slots = self.slots.read();
            let mut transaction = Transaction::new(&mut staging, &slots, &self.settings, 0, now);
            due.into_iter()
                .filter_map(|slot| slots.get(slot))
                .for_each(|due| transaction.lapse(due));
        }
        more
    }

    fn seal(&self, committer: &mut Committer, now: Timestamp) {
        let mut staging = self.staging.lock();
        if staging.open.is_empty() {
            return;
        }
        let mut batch = std::mem::take(&mut staging.open);
        for (_, change) in &mut batch.changes {
            if let Change::Put(record) = change {
                committer.last_seen = (committer.last_seen + 1).max(now.as_microsecond());
                record.set_seen(committer.last_seen);
            }
        }
        staging.sealed = Some(Arc::new(batch));
        staging.sealed_count += 1;
    }

    fn write_sealed(&self, committer: &mut Committer) -> Result<(), StoreError> {
        let Some(batch) = self.staging.lock().sealed.clone() else { return Ok(()) };
        let (places, horizon) = self.place(&batch);
        if let Some(store) = &mut committer.store {
            let changes = places.iter().zip(&batch.changes);
            let records =
                changes.filter_map(|(slot, (_, change))| Some(((*slot)?, change.record())));
            store.write(&Writes { records: records.collect(), horizon, runs: None })?;
        }
        let mut records = batch.changes.iter().filter_map(|(_, change)| change.record());
        if records.any(|record| record.has_lapsed_by(committer.swept.unwrap_or(0))) {
            committer.swept = None;
        }
        drop(batch);
        self.publish(&places, horizon);
        Ok(())
    }

    /// The slot of each change, and the new horizon if the batch forgets a departure.
    fn place(&self, batch: &Batch) -> (Vec<Option<u32>>, Option<i64>) {
        let slots = self.slots.read();
        let mut vacant = slots.vacant();
        let mut forgotten = None;
        let place = |(hash, change): &(u64, Change)| match (slots.find(*hash, change.key()), change)
        {
            (Some((slot, old)), Change::Remove(_)) if old.kind().is_departure() => {
                forgotten = forgotten.max(Some(old.seen()));
                Some(slot)
            }
            (Some((slot, _)), _) => Some(slot),
            (None, Change::Put(_)) => vacant.next(),
            (None, Change::Remove(_)) => None,
        };
        let places = batch.changes.iter().map(place).collect();
        (places, forgotten.filter(|seen| *seen > self.history.read().horizon))
    }

    fn publish(&self, places: &[Option<u32>], horizon: Option<i64>) {
        // Staging first: a long transaction then delays us, and not the readers queued behind us.
        let mut staging = self.staging.lock();
        let batch = staging.sealed.take().and_then(Arc::into_inner).unwrap_or_default();
        let mut slots = self.slots.write();
        let mut freed = Vec::new();
        for (slot, (hash, change)) in places.iter().zip(batch.changes) {
            match (*slot, change) {
                (Some(slot), Change::Put(record)) => slots.set(slot, hash, Some(record)),
                (Some(slot), Change::Remove(_)) => {
                    slots.set(slot, hash, None);
                    freed.push(slot);
                }
                (None, _) => {}
            }
        }
        slots.free.append(&mut freed);
        if let Some(horizon) = horizon {
            self.history.write().horizon = horizon;
        }
        let (head, number) = (slots.head, staging.sealed_count);
        drop((slots, staging));
        self.head.send_if_modified(|published| std::mem::replace(published, head) != head);
        self.stored.advance(number);
    }
}

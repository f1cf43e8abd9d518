//! Changes on their way to the disk. The table does not hold them until they are there.

use hashbrown::HashTable;

use crate::record::Record;

pub(crate) enum Change {
    Put(Record),
    Remove(Box<[u8]>),
}

impl Change {
    pub(crate) fn key(&self) -> &[u8] {
        match self {
            Self::Put(record) => record.key(),
            Self::Remove(key) => key,
        }
    }

    pub(crate) fn record(&self) -> Option<&Record> {
        match self {
            Self::Put(record) => Some(record),
            Self::Remove(_) => None,
        }
    }
}

/// At most one change for each key: a later one replaces an earlier one.
#[derive(Default)]
pub(crate) struct Batch {
    /// Each change, with its key's hash.
    pub(crate) changes: Vec<(u64, Change)>,
    index: HashTable<usize>,
    /// What this batch adds to the counts that are limited.
    pub(crate) new_bindings: isize,
    pub(crate) new_notes: isize,
}

impl Batch {
    pub(crate) fn get(&self, hash: u64, key: &[u8]) -> Option<&Change> {
        let at = self.index.find(hash, |at| self.changes[*at].1.key() == key)?;
        Some(&self.changes[*at].1)
    }

    pub(crate) fn stage(&mut self, hash: u64, change: Change) {
        let changes = &mut self.changes;
        match self.index.find(hash, |at| changes[*at].1.key() == change.key()) {
            Some(at) => changes[*at].1 = change,
            None => {
                self.index.insert_unique(hash, changes.len(), |at| changes[*at].0);
                changes.push((hash, change));
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }
}

/// The batch being filled, and the one being written. Collectors read through both.
#[derive(Default)]
pub(crate) struct Staging {
    pub(crate) open: Batch,
    pub(crate) sealed: Option<std::sync::Arc<Batch>>,
    /// How many batches have been sealed.
    pub(crate) sealed_count: u64,
    /// Spare space for packing a key and a body.
    pub(crate) key: Vec<u8>,
    pub(crate) body: Vec<u8>,
}

impl Staging {
    /// The newest batch first.
    pub(crate) fn batches(&self) -> impl Iterator<Item = &Batch> {
        std::iter::once(&self.open).chain(self.sealed.as_deref())
    }

    /// The number of the batch whose storing makes all that is staged durable.
    pub(crate) fn last_batch(&self) -> u64 {
        self.sealed_count + u64::from(!self.open.is_empty())
    }
}

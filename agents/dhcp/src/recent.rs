use std::collections::HashMap;
use std::hash::Hash;

/// Values that are wanted for a moment only, in bounded memory.
///
/// There are two generations. The older is dropped when the newer is full, or old enough.
#[derive(Debug)]
pub(crate) struct Recent<K, V> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
    newer_since: i64,
    /// In milliseconds. A value lives for between one and two of these, unless crowded out.
    lifetime: i64,
}

const GENERATION: usize = 32_768;

impl<K: Eq + Hash, V> Recent<K, V> {
    pub(crate) fn new(lifetime: i64) -> Self {
        Self { newer: HashMap::new(), older: HashMap::new(), newer_since: 0, lifetime }
    }

    pub(crate) fn insert(&mut self, key: K, value: V, now: i64) {
        self.age(now);
        self.newer.insert(key, value);
    }

    pub(crate) fn get(&mut self, key: &K, now: i64) -> Option<&V> {
        self.age(now);
        self.newer.get(key).or_else(|| self.older.get(key))
    }

    fn age(&mut self, now: i64) {
        let age = (now - self.newer_since).abs();
        if age >= self.lifetime || self.newer.len() >= GENERATION {
            self.older = std::mem::take(&mut self.newer);
            self.newer_since = now;
        }
        if age >= self.lifetime.saturating_mul(2) {
            self.older.clear();
        }
    }
}

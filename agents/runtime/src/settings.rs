use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

/// How much a [`crate::Table`] holds, and for how long.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// How long departures, and collectors' memories of what has ended, are kept. 24 h by default.
    pub retention: Duration,
    /// The most departures, and the most such memories. The oldest go first. A million by default.
    pub max_departures: usize,
    /// The most attached terminals. 20 million by default.
    pub max_bindings: usize,
    /// Where the time comes from.
    pub clock: Clock,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            retention: Duration::from_secs(24 * 3600),
            max_departures: 1_000_000,
            max_bindings: 20_000_000,
            clock: Clock::new(Timestamp::now),
        }
    }
}

/// A source of the time: the system's by default, or a capture file's. It may step either way.
#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> Timestamp + Send + Sync>);

impl Clock {
    /// A clock that calls this function.
    pub fn new(now: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self(Arc::new(now))
    }

    /// The time.
    pub fn now(&self) -> Timestamp {
        (self.0)()
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Clock").field(&self.now()).finish()
    }
}

//! When a request's event happened. Times here are milliseconds since 1970.

use std::time::Duration;

use jiff::Timestamp;

use crate::wire::{Request, Status};

pub(super) const SECOND: i64 = 1000;
/// RADIUS gives times in whole seconds, so two within this cannot be put in order.
pub(super) const ROUNDING: i64 = SECOND - 1;
/// How long a NAS may go on repeating a request unchanged (RFC 5080 section 2.2.1).
pub(super) const RETRANSMISSION: i64 = 30 * SECOND;

// A NAS whose clock is first set after it has booted reports decades.
const LONGEST_DELAY: u32 = 30 * 24 * 3600;
const LONGEST_SESSION: u32 = 10 * 365 * 24 * 3600;

#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    pub(super) at: i64,
    /// `at` is the NAS's own Event-Timestamp.
    pub(super) exact: bool,
    /// Arrival, less Acct-Delay-Time.
    pub(super) reckoned: i64,
    /// Seconds since the accounting session started.
    pub(super) elapsed: Option<u32>,
    /// When it started by the NAS's clock, however wrong that is.
    pub(super) nas_start: Option<u32>,
}

impl Moment {
    pub(super) fn of(request: &Request<'_>, now: Timestamp, tolerance: Duration) -> Self {
        let now = now.as_millisecond();
        let delay = request.delay.filter(|delay| *delay <= LONGEST_DELAY).unwrap_or(0);
        let reckoned = now - i64::from(delay) * SECOND;
        let stamped = request.timestamp.map(|seconds| i64::from(seconds) * SECOND);
        let stamped = stamped.filter(|at| (at - reckoned).abs() <= millis(tolerance));
        let elapsed = match request.status() {
            Some(Status::Start) => Some(0),
            _ => request.session_time.filter(|elapsed| *elapsed <= LONGEST_SESSION),
        };
        Self {
            // Nothing happens after it was first reported, and a fast clock must not win arguments.
            at: stamped.map_or(reckoned, |at| at.min(reckoned)),
            exact: stamped.is_some(),
            reckoned,
            elapsed,
            nas_start: request.timestamp.zip(elapsed).map(|(at, elapsed)| at.wrapping_sub(elapsed)),
        }
    }

    pub(super) fn started(&self) -> Option<i64> {
        Some(self.at - i64::from(self.elapsed?) * SECOND)
    }
}

pub(super) fn millis(duration: Duration) -> i64 {
    // A century is as good as for ever, and cannot overflow.
    duration.as_millis().min(100 * 365 * 24 * 3600 * 1000) as i64
}

pub(super) fn timestamp(millisecond: i64) -> Timestamp {
    Timestamp::from_millisecond(millisecond).unwrap_or(Timestamp::MAX)
}

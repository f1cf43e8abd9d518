//! Simulated equipment that sends real packets, for the demo, the tests and the benchmarks.
//!
//! It shares no code with the collectors, so that their mistakes do not cancel out. It is not an
//! interface for other programs, and may change in any release.

mod load;
mod nas;

pub use load::{Load, send_load};
pub use nas::{Accounting, Nas};

//! Logs go to standard error. `FLAP_LOG` sets their level.

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

pub(crate) fn start(quiet: bool) {
    let default = if quiet { LevelFilter::WARN } else { LevelFilter::INFO };
    let setting = std::env::var("FLAP_LOG").ok().filter(|level| !level.is_empty());
    let level = setting.as_deref().map_or(Ok(default), str::parse);
    let ours = *level.as_ref().unwrap_or(&default);
    // The prefix covers all of our crates. Libraries are heard only when something is wrong.
    let filter = Targets::new().with_default(ours.min(LevelFilter::WARN)).with_target("flap", ours);
    // It would log every stray packet and time-out, at any rate, and the collector says it better.
    let filter = filter.with_target("async_snmp", LevelFilter::OFF);
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false);
    let lines = lines.with_ansi(io::stderr().is_terminal()).log_internal_errors(false);
    tracing_subscriber::registry().with(lines).with(filter).init();
    if level.is_err() {
        tracing::warn!("FLAP_LOG must be one of off, error, warn, info and debug");
    }
}

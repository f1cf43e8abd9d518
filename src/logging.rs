//! Logs go to standard error. `FLAP_LOG` sets their level.

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::prelude::*;

use crate::output::printable;

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

pub(crate) fn start(quiet: bool, format: LogFormat) {
    let default = if quiet { LevelFilter::WARN } else { LevelFilter::INFO };
    let setting = std::env::var("FLAP_LOG").ok().filter(|level| !level.is_empty());
    let level = setting.as_deref().map_or(Ok(default), str::parse);
    let ours = *level.as_ref().unwrap_or(&default);
    // The prefix covers all of our crates. Libraries are heard only when something is wrong.
    let filter = Targets::new().with_default(ours.min(LevelFilter::WARN)).with_target("flap", ours);
    // These would log each stray packet or bad handshake, at any rate, and we say it better.
    let filter =
        filter.with_target("async_snmp", LevelFilter::OFF).with_target("rustls", LevelFilter::OFF);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    // Text from the network must not start a line of its own.
    let fields =
        debug_fn(|out, field, value| match (field.name(), printable(&format!("{value:?}"))) {
            ("message", text) => out.write_str(&text),
            (name, text) => write!(out, "{name}={text}"),
        });
    let lines = match format {
        LogFormat::Text => {
            lines.with_ansi(io::stderr().is_terminal()).fmt_fields(fields.delimited(" ")).boxed()
        }
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(filter).init();
    if level.is_err() {
        tracing::warn!("FLAP_LOG must be one of off, error, warn, info and debug");
    }
}

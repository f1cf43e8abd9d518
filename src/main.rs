//! The `flap` command.

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

mod admin;
mod collectors;
mod commands;
mod config;
mod exit;
mod listening;
mod logging;
mod mirror;
mod output;
mod progress;

use std::process::ExitCode;

use clap::Parser;

use commands::{agent, demo, init, inspect, keygen, probe, query, sync, watch};

// The accounting path makes many small allocations, and frees some of them on another thread.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Finds which line or port an IP address is on, so that an emergency caller can be located.
#[derive(Parser)]
#[command(version, after_help = exit::HELP)]
enum Command {
    /// Run an agent and a follower against a small simulated network
    Demo(demo::Args),
    /// Write a starter configuration and fresh keys
    Init(init::Args),
    /// Print a new pre-shared key in hex
    Keygen,
    /// Run the collectors in a configuration file, and serve FLAP
    Agent(agent::Args),
    /// Ask an agent where one terminal is
    Query(query::Args),
    /// Print an agent's table, or its changes since a time
    Sync(sync::Args),
    /// Print an agent's table and then its changes, through any outage
    Watch(watch::Args),
    /// Run the collectors over a capture file or a recording, and print the bindings at its end
    Inspect(inspect::Args),
    /// Poll one switch once, and show its ports, devices and problems
    Probe(probe::Args),
}

#[tokio::main]
async fn main() -> ExitCode {
    // The allocator asks for huge pages. Clearing one stalls a commit, and most of it lies unused.
    let _ = nix::sys::prctl::set_thp_disable(true);
    let command = Command::parse();
    logging::start(matches!(command, Command::Demo(_)));
    exit::code(match command {
        Command::Demo(args) => demo::run(args).await,
        Command::Init(args) => init::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Keygen => keygen::run(),
        Command::Agent(args) => agent::run(args).await,
        Command::Probe(args) => probe::run(args).await,
        Command::Query(args) => query::run(args).await,
        Command::Sync(args) => sync::run(args).await,
        Command::Watch(args) => watch::run(args).await,
    })
}

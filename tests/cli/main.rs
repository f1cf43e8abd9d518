//! The `flap` command from outside. These need nothing but the binary.

mod agent;
mod commands;
mod config;
mod inspect;
#[path = "../support/mod.rs"]
mod support;
mod switches;

//! From an error to a message and an exit code.

use std::io::{self, Write};
use std::process::ExitCode;

use flap_core::Fault;

pub(crate) const HELP: &str =
    "Exit codes: 0 done, 1 not found, 2 bad usage or input, 3 could not connect or authenticate.";

/// What was asked for is not there.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct NotFound(pub(crate) String);

/// A peer could not be reached, or would not let us in.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Unreachable(pub(crate) String);

pub(crate) fn code(outcome: anyhow::Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // The reader has had all that it wanted.
    if error.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(io::stderr(), "flap: {error:#}");
    ExitCode::from(match error.downcast_ref::<flap_core::Error>() {
        Some(flap_core::Error::Refused(fault)) if blames_request(fault) => 2,
        Some(_) => 3,
        None if error.is::<NotFound>() => 1,
        None if error.is::<Unreachable>() => 3,
        None => 2,
    })
}

fn blames_request(fault: &Fault) -> bool {
    [Fault::BAD_VALUE, Fault::UNKNOWN_TECHNOLOGY, Fault::NOT_TAKEN, Fault::AMBIGUOUS]
        .contains(&fault.code)
}

use std::io;
use std::sync::Arc;

use crate::{Fault, beep};

/// Why a connection or a request failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The network failed.
    #[error("{0}")]
    Io(Arc<io::Error>),
    /// The connection is closed.
    #[error("the connection is closed")]
    Closed,
    /// The peer was silent for too long.
    #[error("timed out {0}")]
    TimedOut(&'static str),
    /// TLS could not be set up, or the two ends do not share an identity and key.
    #[error("TLS failed: {0}")]
    Tls(String),
    /// The peer broke BEEP's rules.
    #[error(transparent)]
    Beep(#[from] beep::Error),
    /// The peer sent something that FLAP does not allow there.
    #[error("the peer broke the protocol: {0}")]
    Protocol(String),
    /// The peer answered with an error.
    #[error("refused with {0}")]
    Refused(Fault),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(Arc::new(error))
    }
}

impl From<beep::Misuse> for Error {
    fn from(misuse: beep::Misuse) -> Self {
        match misuse {
            beep::Misuse::NoSuchChannel | beep::Misuse::Closing => Self::Closed,
            _ => io::Error::other(misuse).into(),
        }
    }
}

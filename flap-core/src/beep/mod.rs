//! BEEP over TCP (RFC 3080 and 3081) as a state machine that does no I/O.
//!
//! Give a [`Session`] the bytes that arrive, take its events, and write out what it produces.
//!
//! ```
//! use flap_core::beep::{Event, Limits, Role, Session};
//!
//! let mut listener = Session::new(Role::Listener, &["urn:example:echo"], Limits::default());
//! let mut initiator = Session::new(Role::Initiator, &[], Limits::default());
//!
//! let mut wire = Vec::new();
//! listener.poll_output(&mut wire);
//! initiator.handle_input(&wire);
//! let Some(Event::Greeting { profiles }) = initiator.poll_event()? else { unreachable!() };
//! assert_eq!(profiles, ["urn:example:echo"]);
//! # Ok::<(), flap_core::beep::Error>(())
//! ```

mod channel;
mod frame;
mod inbound;
mod management;
pub(crate) mod mime;
mod outbound;
mod session;
#[cfg(test)]
mod tests;

pub use session::Session;

use crate::Fault;

/// Which end of the TCP connection this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The end that connected. It starts odd channels.
    Initiator,
    /// The end that accepted. It starts even channels.
    Listener,
}

/// Bounds on what a peer can make a session hold.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The receive window of each channel but zero, in octets. At least 4096 is always offered.
    pub window: u32,
    /// The largest message, in octets.
    pub message_size: usize,
    /// Channels open at once, beside channel zero.
    pub channels: usize,
    /// Messages received and not yet answered, over all channels.
    pub unanswered: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { window: 128 * 1024, message_size: 64 * 1024, channels: 257, unanswered: 65_536 }
    }
}

/// A profile in a `start` or its reply, with the message piggybacked on it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Profile {
    /// The profile's URI.
    pub uri: String,
    /// The piggybacked message, or nothing. It has no MIME headers.
    pub content: Vec<u8>,
}

impl Profile {
    /// A profile with a piggybacked message, which may be empty.
    pub fn new(uri: impl Into<String>, content: impl Into<Vec<u8>>) -> Self {
        Self { uri: uri.into(), content: content.into() }
    }
}

/// A reply, or a part of one. Payloads include their MIME headers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// `RPY`.
    Positive(Vec<u8>),
    /// `ERR`.
    Negative(Vec<u8>),
    /// One `ANS`. More follow, and then [`Reply::End`].
    Answer(Vec<u8>),
    /// `NUL`.
    End,
}

/// Something that the peer did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The peer greeted us.
    Greeting {
        /// The URIs of the profiles that it serves.
        profiles: Vec<String>,
    },
    /// The peer wants a channel. Call [`Session::accept`] or [`Session::refuse`].
    StartRequested {
        /// The channel's number.
        channel: u32,
        /// The profiles to choose from.
        profiles: Vec<Profile>,
        /// The name under which the peer wants to be served.
        server_name: Option<String>,
    },
    /// The peer accepted our [`Session::start`].
    Started {
        /// The channel's number.
        channel: u32,
        /// The profile, with the reply to our piggybacked message.
        profile: Profile,
    },
    /// The peer refused our [`Session::start`].
    StartRefused {
        /// The channel's number.
        channel: u32,
        /// Why.
        fault: Fault,
    },
    /// A whole `MSG`. Each needs a [`Session::reply`], in order.
    Message {
        /// The channel's number.
        channel: u32,
        /// The payload, with its MIME headers.
        payload: Vec<u8>,
    },
    /// A `MSG` over [`Limits::message_size`]. It was thrown away, and needs a reply in its turn.
    Oversized {
        /// The channel's number.
        channel: u32,
    },
    /// A reply to one of our messages. Replies on a channel keep the order of the messages.
    Reply {
        /// The channel's number.
        channel: u32,
        /// The number that [`Session::send`] gave.
        message: u32,
        /// The reply.
        reply: Reply,
    },
    /// A channel closed. If it is zero the session is over: write the output, then disconnect.
    Closed {
        /// The channel's number.
        channel: u32,
    },
    /// The peer refused our [`Session::close`].
    CloseRefused {
        /// The channel's number.
        channel: u32,
        /// Why.
        fault: Fault,
    },
}

/// Why a session ended. Close the connection without a reply.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The peer broke a rule of framing.
    #[error("poorly-formed frame: {0}")]
    PoorlyFormed(&'static str),
    /// The peer went over one of the [`Limits`].
    #[error("over a limit: {0}")]
    OverLimit(&'static str),
    /// A reply on channel zero could not be read.
    #[error("bad reply on channel zero: {0}")]
    BadManagement(Fault),
    /// The peer sent an error in place of its greeting.
    #[error("the peer is not available: {0}")]
    Unavailable(Fault),
}

/// A call that the session's state does not allow. The session goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Misuse {
    /// The channel is not open.
    #[error("the channel is not open")]
    NoSuchChannel,
    /// The channel or session is closing, and takes no new message.
    #[error("the channel is closing")]
    Closing,
    /// No request is waiting for this reply.
    #[error("no request is waiting for this reply")]
    NothingToAnswer,
    /// [`Limits::channels`] are open already.
    #[error("too many channels are open")]
    TooManyChannels,
    /// A piggybacked message is limited to 4096 octets.
    #[error("a piggybacked message is over 4096 octets")]
    PiggybackTooLong,
}

/// Each channel's window in each direction, until a `SEQ` changes it.
const INITIAL_WINDOW: u32 = 4096;
/// The largest channel, message and answer number.
const MAX_NUMBER: u32 = 0x7FFF_FFFF;

//! A session's frames in and out. Starting and closing channels is in `control`.

mod control;

use std::collections::{BTreeMap, VecDeque};

use super::channel::{Channel, Closing};
use super::frame::{Keyword, Line, TRAILER};
use super::{Error, Event, INITIAL_WINDOW, Limits, Misuse, Reply, Role, management};
use control::Control;

/// Roughly how much one call of `poll_output` gives.
const OUTPUT_CHUNK: usize = 64 * 1024;

/// One end of a BEEP session.
#[derive(Debug)]
pub struct Session {
    limits: Limits,
    pub(super) zero: Channel,
    pub(super) channels: BTreeMap<u32, Channel>,
    control: Control,
    input: Vec<u8>,
    consumed: usize,
    events: VecDeque<Event>,
    unanswered: usize,
    /// The channel that wrote last, so that the next one goes first.
    last_writer: u32,
    failure: Option<Error>,
}

impl Session {
    /// A new session, whose first output is a greeting that offers `profiles`.
    pub fn new(role: Role, profiles: &[&str], limits: Limits) -> Self {
        let mut zero = Channel::new(0, INITIAL_WINDOW);
        zero.greet(management::greeting(profiles));
        Self {
            limits,
            unanswered: zero.unanswered(),
            zero,
            channels: BTreeMap::new(),
            control: Control::new(role),
            input: Vec::new(),
            consumed: 0,
            events: VecDeque::new(),
            last_writer: 0,
            failure: None,
        }
    }

    /// Takes bytes from the peer. Drain [`Session::poll_event`] before giving more: that is what
    /// reads them, and what keeps the buffer small.
    pub fn handle_input(&mut self, bytes: &[u8]) {
        self.input.drain(..std::mem::take(&mut self.consumed));
        if self.failure.is_none() {
            self.input.extend_from_slice(bytes);
        }
    }

    /// Reads input up to the next event, and no further. An error ends the session.
    pub fn poll_event(&mut self) -> Result<Option<Event>, Error> {
        loop {
            if let Some(error) = &self.failure {
                return Err(error.clone());
            }
            if let Some(event) = self.events.pop_front() {
                return Ok(Some(event));
            }
            match self.read_frame() {
                Ok(true) => self.advance_control(),
                Ok(false) => return Ok(None),
                Err(error) => self.failure = Some(error),
            }
        }
    }

    /// Appends frames for the peer, as far as its windows allow. Call it until it adds nothing,
    /// and poll for events afterwards: sending a last reply can complete a close.
    pub fn poll_output(&mut self, out: &mut Vec<u8>) {
        let end = out.len() + OUTPUT_CHUNK;
        while self.failure.is_none() && out.len() < end {
            let before = (out.len(), self.queued(0));
            write_channel(&mut self.zero, &mut self.unanswered, out);
            let first = self.last_writer;
            for turn in [first + 1..u32::MAX, 0..first + 1] {
                for (number, channel) in self.channels.range_mut(turn) {
                    if out.len() < end && self.zero.outbound.sent >= channel.opens_after {
                        write_channel(channel, &mut self.unanswered, out);
                        self.last_writer = *number;
                    }
                }
            }
            self.advance_control();
            if (out.len(), self.queued(0)) == before {
                break;
            }
        }
    }

    /// Queues a `MSG`, and gives its number.
    pub fn send(&mut self, channel: u32, payload: Vec<u8>) -> Result<u32, Misuse> {
        if self.channels.contains_key(&channel) && !self.can_send(channel) {
            return Err(Misuse::Closing);
        }
        Ok(self.channel_mut(channel)?.send(payload))
    }

    /// Whether the channel is open, and neither end has asked to close it or the session.
    pub fn can_send(&self, channel: u32) -> bool {
        let is_open =
            |channel: &Channel| channel.closing == Closing::No && !channel.peer_is_closing;
        is_open(&self.zero) && self.channels.get(&channel).is_some_and(is_open)
    }

    /// Queues a reply to the channel's oldest message that has no complete reply yet.
    pub fn reply(&mut self, channel: u32, reply: Reply) -> Result<(), Misuse> {
        self.channel_mut(channel)?.reply(reply)
    }

    /// While a channel is paused its window is not renewed, so the peer soon stops sending on it.
    pub fn set_paused(&mut self, channel: u32, paused: bool) {
        if channel == 0 {
            self.zero.paused = paused;
        } else if let Some(channel) = self.channels.get_mut(&channel) {
            channel.paused = paused;
        }
    }

    /// Octets queued on a channel and not yet given out. The session does not limit them: a caller
    /// that produces a stream should wait while this is large.
    pub fn queued(&self, channel: u32) -> usize {
        self.channel(channel).map_or(0, |channel| channel.outbound.queued_octets)
    }

    /// How many of our messages on a channel have no complete reply.
    pub fn awaiting_replies(&self, channel: u32) -> usize {
        self.channel(channel).map_or(0, Channel::awaiting)
    }

    /// Input that no event has consumed. It must be empty when a tuning profile takes the transport.
    pub fn unread_input(&self) -> &[u8] {
        &self.input[self.consumed..]
    }

    fn channel(&self, number: u32) -> Option<&Channel> {
        if number == 0 { Some(&self.zero) } else { self.channels.get(&number) }
    }

    fn channel_mut(&mut self, number: u32) -> Result<&mut Channel, Misuse> {
        self.channels.get_mut(&number).ok_or(Misuse::NoSuchChannel)
    }

    /// Reads one frame, if all of it is here.
    fn read_frame(&mut self) -> Result<bool, Error> {
        if self.control.released {
            self.consumed = self.input.len();
        }
        let input = &self.input[self.consumed..];
        let Some((line, length)) = Line::read(input)? else { return Ok(false) };
        let number = line.channel();
        let channel =
            if number == 0 { Some(&mut self.zero) } else { self.channels.get_mut(&number) };
        let (header, channel) = match (line, channel) {
            (Line::Data(header), Some(channel)) => (header, channel),
            (Line::Seq { ackno, window, .. }, Some(channel)) => {
                self.consumed += length;
                return channel.outbound.handle_seq(ackno, window).map(|()| true);
            }
            // It may have crossed our reply to the close.
            (Line::Seq { .. }, None) if self.control.recently_closed.contains(&number) => {
                self.consumed += length;
                return Ok(true);
            }
            (_, None) => return Err(Error::PoorlyFormed("the channel does not exist")),
        };
        if header.keyword == Keyword::Msg && !self.control.greeted {
            return Err(Error::PoorlyFormed("a message comes before the greeting"));
        }
        channel.check(&header)?;
        let Some((payload, rest)) = input[length..].split_at_checked(header.size as usize) else {
            return Ok(false);
        };
        let trailer = &rest[..rest.len().min(TRAILER.len())];
        if !TRAILER.starts_with(trailer) {
            return Err(Error::PoorlyFormed("END does not follow the payload"));
        }
        if trailer.len() < TRAILER.len() {
            return Ok(false);
        }
        self.consumed += length + payload.len() + TRAILER.len();
        let Some(event) = channel.take(&header, payload, &self.limits)? else { return Ok(true) };
        // Windows alone do not bound this, since a message may be empty.
        self.unanswered += usize::from(header.keyword == Keyword::Msg);
        if self.unanswered > self.limits.unanswered {
            return Err(Error::OverLimit("too many messages are unanswered"));
        }
        if number == 0 {
            self.handle_control(event)?;
        } else {
            self.events.push_back(event);
        }
        Ok(true)
    }
}

fn write_channel(channel: &mut Channel, unanswered: &mut usize, out: &mut Vec<u8>) {
    let before = channel.unanswered();
    channel.write(out);
    *unanswered -= before - channel.unanswered();
}

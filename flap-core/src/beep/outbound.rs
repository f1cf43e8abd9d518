//! One channel's sending half: the queue, segmentation and the peer's window.

use std::collections::VecDeque;

use super::frame::{Header, Keyword, Line, TRAILER};
use super::{Error, INITIAL_WINDOW};

const MAX_FRAME: usize = 4096;

#[derive(Debug)]
struct Queued {
    keyword: Keyword,
    msgno: u32,
    ansno: u32,
    payload: Vec<u8>,
    offset: usize,
}

/// Counters are 64 bits wide, and wrap only where they are put on the wire.
#[derive(Debug)]
pub(super) struct Outbound {
    pub(super) sent: u64,
    pub(super) acknowledged: u64,
    pub(super) limit: u64,
    queue: VecDeque<Queued>,
    pub(super) queued_octets: usize,
}

impl Outbound {
    pub(super) fn new() -> Self {
        let limit = INITIAL_WINDOW.into();
        Self { sent: 0, acknowledged: 0, limit, queue: VecDeque::new(), queued_octets: 0 }
    }

    pub(super) fn push(&mut self, keyword: Keyword, msgno: u32, ansno: u32, payload: Vec<u8>) {
        self.queued_octets += payload.len();
        self.queue.push_back(Queued { keyword, msgno, ansno, payload, offset: 0 });
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(super) fn handle_seq(&mut self, ackno: u32, window: u32) -> Result<(), Error> {
        let behind = u64::from((self.sent as u32).wrapping_sub(ackno));
        if behind > self.sent - self.acknowledged {
            return Err(Error::PoorlyFormed("SEQ goes backwards or acknowledges unsent octets"));
        }
        self.acknowledged = self.sent - behind;
        self.limit = self.acknowledged + u64::from(window);
        Ok(())
    }

    /// Whether some, but not all, of this `MSG` is on the wire.
    pub(super) fn is_midway(&self, msgno: u32) -> bool {
        let front = self.queue.front();
        front.is_some_and(|m| m.keyword == Keyword::Msg && m.msgno == msgno && m.offset > 0)
    }

    /// Ends the message in progress with an empty frame (RFC 3080 section 2.6.3).
    pub(super) fn abandon_current(&mut self) {
        if let Some(message) = self.queue.front_mut() {
            self.queued_octets -= message.payload.len() - message.offset;
            message.payload.truncate(message.offset);
        }
    }

    /// Writes one frame if the window allows. Gives its header, and whether it began a message.
    pub(super) fn write_frame(
        &mut self,
        channel: u32,
        out: &mut Vec<u8>,
    ) -> Option<(Header, bool)> {
        let message = self.queue.front_mut()?;
        let rest = &message.payload[message.offset..];
        let room = self.limit.saturating_sub(self.sent).min(MAX_FRAME as u64) as usize;
        let size = rest.len().min(room);
        if size == 0 && !rest.is_empty() {
            return None;
        }
        let header = Header {
            keyword: message.keyword,
            channel,
            msgno: message.msgno,
            more: size < rest.len(),
            seqno: self.sent as u32,
            size: size as u32,
            ansno: message.ansno,
        };
        Line::Data(header).write(out);
        out.extend_from_slice(&rest[..size]);
        out.extend_from_slice(TRAILER);
        let first = message.offset == 0;
        message.offset += size;
        self.sent += size as u64;
        self.queued_octets -= size;
        if !header.more {
            self.queue.pop_front();
        }
        Some((header, first))
    }
}

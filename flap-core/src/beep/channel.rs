//! One channel's exchanges: which messages wait for which replies.

use std::collections::{HashSet, VecDeque};

use super::frame::{Header, Keyword};
use super::inbound::{Assembled, Inbound};
use super::outbound::Outbound;
use super::{Error, Event, Limits, MAX_NUMBER, Misuse, Reply};

/// How much one channel may write before the others get a turn.
const TURN: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Closing {
    No,
    /// We will ask once our messages are answered.
    Wanted,
    Asked,
}

#[derive(Debug)]
pub(super) struct Channel {
    number: u32,
    window: u32,
    pub(super) inbound: Inbound,
    pub(super) outbound: Outbound,
    pub(super) paused: bool,
    pub(super) closing: Closing,
    pub(super) peer_is_closing: bool,
    /// Nothing is written until channel zero has sent this much, which ends our reply to `start`.
    pub(super) opens_after: u64,

    pub(super) next_msgno: u32,
    /// Our messages that have no complete reply, and how many of them have begun to be sent.
    awaiting: VecDeque<u32>,
    awaiting_on_wire: usize,

    /// The number and size of each message received whose reply is not completely sent.
    unanswered: VecDeque<(u32, usize)>,
    unanswered_numbers: HashSet<u32>,
    unanswered_octets: usize,
    /// How many of those have their whole reply queued.
    replies_queued: usize,
    /// The next answer number, once a one-to-many reply has begun.
    next_ansno: Option<u32>,
}

impl Channel {
    pub(super) fn new(number: u32, window: u32) -> Self {
        Self {
            number,
            window,
            inbound: Inbound::new(),
            outbound: Outbound::new(),
            paused: false,
            closing: Closing::No,
            peer_is_closing: false,
            opens_after: 0,
            next_msgno: 0,
            awaiting: VecDeque::new(),
            awaiting_on_wire: 0,
            unanswered: VecDeque::new(),
            unanswered_numbers: HashSet::new(),
            unanswered_octets: 0,
            replies_queued: 0,
            next_ansno: None,
        }
    }

    /// Each greeting is a reply to a message 0 that nobody sends.
    pub(super) fn greet(&mut self, greeting: Vec<u8>) {
        self.awaiting.push_back(0);
        self.awaiting_on_wire = 1;
        self.next_msgno = 1;
        self.unanswered.push_back((0, 0));
        self.replies_queued = 1;
        self.outbound.push(Keyword::Rpy, 0, 0, greeting);
    }

    pub(super) fn awaiting(&self) -> usize {
        self.awaiting.len()
    }

    pub(super) fn unanswered(&self) -> usize {
        self.unanswered.len()
    }

    pub(super) fn is_idle(&self) -> bool {
        self.awaiting.is_empty()
            && self.unanswered.is_empty()
            && self.outbound.is_empty()
            && !self.inbound.is_midway()
    }

    pub(super) fn send(&mut self, payload: Vec<u8>) -> u32 {
        let msgno = self.next_msgno;
        self.next_msgno = (msgno + 1) & MAX_NUMBER;
        self.awaiting.push_back(msgno);
        self.outbound.push(Keyword::Msg, msgno, 0, payload);
        msgno
    }

    pub(super) fn reply(&mut self, reply: Reply) -> Result<(), Misuse> {
        let (msgno, _) =
            *self.unanswered.get(self.replies_queued).ok_or(Misuse::NothingToAnswer)?;
        let (keyword, payload) = match (reply, self.next_ansno) {
            (Reply::Answer(payload), ansno) => {
                let ansno = ansno.unwrap_or(0);
                self.next_ansno = Some((ansno + 1) & MAX_NUMBER);
                self.outbound.push(Keyword::Ans, msgno, ansno, payload);
                return Ok(());
            }
            (Reply::End, _) => (Keyword::Nul, Vec::new()),
            (Reply::Positive(payload), None) => (Keyword::Rpy, payload),
            (Reply::Negative(payload), None) => (Keyword::Err, payload),
            (_, Some(_)) => return Err(Misuse::NothingToAnswer),
        };
        self.next_ansno = None;
        self.replies_queued += 1;
        self.outbound.push(keyword, msgno, 0, payload);
        Ok(())
    }

    pub(super) fn check(&self, header: &Header) -> Result<(), Error> {
        self.inbound.check(header)?;
        let broken = if header.keyword == Keyword::Msg {
            if !self.unanswered_numbers.contains(&header.msgno) {
                return Ok(());
            }
            "MSG reuses the number of an unanswered message"
        } else if self.awaiting_on_wire == 0 || self.awaiting.front() != Some(&header.msgno) {
            "the reply is not to the oldest message that awaits one"
        } else if header.keyword != Keyword::Err && self.outbound.is_midway(header.msgno) {
            "only ERR may come before the end of its message"
        } else {
            return Ok(());
        };
        Err(Error::PoorlyFormed(broken))
    }

    /// Takes in a frame that has passed [`Channel::check`].
    pub(super) fn take(
        &mut self,
        header: &Header,
        payload: &[u8],
        limits: &Limits,
    ) -> Result<Option<Event>, Error> {
        let channel = self.number;
        let payload = match self.inbound.take(header, payload, limits)? {
            None => return Ok(None),
            Some(Assembled::Whole(payload)) => payload,
            Some(Assembled::Oversized) => {
                self.expect_to_answer(header.msgno, 0);
                return Ok(Some(Event::Oversized { channel }));
            }
        };
        let reply = match header.keyword {
            Keyword::Msg => {
                self.expect_to_answer(header.msgno, payload.len());
                return Ok(Some(Event::Message { channel, payload }));
            }
            Keyword::Rpy => Reply::Positive(payload),
            Keyword::Err => Reply::Negative(payload),
            Keyword::Ans => Reply::Answer(payload),
            Keyword::Nul => Reply::End,
        };
        if header.keyword != Keyword::Ans {
            self.awaiting.pop_front();
            self.awaiting_on_wire -= 1;
            if self.outbound.is_midway(header.msgno) {
                self.outbound.abandon_current();
            }
        }
        Ok(Some(Event::Reply { channel, message: header.msgno, reply }))
    }

    fn expect_to_answer(&mut self, msgno: u32, size: usize) {
        self.unanswered.push_back((msgno, size));
        self.unanswered_numbers.insert(msgno);
        self.unanswered_octets += size;
    }

    /// Writes this channel's share of the output.
    pub(super) fn write(&mut self, out: &mut Vec<u8>) {
        self.offer_window(out);
        let end = out.len() + TURN;
        while out.len() < end
            && let Some((header, first)) = self.outbound.write_frame(self.number, out)
        {
            match header.keyword {
                Keyword::Msg => self.awaiting_on_wire += usize::from(first),
                Keyword::Ans => {}
                _ if header.more => {}
                _ => self.finish_reply(),
            }
        }
        self.offer_window(out);
    }

    fn offer_window(&mut self, out: &mut Vec<u8>) {
        // A peer that asks faster than it is answered gets no more room.
        if !self.paused && self.unanswered_octets < self.window as usize {
            self.inbound.write_seq(self.number, self.window, out);
        }
    }

    fn finish_reply(&mut self) {
        if let Some((msgno, size)) = self.unanswered.pop_front() {
            self.unanswered_numbers.remove(&msgno);
            self.unanswered_octets -= size;
            self.replies_queued -= 1;
        }
    }
}

//! One channel's receiving half: our window, and putting segments together.

use super::frame::{Header, Keyword, Line};
use super::{Error, INITIAL_WINDOW, Limits};

const MAX_INTERLEAVED_ANSWERS: usize = 64;

/// A message whose last frame has come.
pub(super) enum Assembled {
    Whole(Vec<u8>),
    Oversized,
}

#[derive(Debug)]
pub(super) struct Inbound {
    pub(super) received: u64,
    pub(super) limit: u64,
    /// The previous frame, if it promised more.
    continuing: Option<(Keyword, u32)>,
    partial: Vec<u8>,
    oversized: bool,
    /// Unfinished answers, by answer number.
    answers: Vec<(u32, Vec<u8>)>,
    /// The reply in progress began with `ANS`.
    in_answers: bool,
}

impl Inbound {
    pub(super) fn new() -> Self {
        Self {
            received: 0,
            limit: INITIAL_WINDOW.into(),
            continuing: None,
            partial: Vec::new(),
            oversized: false,
            answers: Vec::new(),
            in_answers: false,
        }
    }

    pub(super) fn is_midway(&self) -> bool {
        self.continuing.is_some()
    }

    /// Judges a frame by its header, before its payload is waited for.
    pub(super) fn check(&self, header: &Header) -> Result<(), Error> {
        let keyword = header.keyword;
        let broken = if header.seqno != self.received as u32 {
            "the sequence number is not the expected one"
        } else if self.received + u64::from(header.size) > self.limit {
            "the payload overruns the window"
        } else if keyword == Keyword::Nul && (header.more || header.size != 0) {
            "NUL is continued or has a payload"
        } else if self.continuing.is_some_and(|(_, msgno)| msgno != header.msgno) {
            "another message interrupts an unfinished one"
        } else if self.continuing.is_some_and(|(previous, _)| previous != keyword)
            || (self.in_answers && matches!(keyword, Keyword::Rpy | Keyword::Err))
        {
            "the keyword changes within a message"
        } else if keyword == Keyword::Nul && !self.answers.is_empty() {
            "NUL comes before the end of an answer"
        } else {
            return Ok(());
        };
        Err(Error::PoorlyFormed(broken))
    }

    pub(super) fn take(
        &mut self,
        header: &Header,
        payload: &[u8],
        limits: &Limits,
    ) -> Result<Option<Assembled>, Error> {
        self.received += payload.len() as u64;
        self.continuing = header.more.then_some((header.keyword, header.msgno));
        if header.keyword != Keyword::Msg {
            self.in_answers = header.keyword == Keyword::Ans;
        }
        if header.keyword == Keyword::Ans {
            let earlier = self.answers.iter().position(|(ansno, _)| *ansno == header.ansno);
            self.partial = earlier.map(|at| self.answers.swap_remove(at).1).unwrap_or_default();
        }
        self.oversized |= self.partial.len() + payload.len() > limits.message_size;
        if !self.oversized {
            self.partial.extend_from_slice(payload);
        } else if header.keyword == Keyword::Msg {
            self.partial = Vec::new();
        } else {
            return Err(Error::OverLimit("a reply is too large"));
        }
        if !header.more {
            return Ok(Some(match std::mem::take(&mut self.oversized) {
                true => Assembled::Oversized,
                false => Assembled::Whole(std::mem::take(&mut self.partial)),
            }));
        }
        if header.keyword == Keyword::Ans {
            if self.answers.len() == MAX_INTERLEAVED_ANSWERS {
                return Err(Error::OverLimit("too many answers are interleaved"));
            }
            self.answers.push((header.ansno, std::mem::take(&mut self.partial)));
        }
        Ok(None)
    }

    /// Offers the whole window again once half of it is used.
    pub(super) fn write_seq(&mut self, channel: u32, window: u32, out: &mut Vec<u8>) {
        if self.limit - self.received <= u64::from(window / 2) {
            self.limit = self.received + u64::from(window);
            Line::Seq { channel, ackno: self.received as u32, window }.write(out);
        }
    }
}

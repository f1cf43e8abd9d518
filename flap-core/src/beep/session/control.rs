//! Channel management: the greeting, and starting and closing channels.

use std::collections::VecDeque;

use super::Session;
use crate::Fault;
use crate::beep::channel::{Channel, Closing};
use crate::beep::management::{self, Request};
use crate::beep::{Error, Event, INITIAL_WINDOW, MAX_NUMBER, Misuse, Profile, Reply, Role};

const REMEMBERED_CLOSES: usize = 512;

/// A request that is waiting for its reply.
#[derive(Debug)]
enum Pending {
    Start { channel: u32, uris: Vec<String> },
    Close { channel: u32 },
}

#[derive(Debug)]
pub(super) struct Control {
    pub(super) greeted: bool,
    pub(super) released: bool,
    pub(super) recently_closed: VecDeque<u32>,
    next_channel: u32,
    /// Our requests, oldest first.
    asked: VecDeque<Pending>,
    /// Channels that we close as soon as our messages on them are answered.
    to_close: Vec<u32>,
    /// The peer's requests. They are answered in order, so one is served at a time.
    inbox: VecDeque<Result<Request, Fault>>,
    serving: Option<Pending>,
}

impl Control {
    pub(super) fn new(role: Role) -> Self {
        Self {
            greeted: false,
            released: false,
            recently_closed: VecDeque::new(),
            next_channel: if role == Role::Initiator { 1 } else { 2 },
            asked: VecDeque::new(),
            to_close: Vec::new(),
            inbox: VecDeque::new(),
            serving: None,
        }
    }

    fn starting(&self) -> impl Iterator<Item = u32> {
        self.asked.iter().filter_map(|pending| match pending {
            Pending::Start { channel, .. } => Some(*channel),
            Pending::Close { .. } => None,
        })
    }

    fn take_channel_number(&mut self) -> u32 {
        let number = self.next_channel;
        self.next_channel = if number + 2 > MAX_NUMBER { 2 - number % 2 } else { number + 2 };
        number
    }
}

impl Session {
    /// Asks for a channel, and gives its number. [`Event::Started`] says when it can be used.
    pub fn start(&mut self, profile: &Profile) -> Result<u32, Misuse> {
        if self.zero.closing != Closing::No || self.zero.peer_is_closing {
            return Err(Misuse::Closing);
        }
        if self.is_full() {
            return Err(Misuse::TooManyChannels);
        }
        let mut channel = self.control.take_channel_number();
        while self.channels.contains_key(&channel) {
            channel = self.control.take_channel_number();
        }
        self.zero.send(management::start(channel, profile)?);
        self.control.asked.push_back(Pending::Start { channel, uris: vec![profile.uri.clone()] });
        Ok(channel)
    }

    /// Grants the last [`Event::StartRequested`], with one of the profiles that it offered.
    pub fn accept(&mut self, profile: &Profile) -> Result<(), Misuse> {
        let channel = match &self.control.serving {
            Some(Pending::Start { channel, uris }) if uris.contains(&profile.uri) => *channel,
            _ => return Err(Misuse::NothingToAnswer),
        };
        self.zero.reply(Reply::Positive(management::started(profile)?))?;
        let reply_end = self.zero.outbound.sent + self.zero.outbound.queued_octets as u64;
        self.open(channel).opens_after = reply_end;
        self.control.serving = None;
        self.advance_control();
        Ok(())
    }

    /// Refuses the last [`Event::StartRequested`].
    pub fn refuse(&mut self, fault: &Fault) -> Result<(), Misuse> {
        if !matches!(self.control.serving, Some(Pending::Start { .. })) {
            return Err(Misuse::NothingToAnswer);
        }
        self.answer_request(Reply::Negative(management::error(fault)));
        self.advance_control();
        Ok(())
    }

    /// Closes a channel once our messages on it are answered. Zero releases the whole session.
    ///
    /// A peer's own `close` needs no call: it is granted when the channel's exchanges are done.
    pub fn close(&mut self, channel: u32) -> Result<(), Misuse> {
        let state = if channel == 0 { &mut self.zero } else { self.channel_mut(channel)? };
        if state.closing == Closing::No {
            state.closing = Closing::Wanted;
            self.control.to_close.push(channel);
            self.advance_control();
        }
        Ok(())
    }

    pub(super) fn handle_control(&mut self, event: Event) -> Result<(), Error> {
        match event {
            Event::Reply { reply, .. } => self.handle_control_reply(reply)?,
            Event::Message { payload, .. } => {
                self.control.inbox.push_back(management::read_request(&payload));
            }
            _ => {
                let fault = Fault::new(Fault::OVER_LIMIT, "the message is too large");
                self.control.inbox.push_back(Err(fault));
            }
        }
        Ok(())
    }

    fn handle_control_reply(&mut self, reply: Reply) -> Result<(), Error> {
        let reply = match reply {
            Reply::Positive(payload) => Ok(payload),
            Reply::Negative(payload) => {
                Err(management::read_error(&payload).map_err(Error::BadManagement)?)
            }
            Reply::Answer(_) | Reply::End => {
                return Err(Error::BadManagement(Fault::bad_value("expected RPY or ERR")));
            }
        };
        if !std::mem::replace(&mut self.control.greeted, true) {
            let profiles = management::read_greeting(&reply.map_err(Error::Unavailable)?);
            let profiles = profiles.map_err(Error::BadManagement)?;
            self.events.push_back(Event::Greeting { profiles });
        } else if let Some(asked) = self.control.asked.pop_front() {
            self.settle(asked, reply).map_err(Error::BadManagement)?;
        }
        Ok(())
    }

    fn settle(&mut self, asked: Pending, reply: Result<Vec<u8>, Fault>) -> Result<(), Fault> {
        match (asked, reply) {
            (Pending::Start { channel, uris }, Ok(payload)) => {
                let profile = management::read_profile(&payload)?;
                if !uris.contains(&profile.uri) {
                    return Err(Fault::bad_value("the peer chose a profile that was not offered"));
                }
                self.open(channel);
                self.events.push_back(Event::Started { channel, profile });
            }
            (Pending::Start { channel, .. }, Err(fault)) => {
                self.events.push_back(Event::StartRefused { channel, fault });
            }
            (Pending::Close { channel }, Ok(payload)) => {
                management::read_ok(&payload)?;
                self.remove(channel);
            }
            (Pending::Close { channel }, Err(fault)) => {
                // It is gone already if both ends closed it at once.
                if let Some(state) = self.any_channel_mut(channel) {
                    state.closing = Closing::No;
                    self.events.push_back(Event::CloseRefused { channel, fault });
                }
            }
        }
        Ok(())
    }

    /// Does whatever management no longer has to wait.
    pub(super) fn advance_control(&mut self) {
        for channel in std::mem::take(&mut self.control.to_close) {
            if self.affected(channel).any(|state| state.awaiting() > 0) {
                self.control.to_close.push(channel);
            } else if let Some(state) = self.any_channel_mut(channel) {
                state.closing = Closing::Asked;
                self.zero.send(management::close(channel));
                self.control.asked.push_back(Pending::Close { channel });
            }
        }
        while !self.control.released {
            match self.control.serving {
                Some(Pending::Close { channel })
                    if self.affected(channel).all(Channel::is_idle) =>
                {
                    self.answer_request(Reply::Positive(management::ok()));
                    self.remove(channel);
                }
                Some(_) => return,
                None => {
                    let Some(request) = self.control.inbox.pop_front() else { return };
                    if let Err(fault) = request.and_then(|request| self.serve(request)) {
                        self.answer_request(Reply::Negative(management::error(&fault)));
                    }
                }
            }
        }
    }

    fn serve(&mut self, request: Request) -> Result<(), Fault> {
        match request {
            Request::Start { channel, profiles, server_name } => {
                if channel == 0 || channel % 2 == self.control.next_channel % 2 {
                    let rule = "an initiator starts odd channels, and a listener even ones";
                    return Err(Fault::bad_value(rule));
                }
                if self.channels.contains_key(&channel) {
                    return Err(Fault::new(Fault::NOT_TAKEN, "the channel is already open"));
                }
                if self.is_full() {
                    return Err(Fault::new(Fault::OVER_LIMIT, Misuse::TooManyChannels.to_string()));
                }
                let uris = profiles.iter().map(|profile| profile.uri.clone()).collect();
                self.control.serving = Some(Pending::Start { channel, uris });
                self.events.push_back(Event::StartRequested { channel, profiles, server_name });
            }
            Request::Close { channel } => {
                let state = self.any_channel_mut(channel);
                let missing = || Fault::new(Fault::NOT_TAKEN, Misuse::NoSuchChannel.to_string());
                state.ok_or_else(missing)?.peer_is_closing = true;
                self.control.serving = Some(Pending::Close { channel });
            }
        }
        Ok(())
    }

    fn answer_request(&mut self, reply: Reply) {
        self.control.serving = None;
        let queued = self.zero.reply(reply);
        debug_assert!(queued.is_ok(), "each request in the inbox is unanswered on channel zero");
    }

    /// The channels that closing this number would end.
    fn affected(&self, channel: u32) -> impl Iterator<Item = &Channel> {
        let last = if channel == 0 { MAX_NUMBER } else { channel };
        self.channels.range(channel..=last).map(|(_, state)| state)
    }

    fn any_channel_mut(&mut self, channel: u32) -> Option<&mut Channel> {
        if channel == 0 { Some(&mut self.zero) } else { self.channels.get_mut(&channel) }
    }

    fn is_full(&self) -> bool {
        self.channels.len() + self.control.starting().count() >= self.limits.channels
    }

    fn open(&mut self, channel: u32) -> &mut Channel {
        let window = self.limits.window.clamp(INITIAL_WINDOW, MAX_NUMBER);
        self.channels.entry(channel).or_insert_with(|| Channel::new(channel, window))
    }

    fn remove(&mut self, channel: u32) {
        if channel == 0 {
            self.control.released = true;
            self.channels.clear();
        } else if let Some(state) = self.channels.remove(&channel) {
            self.unanswered -= state.unanswered();
            if self.control.recently_closed.len() == REMEMBERED_CLOSES {
                self.control.recently_closed.pop_front();
            }
            self.control.recently_closed.push_back(channel);
        } else {
            return;
        }
        self.events.push_back(Event::Closed { channel });
    }
}

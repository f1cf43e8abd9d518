//! What a connection streams to the program. Reading slowly is safe: the agent is made to wait.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::Stream;

use super::Client;
use super::driver::Command;
use super::outlet::Inlet;
use crate::{Error, Fault, Report, SyncRequest};

/// One message of a [`Feed`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FeedEvent {
    /// A notification.
    Notification(Report),
    /// One answer to [`Feed::sync`].
    Answer(Report),
    /// The last answer has come.
    SyncDone,
    /// The agent refused [`Feed::sync`].
    SyncRefused(Fault),
    /// A notification could not be read, and was refused with this fault.
    Unreadable(Fault),
}

/// The notifications of a connection, in order with the answers to its resynchronisations.
#[derive(Debug)]
pub struct Feed {
    client: Client,
    inlet: Inlet,
}

impl Feed {
    pub(super) fn new(client: Client, inlet: Inlet) -> Self {
        Self { client, inlet }
    }

    /// The next message. An error means that the connection is over. This is cancel-safe.
    pub async fn next(&mut self) -> Result<FeedEvent, Error> {
        poll_fn(|cx| self.inlet.poll_next(cx)).await
    }

    /// Asks for a resynchronisation on this channel. Notifications go on from where it ends.
    pub async fn sync(&self, request: SyncRequest) -> Result<(), Error> {
        self.client.command(Command::SyncFeed(request)).await
    }
}

/// The answers to [`Client::sync`]. They are complete only if the stream ends without an error.
#[derive(Debug)]
pub struct Answers {
    _keeps_connection: Client,
    inlet: Option<Inlet>,
}

impl Answers {
    pub(super) fn new(client: Client, inlet: Inlet) -> Self {
        Self { _keeps_connection: client, inlet: Some(inlet) }
    }

    /// The next answer. This is cancel-safe.
    pub async fn next(&mut self) -> Option<Result<Report, Error>> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl Stream for Answers {
    type Item = Result<Report, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        while let Some(inlet) = &mut self.inlet {
            let last = match ready!(inlet.poll_next(cx)) {
                Ok(FeedEvent::Answer(report)) => return Poll::Ready(Some(Ok(report))),
                Ok(FeedEvent::Notification(_) | FeedEvent::Unreadable(_)) => continue,
                Ok(FeedEvent::SyncDone) => None,
                Ok(FeedEvent::SyncRefused(fault)) => Some(Err(Error::Refused(fault))),
                Err(error) => Some(Err(error)),
            };
            self.inlet = None;
            return Poll::Ready(last);
        }
        Poll::Ready(None)
    }
}

//! An agent with its table in memory, and a LIS that speaks raw BEEP.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use flap_core::beep::{Event, Limits, Profile, Role, Session};
use flap_core::server::{self, Cursor, Peer, Source};
use flap_core::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

pub(crate) const TLS: &str = "http://iana.org/beep/TLS";

pub(crate) fn credentials(identity: &str, key_byte: u8) -> Credentials {
    Credentials::new(identity, Key::from_bytes(&[key_byte; 32]).unwrap()).unwrap()
}

pub(crate) fn lis() -> client::Config {
    client::Config::new(credentials("lis-1", 1))
}

pub(crate) fn binding(ip: &str, port: Option<&str>) -> Binding {
    let terminal = vec![Element::new(Namespace::BASE, "ip").with_text(ip)];
    let port = port.map(|port| Element::new(Namespace::RADIUS, "port-id").with_text(port));
    let access = Access::new(Timestamp::UNIX_EPOCH, None, Vec::from_iter(port).into());
    Binding::new(Namespace::RADIUS, terminal.into(), access)
}

pub(crate) fn ip_of(report: &Report) -> &str {
    report.binding.terminal.elements[0].text()
}

#[derive(Default)]
pub(crate) struct Table {
    changes: Mutex<BTreeMap<Timestamp, Binding>>,
    head: watch::Sender<Timestamp>,
    pub(crate) horizon: Mutex<Timestamp>,
}

impl Table {
    pub(crate) fn put(&self, binding: Binding) {
        let mut changes = self.changes.lock().unwrap();
        let seen = self.head() + Duration::from_micros(1);
        changes.insert(seen, binding);
        self.head.send_replace(seen);
    }
}

impl Source for Table {
    async fn query(&self, query: Query) -> Result<Option<Report>, Fault> {
        if query.terminal.elements[0].text() == "192.0.2.254" {
            tokio::time::sleep(Duration::from_millis(100)).await;
            return Err(Fault::new(Fault::NO_ANSWER, "slow"));
        }
        let changes = self.changes.lock().unwrap();
        Ok(changes.values().rev().find(|b| b.terminal == query.terminal).cloned().map(Report::from))
    }

    async fn notify(&self, report: Report) -> Result<(), Fault> {
        self.put(report.binding);
        Ok(())
    }

    fn head(&self) -> Timestamp {
        *self.head.borrow()
    }

    async fn changed(&self, after: Timestamp) {
        self.head.subscribe().wait_for(|head| *head > after).await.unwrap();
    }

    fn check_sync(&self, request: &SyncRequest) -> Result<(), Fault> {
        match request.since {
            Some(since) if since <= *self.horizon.lock().unwrap() => {
                Err(Fault::new(550, "forgotten"))
            }
            _ => Ok(()),
        }
    }

    fn read(&self, cursor: &mut Cursor, limit: usize) -> Result<Vec<Report>, Fault> {
        let changes = self.changes.lock().unwrap();
        let mut reports = Vec::new();
        let later = changes.range(cursor.after..).filter(|(seen, _)| **seen > cursor.after);
        for (seen, binding) in later.take(limit).collect::<Vec<_>>() {
            cursor.after = *seen;
            let wanted = cursor.technology.as_ref().is_none_or(|only| *only == binding.technology);
            if wanted && (binding.is_attached() || *seen > cursor.departures_after) {
                reports.push(Report::at(Position::new(*seen, None), binding.clone()));
            }
        }
        cursor.after = cursor.after.max(Timestamp::UNIX_EPOCH);
        Ok(reports)
    }
}

pub(crate) struct Agent {
    pub(crate) address: String,
    pub(crate) table: Arc<Table>,
}

impl Agent {
    pub(crate) async fn start(plaintext: bool) -> Self {
        let mut config = server::Config::default();
        config.plaintext = plaintext;
        config.peers =
            vec![Peer::new(credentials("lis-1", 1)), Peer::new(credentials("viewer", 2))];
        config.peers[1].read_only = true;
        let (listener, address) = listen().await;
        let table = Arc::new(Table::default());
        tokio::spawn(server::serve(listener, config, table.clone()));
        Self { address: address.to_string(), table }
    }
}

pub(crate) async fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub(crate) struct Raw {
    pub(crate) socket: TcpStream,
    pub(crate) session: Session,
}

impl Raw {
    /// Gives the connection, and the profiles that the agent offers.
    pub(crate) async fn connect(address: &str) -> (Self, Vec<String>) {
        let mut limits = Limits::default();
        limits.window = 4096;
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let mut raw = Self { socket, session: Session::new(Role::Initiator, &[], limits) };
        let Some(Event::Greeting { profiles }) = raw.next().await else { panic!() };
        (raw, profiles)
    }

    pub(crate) async fn start(&mut self, uri: &str, piggyback: &str) -> Event {
        self.session.start(&Profile::new(uri, piggyback)).unwrap();
        self.next().await.unwrap()
    }

    pub(crate) fn send(&mut self, channel: u32, xml: &str) {
        self.session
            .send(channel, format!("Content-Type: application/xml\r\n\r\n{xml}").into())
            .unwrap();
    }

    pub(crate) async fn flush(&mut self) {
        let mut out = Vec::new();
        self.session.poll_output(&mut out);
        self.socket.write_all(&out).await.unwrap();
    }

    /// `None` means that the connection closed.
    pub(crate) async fn next(&mut self) -> Option<Event> {
        loop {
            if let Some(event) = self.session.poll_event().unwrap() {
                return Some(event);
            }
            self.flush().await;
            let mut buffer = [0; 4096];
            let count =
                within(self.socket.read(&mut buffer)).await.ok().filter(|count| *count > 0)?;
            self.session.handle_input(&buffer[..count]);
        }
    }

    /// The next frame's keyword and payload, as text.
    pub(crate) async fn next_text(&mut self) -> String {
        let (keyword, payload) = match self.next().await.unwrap() {
            Event::Message { payload, .. } => ("MSG", payload),
            Event::Reply { reply: beep::Reply::Positive(payload), .. } => ("RPY", payload),
            Event::Reply { reply: beep::Reply::Negative(payload), .. } => ("ERR", payload),
            Event::Reply { reply: beep::Reply::Answer(payload), .. } => ("ANS", payload),
            Event::Reply { reply: beep::Reply::End, .. } => ("NUL", vec![]),
            other => panic!("{other:?}"),
        };
        format!("{keyword} {}", String::from_utf8(payload).unwrap())
    }
}

/// Turns a hang into a failure.
pub(crate) async fn within<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("nothing happened")
}

use std::time::Duration;

use flap_core::client::{Event, Follower};
use flap_core::server::Source;
use flap_core::*;
use tokio::net::TcpStream;
use tokio::sync::mpsc;

use crate::support::*;

enum Break {
    Cut,
    /// Leaves both sockets open, and carries nothing.
    BlackHole,
}

/// Relays one connection at a time to the agent, until told to break it.
async fn relay(agent: &Agent) -> (String, mpsc::Sender<Break>) {
    let ((listener, address), target) = (listen().await, agent.address.clone());
    let (breaker, mut breaks) = mpsc::channel(1);
    tokio::spawn(async move {
        let mut silenced = Vec::new();
        loop {
            let mut near = listener.accept().await.unwrap().0;
            let mut far = TcpStream::connect(&target).await.unwrap();
            tokio::select! {
                biased;
                how = breaks.recv() => silenced.extend(matches!(how, Some(Break::BlackHole)).then_some((near, far))),
                _ = tokio::io::copy_bidirectional(&mut near, &mut far) => {}
            }
        }
    });
    (address.to_string(), breaker)
}

async fn story(follower: &mut Follower, events: usize) -> String {
    let mut told = Vec::new();
    for _ in 0..events {
        told.push(match within(follower.next()).await {
            Event::Connected(_) => "connected".to_owned(),
            Event::SyncStarted { full, .. } => (if full { "full" } else { "partial" }).to_owned(),
            Event::Change(report) => {
                format!(
                    "{}{}",
                    if report.binding.is_attached() { '+' } else { '-' },
                    ip_of(&report)
                )
            }
            Event::Synced => "synced".to_owned(),
            Event::Disconnected { error: Error::TimedOut(_), .. } => "dead".to_owned(),
            Event::Disconnected { .. } => "down".to_owned(),
            other => panic!("{other:?}"),
        });
    }
    told.join(" ")
}

#[tokio::test]
async fn resumes_with_a_partial_sync_and_falls_back_to_a_full_one() {
    let agent = Agent::start(false).await;
    agent.table.put(binding("a", Some("1")));
    let (address, breaker) = relay(&agent).await;
    let mut follower = Follower::new(address, lis());
    assert_eq!(story(&mut follower, 3).await, "connected full +a");
    assert_eq!(follower.position(), None, "an unfinished full sync cannot be resumed");
    agent.table.put(binding("b", Some("2")));
    assert_eq!(story(&mut follower, 2).await, "synced +b");

    breaker.send(Break::Cut).await.unwrap();
    assert_eq!(story(&mut follower, 1).await, "down");
    agent.table.put(binding("a", None));
    assert_eq!(story(&mut follower, 4).await, "connected partial -a synced");

    breaker.send(Break::Cut).await.unwrap();
    *agent.table.horizon.lock().unwrap() = agent.table.head();
    assert_eq!(story(&mut follower, 3).await, "down connected full");
}

#[tokio::test]
async fn a_stored_position_spares_the_full_sync() {
    let agent = Agent::start(false).await;
    agent.table.put(binding("a", Some("1")));
    let position = Position::new(agent.table.head(), None);
    agent.table.put(binding("b", Some("2")));
    let mut follower = Follower::resume(&agent.address, lis(), position);
    assert_eq!(story(&mut follower, 4).await, "connected partial +b synced");
}

#[tokio::test]
async fn a_quiet_link_lives_and_a_silent_one_is_given_up() {
    assert!(lis().dead_after < Duration::from_secs(15));
    let agent = Agent::start(false).await;
    let (address, breaker) = relay(&agent).await;
    let mut config = lis();
    config.dead_after = Duration::from_millis(1500);
    let mut follower = Follower::new(address, config);
    assert_eq!(story(&mut follower, 3).await, "connected full synced");
    assert!(tokio::time::timeout(Duration::from_secs(3), follower.next()).await.is_err());
    breaker.send(Break::BlackHole).await.unwrap();
    assert_eq!(story(&mut follower, 4).await, "dead connected full synced");
}

#[tokio::test]
async fn retries_back_off_up_to_a_limit() {
    let (listener, address) = listen().await;
    tokio::spawn(async move { while listener.accept().await.is_ok() {} });
    let mut config = lis();
    config.max_retry_delay = Duration::from_millis(400);
    let mut follower = Follower::new(address.to_string(), config);
    for longest in [100, 200, 400, 400] {
        let Event::Disconnected { retry_in, .. } = follower.next().await else { panic!() };
        assert!((longest / 2..=longest).contains(&retry_in.as_millis()), "{retry_in:?}");
    }
}

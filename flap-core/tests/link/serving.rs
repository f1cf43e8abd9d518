use flap_core::beep::Event;
use flap_core::client::{Client, FeedEvent};
use flap_core::*;
use tokio::io::AsyncWriteExt;

use crate::support::*;

async fn plain_channel(agent: &Agent, piggyback: &str) -> Raw {
    let (mut raw, _) = Raw::connect(&agent.address).await;
    assert!(matches!(raw.start(PROFILE, piggyback).await, Event::Started { channel: 1, .. }));
    raw
}

fn fill(agent: &Agent, count: u32) {
    for n in 0..count {
        let ip = std::net::Ipv4Addr::from(0x6440_0000 + n).to_string();
        agent.table.put(binding(&ip, Some("port")));
    }
}

fn query(ip: &str) -> String {
    format!("<aq><terminal><ip>{ip}</ip></terminal></aq>")
}

#[tokio::test]
async fn replies_keep_their_order_and_a_bad_message_spares_the_channel() {
    let agent = Agent::start(true).await;
    agent.table.put(binding("192.0.2.1", Some("p1")));
    let mut raw = plain_channel(&agent, "").await;
    let huge = format!("<aq>{}</aq>", " ".repeat(70_000));
    let exchanges = [
        (query("192.0.2.254"), "ERR", "code=\"451\""),
        (query("192.0.2.1"), "RPY", "result=\"200\""),
        ("<aq>".into(), "ERR", "code=\"500\""),
        ("<aqr result='404'/>".into(), "ERR", "code=\"501\""),
        (huge, "ERR", "code=\"554\""),
        (query("192.0.2.2"), "RPY", "result=\"404\""),
    ];
    exchanges.iter().for_each(|(request, ..)| raw.send(1, request));
    for (_, keyword, mark) in exchanges {
        let reply = raw.next_text().await;
        assert!(reply.starts_with(keyword) && reply.contains(mark), "{reply}");
    }
}

#[tokio::test]
async fn a_bad_frame_ends_the_connection() {
    let agent = Agent::start(true).await;
    let mut raw = plain_channel(&agent, "").await;
    raw.socket.write_all(b"MSG 1 0 . 99 0\r\nEND\r\n").await.unwrap();
    assert_eq!(raw.next().await, None);
}

#[tokio::test]
async fn messages_are_self_contained_until_ns_prefix() {
    let agent = Agent::start(true).await;
    let mut raw = plain_channel(&agent, "").await;
    agent.table.put(binding("192.0.2.1", Some("p1")));
    assert!(raw.next_text().await.contains("xmlns:radius=\"urn:x-flap:radius\""));
    raw.send(1, "<ns-prefix xmlns:r='urn:x-flap:radius'/>");
    assert_eq!(raw.next_text().await, "RPY \r\n");
    raw.send(1, "<aq xsi:type='r:aq'><r:terminal><ip>192.0.2.1</ip></r:terminal></aq>");
    let reply = raw.next_text().await;
    assert!(reply.contains("<r:port-id>p1<") && !reply.contains("urn:x-flap:radius"), "{reply}");
}

#[tokio::test]
async fn only_the_first_channel_is_notified_and_it_can_decline() {
    let agent = Agent::start(true).await;
    let mut quiet = plain_channel(&agent, "<ns-prefix x:notify='false'/>").await;
    let mut two = plain_channel(&agent, "").await;
    two.start(PROFILE, "").await;
    agent.table.put(binding("192.0.2.1", Some("p1")));
    assert!(matches!(two.next().await, Some(Event::Message { channel: 1, .. })));
    for (raw, channel) in [(&mut quiet, 1), (&mut two, 3)] {
        raw.send(channel, &query("192.0.2.9"));
        assert!(raw.next_text().await.starts_with("RPY"));
    }
}

#[tokio::test]
async fn a_narrow_window_gets_a_whole_sync_with_what_happened_meanwhile() {
    let agent = Agent::start(true).await;
    agent.table.put(binding("192.0.2.8", None));
    fill(&agent, 2000);
    let mut raw = plain_channel(&agent, "").await;
    raw.send(1, "<sync/>");
    let mut answers = vec![raw.next_text().await];
    agent.table.put(binding("192.0.2.9", None));
    while !answers[answers.len() - 1].starts_with("NUL") {
        answers.push(raw.next_text().await);
    }
    assert_eq!(answers.iter().filter(|answer| answer.starts_with("ANS")).count(), 2001);
    assert!(answers[2000].contains("result=\"201\"") && answers[2000].contains("192.0.2.9"));
    agent.table.put(binding("192.0.2.10", Some("p")));
    assert!(raw.next_text().await.contains("192.0.2.10"), "nothing is sent twice");
}

#[tokio::test]
async fn a_sync_of_one_technology_loses_no_notification_of_another() {
    let agent = Agent::start(true).await;
    fill(&agent, 2000);
    let (_client, mut feed) = Client::subscribe(&agent.address, &lis()).await.unwrap();
    let mut request = SyncRequest::full();
    request.technology = Some(Namespace::RADIUS);
    feed.sync(request).await.unwrap();
    assert!(matches!(feed.next().await, Ok(FeedEvent::Answer(_))));
    let mut other = binding("192.0.2.1", Some("p"));
    other.technology = Namespace::DHCP;
    agent.table.put(other.clone());
    loop {
        if let FeedEvent::Notification(report) = within(feed.next()).await.unwrap() {
            break assert_eq!(report.binding, other);
        }
    }
}

#[tokio::test]
async fn an_unread_stream_delays_neither_queries_nor_another_lis() {
    let agent = Agent::start(false).await;
    let (client, mut stalled) = Client::subscribe(&agent.address, &lis()).await.unwrap();
    fill(&agent, 20_000);
    let mut unread = client.sync(SyncRequest::full()).await.unwrap();
    let other = Client::connect(&agent.address, &lis()).await.unwrap();
    let mut answers = other.sync(SyncRequest::full()).await.unwrap();
    for answers in [&mut answers, &mut unread] {
        let found = client.query(Query::for_address([100, 64, 0, 5].into())).await.unwrap();
        assert_eq!(ip_of(&found.unwrap()), "100.64.0.5");
        let mut count = 0;
        while within(answers.next()).await.transpose().unwrap().is_some() {
            count += 1;
        }
        assert_eq!(count, 20_000);
    }
    for _ in 0..20_000 {
        assert!(matches!(within(stalled.next()).await, Ok(FeedEvent::Notification(_))));
    }
}

#[tokio::test]
async fn one_connection_serves_more_syncs_than_it_has_channels() {
    let agent = Agent::start(false).await;
    let client = Client::connect(&agent.address, &lis()).await.unwrap();
    for _ in 0..300 {
        assert!(client.sync(SyncRequest::full()).await.unwrap().next().await.is_none());
    }
    let mut refused = client.sync(SyncRequest::since(Timestamp::UNIX_EPOCH)).await.unwrap();
    assert!(matches!(refused.next().await, Some(Err(Error::Refused(fault))) if fault.code == 550));
    let other = client.clone();
    client.close().await;
    assert!(matches!(other.query(Query::default()).await, Err(Error::Closed)));
}

#[tokio::test]
async fn a_lis_can_close_its_channel_and_release_the_session() {
    let agent = Agent::start(true).await;
    let mut raw = plain_channel(&agent, "").await;
    for channel in [1, 0] {
        raw.session.close(channel).unwrap();
        assert_eq!(raw.next().await, Some(Event::Closed { channel }));
    }
    assert_eq!(raw.next().await, None);
}

#[tokio::test]
async fn a_full_sync_does_not_swallow_a_departure_that_was_waiting() {
    let agent = Agent::start(true).await;
    let mut raw = plain_channel(&agent, "").await;
    fill(&agent, 2000);
    agent.table.put(binding("192.0.2.9", None));
    raw.send(1, "<sync/>");
    let mut told = String::new();
    while !told.ends_with("NUL ") {
        let text = raw.next_text().await;
        if text.starts_with("MSG") {
            raw.session.reply(1, beep::Reply::Positive(Vec::new())).unwrap();
        }
        told += &text;
    }
    assert!(told.contains("192.0.2.9"));
}

//! A store that a release wrote must open whole in every later one. Never write these files again:
//! add a new pair for a new format.

use flap_capture::Datagram;
use flap_core::server::{Cursor, Source};
use flap_core::{Codec, Message};
use flap_lab::Accounting;
use flap_radius::{Client, Overheard, Secret};
use flap_runtime::{Clock, Settings, Table};

use crate::support::*;

#[test]
fn format_1_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(
        run(std::process::Command::new("tar")
            .args(["-xzf", "tests/data/store-1.tar.gz", "-C"])
            .arg(folder.path()))
        .code,
        0
    );
    let mut settings = Settings::default();
    settings.clock = Clock::new(|| include_str!("../data/store-1.time").trim().parse().unwrap());
    let table = Table::open(&folder.path().join("state"), settings).unwrap();
    // Departures are included from the first change on.
    let first =
        table.read(&mut Cursor::full(table.head()), 1).unwrap()[0].position.clone().unwrap();
    let reports = table.read(&mut Cursor::full(first.seen), usize::MAX).unwrap();
    let expected = include_str!("../data/store-1.xml").lines().map(|line| {
        match Codec::default().decode(line.as_bytes()) {
            Ok(Message::SyncResponse(report)) => (report.binding, report.position.unwrap().seen),
            other => panic!("{other:?}"),
        }
    });
    assert_eq!(
        reports.into_iter().map(|it| (it.binding, it.position.unwrap().seen)).collect::<Vec<_>>(),
        expected.collect::<Vec<_>>()
    );

    // RADIUS's notes too: a bare Stop finds its session, and an ended session stays ended.
    let radius = Overheard::new(
        vec![1813],
        vec![Client::new("127.0.0.0/8".parse().unwrap(), Secret::new(SECRET))],
    );
    let (address, before) = (([127, 0, 0, 1], 1813).into(), table.stats().attached);
    for request in
        [Accounting::stop("dual").nas("bras1"), subscriber("ended", [198, 51, 100, 9], "c9")]
    {
        let datagram = Datagram {
            source: address,
            destination: address,
            payload: request.encode(0, SECRET.as_bytes()).unwrap(),
        };
        radius.handle(&[datagram], &table.sink("radius"));
    }
    table.commit().unwrap();
    assert_eq!(table.stats().attached, before - 2);
}

use std::fs;

use flap_lab::frames::{ethernet, ip_packets, pcap, pcapng};
use flap_lab::{Accounting, Dhcp4};

use crate::support::*;

const START: u32 = 1_000_000_000;

fn frames() -> Vec<(u32, Vec<u8>)> {
    let frame = |source: &str, destination: &str, payload: Vec<u8>| {
        ethernet(
            &ip_packets(source.parse().unwrap(), destination.parse().unwrap(), &payload, 9000)[0],
            2,
        )
    };
    let ack = |server, host: u8, seconds| {
        let ack =
            Dhcp4::new(5, host).giaddr([10, 1, 0, 1]).yiaddr([10, 1, 0, host]).seconds(51, seconds);
        frame(server, "10.1.0.1:67", ack.circuit("\u{1b}[2J").bytes())
    };
    let start = |number, secret: &str| {
        frame(
            "127.0.0.1:5000",
            "127.0.0.9:1813",
            Accounting::subscriber(number).encode(1, secret.as_bytes()).unwrap(),
        )
    };
    vec![
        (START, ack("192.0.2.1:67", 2, 60)),
        (START, ack("192.0.2.1:67", 3, 600)),
        (START + 1, ack("192.0.2.66:67", 4, 600)),
        (START + 2, start(1, SECRET)),
        (START + 3, start(2, "another")),
        (START + 4, frame("192.0.2.1:67", "10.1.0.1:67", vec![2; 50])),
        (START + 100, frame("192.0.2.1:53", "10.1.0.1:53", vec![0; 50])),
    ]
}

fn inspect(file: &[u8], arguments: &str) -> Ran {
    let config = CONFIG
        .replace("[[radius]]\nlisten = \"127.0.0.1:0", "[[radius]]\nlisten = \"127.0.0.9:1813");
    let folder = folder_with(config + "[[relay]]\ninterface = 'none'\nservers = ['192.0.2.1']");
    fs::write(folder.path().join("file"), file).unwrap();
    run(flap()
        .args(["inspect", "file"])
        .args(arguments.split_whitespace())
        .current_dir(folder.path()))
}

fn terminals(ran: &Ran) -> Vec<String> {
    ran.json().iter().map(|event| brief(event).replace("attached ", "")).collect()
}

#[test]
fn it_gives_what_stands_at_the_end_by_the_files_clock() {
    for write in [pcap, pcapng] {
        let ran = inspect(&write(1, &frames()), "--json");
        assert_eq!(terminals(&ran), ["10.1.0.3", "10.1.0.4", "10.0.0.1", "10.0.0.2"]);
        assert_eq!(ran.json()[0]["access"]["expires"], "2001-09-09T01:56:40Z");
    }
    assert!(inspect(&pcap(1, &frames()), "").out.contains("circuit-id=0x1b5b324a"));
}

#[test]
fn a_configuration_limits_whom_it_believes_and_skipped_says_why() {
    let file = pcap(1, &frames());
    assert_eq!(terminals(&inspect(&file, "--json --config agent.toml")), ["10.1.0.3", "10.0.0.1"]);
    let skipped = inspect(&file, "--json --skipped --config agent.toml").json();
    let reasons: Vec<String> = skipped
        .iter()
        .map(|line| format!("{} {}", line["packet"], line["reason"].as_str().unwrap()))
        .collect();
    assert_eq!(reasons, ["3 unlisted_server", "5 bad_authenticator", "6 malformed"]);
}

#[test]
fn a_file_cut_short_gives_what_was_read_and_a_warning() {
    let file = pcap(1, &frames()[..3]);
    let ran = inspect(&file[..file.len() - 9], "--json");
    assert_eq!(terminals(&ran), ["10.1.0.2", "10.1.0.3"]);
    assert!(ran.err.contains("it is cut short; only its first 2 packets were read"), "{ran:?}");
    inspect(b"not a capture at all, but long enough", "")
        .assert_failed(2, "as a pcap, pcapng, snmprec or snmpwalk file");
    inspect(b"", "").assert_failed(2, "as a pcap, pcapng, snmprec or snmpwalk file");
}

use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::model::{Model, NO_ROWS};
use crate::support::*;

#[test]
fn a_lis_that_stops_reading_holds_nobody_up_and_then_catches_up() {
    let (agent, mut model) = (Agent::start(CONFIG), Model::new());
    let [stuck, other] = [(); 2].map(|()| Lis::start(PLAIN, NO_ROWS, &[&agent]));
    stuck.process.signal(Signal::SIGSTOP);
    (0..6).for_each(|_| model.churn(2000, &agent));
    model.check_lis(&other);
    assert!(agent.process.metric("flap_link_lag_seconds") > 0.0);
    stuck.process.signal(Signal::SIGCONT);
    model.check_lis(&stuck);
    wait_until(|| agent.process.metric("flap_link_lag_seconds") == 0.0);
}

#[test]
#[ignore = "needs root and nftables"]
fn a_cut_or_black_holed_link_is_noticed_and_made_good() {
    // A thread's namespace is its children's too, and goes when they all have.
    if nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET).is_err() {
        return skipped("a network namespace needs root").unwrap_or(());
    }
    let sh = |script: &str| assert_eq!(run(Command::new("sh").args(["-ec", script])).err, "");
    sh("ip link set lo up");
    let (agent, mut model) = (Agent::start(CONFIG), Model::new());
    let (mut lis, port) = (Lis::start(PLAIN, NO_ROWS, &[&agent]), agent.address("flap").port());
    for verdict in ["drop", "reject with tcp reset"] {
        model.churn(300, &agent);
        sh(&format!(
            "nft 'table inet cut {{ chain in {{ type filter hook input priority 0; tcp flags rst accept; tcp dport {port} {verdict}; tcp sport {port} {verdict}; }}; }}'"
        ));
        model.churn(300, &agent);
        lis.process.err.wait_for("trying again");
        assert_eq!(lis.locate("192.0.2.1"), "Nowhere");
        sh("nft delete table inet cut");
        model.check_lis(&lis);
    }
    assert!(lis.process.ask("status").out.contains(" 1 full syncs"));
}

#[test]
#[ignore = "needs libfaketime"]
fn a_clock_stepped_either_way_loses_no_change() {
    let folder = folder_with(CONFIG);
    let clock = folder.path().join("clock");
    let set = |offset: &str| {
        fs::write(clock.with_extension("new"), offset)
            .and_then(|()| fs::rename(clock.with_extension("new"), &clock))
            .unwrap()
    };
    let faked = || {
        let mut command = flap();
        command
            .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
            .env("FAKETIME_TIMESTAMP_FILE", &clock);
        command.env("FAKETIME_NO_CACHE", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        command
    };
    set("-400d");
    let (agent, mut model) = (Agent::start_with(faked(), folder), Model::new());
    let mut lis = Lis::start(PLAIN, NO_ROWS, &[&agent]);
    lis.process = launch(faked(), "lis", lis.folder.path());
    assert!(
        agent.process.metric("flap_start_time_seconds")
            < flap_core::Timestamp::now().as_second() as f64 - 3e7,
        "the clock is faked"
    );
    for offset in ["-400d", "-401d", "-398d", "-400d"] {
        set(offset);
        model.churn(100, &agent);
        model.check_agent(&agent, &[]);
        model.check_lis(&lis);
    }
}

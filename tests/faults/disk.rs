use std::fs;
use std::process::Command;
use std::time::Duration;

use crate::model::{Model, NO_ROWS};
use crate::support::*;

fn health(agent: &Agent) -> String {
    http_get(agent.address("admin"), "/healthz", "localhost")
}

/// Sends until the disk stops the answers, looks at the agent, and then lets the disk recover.
fn outlast(mut agent: Agent, cause: &str, fail: impl FnOnce(&Agent), mend: impl FnOnce(&Agent)) {
    let (lis, mut model) = (Lis::start(PLAIN, NO_ROWS, &[&agent]), Model::new());
    model.churn(300, &agent);
    fail(&agent);
    let mut unanswered = Vec::new();
    wait_until(|| {
        let changes =
            if unanswered.is_empty() { model.plan(1000) } else { std::mem::take(&mut unanswered) };
        unanswered = model.send(changes, agent.address("radius"), Duration::from_secs(1));
        health(&agent).contains(cause) && !unanswered.is_empty()
    });
    assert!(health(&agent).contains(" 503 ") && agent.process.metric("flap_store_failing") == 1.0);
    model.check_agent(&agent, &unanswered);
    assert!([0, 1].contains(&agent.run("query --ip 10.0.0.1").code), "queries are still answered");
    mend(&agent);
    model.deliver(unanswered, &agent);
    wait_until(|| health(&agent).contains(" 200 "));
    model.churn(1000, &agent);
    model.check_lis(&lis);
    agent.crash(|_| {});
    model.check_agent(&agent, &[]);
}

#[test]
#[ignore = "needs prlimit"]
fn a_disk_that_refuses_writes_stops_the_answers_until_it_recovers() {
    let mut command = Command::new("sh");
    command.args(["-c", "trap '' XFSZ; exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_flap")]);
    let agent = Agent::start_with(command, folder_with(CONFIG));
    outlast(
        agent,
        "File too large",
        |agent| agent.process.limit("--fsize=0:"),
        |agent| agent.process.limit("--fsize=unlimited:"),
    );
}

#[test]
#[ignore = "needs strace"]
fn a_failing_fsync_stops_the_answers_until_it_recovers() {
    if !is_root() {
        return skipped("attaching strace needs root").unwrap_or(());
    }
    let strace = std::cell::RefCell::new(None);
    let fail = |agent: &Agent| {
        let arguments = format!(
            "-f -o /dev/null -e trace=fdatasync -e inject=fdatasync:error=EIO -p {}",
            agent.process.child.id()
        );
        strace
            .borrow_mut()
            .insert(Process::spawn(Command::new("strace").args(arguments.split(' '))))
            .err
            .wait_for("attached");
    };
    outlast(Agent::start(CONFIG), "Input/output error", fail, |_| {
        strace.take().unwrap().terminate();
    });
}

struct Mounted(tempfile::TempDir);

impl Drop for Mounted {
    fn drop(&mut self) {
        run(Command::new("umount").arg("-l").arg(self.0.path()));
    }
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_stops_the_answers_until_there_is_room() {
    let disk = Mounted(tempfile::tempdir().unwrap());
    if run(Command::new("mount").args(["-t", "tmpfs", "-o", "size=32m", "flap"]).arg(disk.0.path()))
        .code
        != 0
    {
        return skipped("a small disk cannot be mounted").unwrap_or(());
    }
    let (agent, filler) = (
        Agent::start(&CONFIG.replace("\"state\"", &format!("{:?}", disk.0.path().join("state")))),
        disk.0.path().join("filler"),
    );
    outlast(
        agent,
        "No space left",
        |_| assert!(fs::write(&filler, vec![1; 32 << 20]).is_err()),
        |_| fs::remove_file(&filler).unwrap(),
    );
}

#[test]
fn damage_to_any_file_is_reported_or_harmless_and_never_an_empty_table() {
    let (mut agent, mut model) = (Agent::start(CONFIG), Model::new());
    (0..8).for_each(|_| model.churn(2500, &agent));
    agent.process.terminate();
    let sh =
        |script: &str| run(Command::new("sh").args(["-ec", script]).current_dir(&agent.folder)).out;
    let (files, mut refused) = (sh("cp -a state whole; find state -type f -size +0 -size -16M"), 0);
    for file in files.lines() {
        for damage in [
            "rm $F",
            "printf damaged | dd of=$F bs=1 conv=notrunc seek=$(($(stat -c %s $F) / 200))",
        ] {
            let before = sh(&format!(
                "rm -rf state; cp -a whole state; F={file}; {damage}; find state -type f -size +1000k -size -16M | sort"
            ));
            let mut process =
                Process::spawn(flap().args(["agent", "--config"]).arg(agent.path("agent.toml")));
            let mut lines = std::iter::repeat_with(|| process.err.wait_for(""));
            if lines
                .find(|line| line.contains("ready, with") || line.starts_with("flap: "))
                .unwrap()
                .starts_with("flap: ")
            {
                assert_eq!(process.child.wait().unwrap().code(), Some(2));
                assert_eq!(
                    sh("find state -type f -size +1000k -size -16M | sort"),
                    before,
                    "{file}: {damage}: the files are kept"
                );
                refused += 1;
            } else {
                println!("{file}: {damage}: it starts");
                model.check_agent(&Agent::adopt(process), &[]);
            }
        }
    }
    assert!(refused >= 6, "{files}");
}

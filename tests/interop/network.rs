//! A small routed network in namespaces of its own, which nothing can leave.
//!
//!     client c0 -- down0 relay up0 -- br0 server
//!                          asker a0 --/

use std::fs;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::support::*;

pub(crate) const MAC: &str = "02:00:00:00:00:01";
const HOSTS: [&str; 4] = ["client", "relay", "server", "asker"];

pub(crate) struct Network {
    prefix: String,
    pub(crate) folder: tempfile::TempDir,
}

impl Network {
    /// `None` means that the test is skipped, which it has said.
    pub(crate) fn new() -> Option<Self> {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let prefix =
            format!("flap-{}-{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        let network = Self { prefix, folder: tempfile::tempdir().unwrap() };
        if !is_root() {
            return skipped("network namespaces need root");
        }
        for host in HOSTS {
            assert_eq!(run(Command::new("ip").args(["netns", "add", &network.name(host)])).code, 0);
            network.sh(host, "ip link set lo up; sysctl -q net.ipv6.conf.default.accept_dad=0");
        }
        network.cable(("client", "c0"), ("relay", "down0"));
        network.cable(("relay", "up0"), ("server", "port0"));
        network.cable(("asker", "a0"), ("server", "port1"));
        network.sh("client", &format!("ip link set c0 address {MAC}"));
        network.sh("relay", "ip addr add 10.77.1.1/24 dev down0; ip addr add 10.77.0.2/24 dev up0
            ip addr add fd77:1::1/64 dev down0; ip addr add fd77::2/64 dev up0; sysctl -q net.ipv4.ip_forward=1");
        network.sh("server", "ip link add br0 type bridge mcast_snooping 0; ip link set br0 up; ethtool -K br0 tx off
            ip link set port0 master br0; ip link set port1 master br0
            ip addr add 10.77.0.1/24 dev br0; ip addr add fd77::1/64 dev br0; ip route add 10.77.1.0/24 via 10.77.0.2");
        network.sh("asker", "ip addr add 10.77.0.3/24 dev a0; ip addr add fd77::3/64 dev a0");
        // A program that binds to link-local addresses finds none until the kernel has seen the links up.
        for (host, interface) in
            [("client", "c0"), ("relay", "down0"), ("relay", "up0"), ("server", "br0")]
        {
            network.sh(host, &format!("for try in $(seq 100); do ip addr show {interface} | grep -q fe80 && exit; sleep 0.1; done; false"));
        }
        Some(network)
    }

    /// Checksums are filled in, since ISC's programs read frames before the kernel would.
    pub(crate) fn cable(&self, near: (&str, &str), far: (&str, &str)) {
        self.sh(
            near.0,
            &format!(
                "ip link add {} type veth peer name {} netns {}",
                near.1,
                far.1,
                self.name(far.0)
            ),
        );
        for (host, interface) in [near, far] {
            self.sh(host, &format!("ethtool -K {interface} tx off; ip link set {interface} up"));
        }
    }

    pub(crate) fn name(&self, host: &str) -> String {
        format!("{}-{host}", self.prefix)
    }

    pub(crate) fn command(&self, host: &str, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = inside(&self.name(host), words.next().unwrap());
        command.args(words).current_dir(self.folder.path());
        command
    }

    #[track_caller]
    pub(crate) fn sh(&self, host: &str, script: &str) -> String {
        let ran = run(self.command(host, "sh -ec").arg(script));
        assert_eq!(ran.code, 0, "{script}: {ran:?}");
        ran.out
    }

    pub(crate) fn write(&self, name: &str, text: &str) {
        fs::write(self.folder.path().join(name), text).unwrap();
    }

    /// Starts a program that logs to standard error, and waits until it says that it is ready.
    pub(crate) fn start(&self, host: &str, line: &str, ready: &str) -> Process {
        let mut process = Process::spawn(&mut self.command(host, line));
        process.err.wait_for(ready);
        process
    }

    pub(crate) fn agent(&self, host: &str, collectors: &str) -> Agent {
        Agent::start_in(&self.name(host), collectors)
    }

    pub(crate) fn relay4(&self) -> Process {
        self.start(
            "relay",
            "dhcrelay -4 -d --no-pid -a -id down0 -iu up0 10.77.0.1",
            "Socket/fallback",
        )
    }

    pub(crate) fn relay6(&self) -> Process {
        self.start(
            "relay",
            "dhcrelay -6 -d --no-pid -I -l down0 -u fd77::1%up0",
            "Sending on   Socket/down0",
        )
    }

    /// It gets a lease and keeps it. SIGUSR1 renews it, and SIGUSR2 releases it.
    pub(crate) fn client4(&self) -> Process {
        // The stock script would rewrite the machine's resolv.conf.
        self.write("bound", "#!/bin/sh\ntest $1 = bound || exit 0\nip addr add $ip/24 dev c0\nip route add default via 10.77.1.1\necho configured >&2\n");
        self.sh("client", "chmod +x bound");
        self.start("client", "busybox udhcpc -f -i c0 -t 20 -T 1 -s ./bound", "configured")
    }

    /// It gets an address and a prefix.
    pub(crate) fn client6(&self) -> Process {
        self.write("client6.leases", "");
        self.start("client", &format!("{CLIENT6} -d"), "Bound to lease")
    }

    pub(crate) fn release6(&self) {
        self.sh("client", &format!("timeout 20 {CLIENT6} -r"));
    }
}

const CLIENT6: &str =
    "dhclient -6 -N -P -v -D LL -cf /dev/null -sf /bin/true -lf client6.leases --no-pid c0";

impl Drop for Network {
    fn drop(&mut self) {
        for host in HOSTS {
            let _ = Command::new("ip").args(["netns", "delete", &self.name(host)]).output();
        }
    }
}

/// A configuration from the manual, moved to this network's addresses.
pub(crate) fn from_manual(language: &str) -> String {
    let [block] = fenced("docs/dhcp-leasequery.md", language).try_into().unwrap();
    block.replace("192.0.2.", "10.77.0.").replace("2001:db8::", "fd77::")
}

//! The processes under test.

use std::fs;
use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use flap_lab::Accounting;
use tempfile::TempDir;

pub(crate) const SECRET: &str = "benchmark";

pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    child: Child,
    _folder: TempDir,
}

impl Server {
    pub(crate) fn flap(scratch: &Path) -> Result<Self> {
        let (folder, address) = (TempDir::new_in(scratch)?, free_port()?);
        let config = format!(
            "[flap]\nlisten = '127.0.0.1:0'\nplaintext = true\n[[radius]]\nlisten = '{address}'\n\
             [[radius.client]]\naddress = '127.0.0.1'\nsecret = '{SECRET}'\n"
        );
        fs::write(folder.path().join("agent.toml"), config)?;
        let mut command = Command::new(env!("CARGO_BIN_EXE_flap"));
        command.args(["agent", "--config", "agent.toml"]).env("FLAP_LOG", "error");
        Self::start(&mut command, folder, address)?.context("flap is missing")
    }

    pub(crate) fn echo(scratch: &Path) -> Result<Self> {
        let address = free_port()?;
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("--echo").env("ECHO_ADDRESS", address.to_string());
        Self::start(&mut command, TempDir::new_in(scratch)?, address)?
            .context("the benchmark is missing")
    }

    /// It appends each request to a detail file, and never calls fsync.
    pub(crate) fn freeradius(scratch: &Path) -> Result<Option<Self>> {
        let (folder, address) = (TempDir::new_in(scratch)?, free_port()?);
        let (dir, port) = (folder.path().display(), address.port());
        let config = format!(
            "prefix = /usr\nlibdir = /usr/lib/freeradius\nlocalstatedir = {dir}\nlogdir = {dir}\n\
             run_dir = {dir}\npidfile = {dir}/pid\nmax_requests = 262144\nproxy_requests = no\n\
             thread pool {{\n start_servers = 4\n max_servers = 4\n min_spare_servers = 1\n max_spare_servers = 4\n}}\n\
             client load {{\n ipaddr = 127.0.0.1\n secret = {SECRET}\n}}\n\
             modules {{\n detail {{\n  filename = {dir}/detail\n }}\n}}\n\
             server default {{\n listen {{\n  type = acct\n  ipaddr = 127.0.0.1\n  port = {port}\n  recv_buff = 4194304\n }}\n\
             accounting {{\n  detail\n }}\n}}\n"
        );
        fs::write(folder.path().join("radiusd.conf"), config)?;
        let mut command = Command::new("/usr/sbin/freeradius");
        command.args(["-f", "-l", "stdout", "-d"]).arg(folder.path());
        Self::start(&mut command, folder, address)
    }

    /// `None` means that the program is not installed.
    fn start(command: &mut Command, folder: TempDir, address: SocketAddr) -> Result<Option<Self>> {
        let child = match command.current_dir(folder.path()).stdout(Stdio::null()).spawn() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            spawned => spawned?,
        };
        let server = Self { address, child, _folder: folder };
        let probe = Accounting::status(7).nas("probe").encode(0, SECRET.as_bytes())?;
        let (client, mut reply) = (UdpSocket::bind("127.0.0.1:0")?, [0; 4096]);
        client.set_read_timeout(Some(Duration::from_millis(100)))?;
        for _ in 0..100 {
            if client.send_to(&probe, address).and_then(|_| client.recv(&mut reply)).is_ok() {
                return Ok(Some(server));
            }
        }
        bail!("{command:?} does not answer")
    }

    /// User and system time, of all its threads.
    pub(crate) fn cpu_time(&self) -> Result<Duration> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
        let ticks: u64 = fields.skip(11).take(2).map(str::parse::<u64>).sum::<Result<_, _>>()?;
        // Linux reports hundredths of a second here on every common architecture.
        Ok(Duration::from_millis(ticks * 10))
    }

    pub(crate) fn resident_bytes(&self) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let line =
            status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("no VmRSS")?;
        Ok(line.trim().trim_end_matches(" kB").parse::<u64>()? * 1024)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn free_port() -> Result<SocketAddr> {
    Ok(UdpSocket::bind("127.0.0.1:0")?.local_addr()?)
}

/// Sends back each packet's header: the least that any server must do.
pub(crate) fn run_echo() -> Result<()> {
    let (socket, mut packet) = (UdpSocket::bind(std::env::var("ECHO_ADDRESS")?)?, [0; 4096]);
    socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
    loop {
        let (_, sender) = socket.recv_from(&mut packet)?;
        socket.send_to(&packet[..20], sender)?;
    }
}

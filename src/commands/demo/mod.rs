//! A real agent and follower on loopback, with a simulated network around them.

mod cable;
mod story;

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use anyhow::{Context, Result};
use flap_core::client::{Config, Follower};
use flap_core::{Credentials, Key};
use flap_lab::{DhcpServer, Nas, Relay};
use tokio::sync::oneshot;

use super::agent::Prepared;
use super::init::{PRIVATE, create, shell_word};
use crate::config::AgentConfig;
use cable::Cable;
use story::Story;

const IDENTITY: &str = "lis-1";
const AGENT_FILE: &str = r#"
[flap]
listen = "127.0.0.1:0"
[[flap.peer]]
identity = "lis-1"
key-file = "lis-1.key"
[[radius]]
listen = "127.0.0.1:0"
[[radius.client]]
address = "127.0.0.1"
secret-file = "radius.secret"
[[leasequery]]
address = "127.0.0.1:0"
servers = ["DHCP_SERVER"]
bulk = false
fresh = "1ms"
deadline = "2s"
"#;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Stay up afterwards, and print commands to try
    #[arg(long)]
    serve: bool,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let folder = tempfile::Builder::new()
        .prefix("flap-demo-")
        .tempdir()
        .context("cannot make a temporary folder")?;
    let (key, secret) = (Key::generate()?, Key::generate()?.to_hex());
    let dhcp_server = DhcpServer::start(Ipv4Addr::LOCALHOST)?;
    let agent_file = AGENT_FILE.replace("DHCP_SERVER", &dhcp_server.address.to_string());
    for (name, text) in
        [("agent.toml", &agent_file), ("lis-1.key", &key.to_hex()), ("radius.secret", &secret)]
    {
        create(&folder.path().join(name), text, PRIVATE)?;
    }
    let interrupted = super::termination()?;
    let agent = Prepared::new(AgentConfig::load(&folder.path().join("agent.toml"))?).await?;
    let (flap, radius) = (agent.address_of("flap")?, agent.address_of("radius")?);
    let (stop, stopped) = oneshot::channel::<()>();
    let running = tokio::spawn(agent.run(async { drop(stopped.await) }));

    let show = async {
        writeln!(
            io::stdout(),
            "An agent takes RADIUS accounting on {radius}, can ask a DHCP server on {}, and serves FLAP on {flap}.",
            dhcp_server.address
        )?;
        let cable = Cable::to(flap).await?;
        let follower =
            Follower::new(cable.address.to_string(), Config::new(Credentials::new(IDENTITY, key)?));
        Story::new(Nas::new(radius, &secret)?, Relay::new(dhcp_server.address)?, follower, cable)
            .tell()
            .await?;
        if args.serve {
            print_commands(folder.path(), flap, radius)?;
            std::future::pending::<()>().await;
        }
        anyhow::Ok(())
    };
    let shown = tokio::select! {
        shown = show => shown,
        () = interrupted => Ok(()),
    };
    drop(stop);
    running.await??;
    shown
}

fn print_commands(folder: &Path, flap: SocketAddr, radius: SocketAddr) -> io::Result<()> {
    let program = shell_word(&std::env::current_exe()?);
    let link = format!(
        "{flap} --identity {IDENTITY} --key-file {}",
        shell_word(&folder.join("lis-1.key"))
    );
    let secret = shell_word(&folder.join("radius.secret"));
    writeln!(
        io::stdout(),
        "\nThe agent stays up until Ctrl-C. In another terminal, try:\n  \
         {program} sync {link}\n  \
         {program} query {link} --ip 198.51.100.7\n  \
         {program} watch {link}\n  \
         echo 'Acct-Status-Type=Start, Acct-Session-Id=mine, NAS-Identifier=bras1, NAS-Port-Id=ge-9, \
         Framed-IP-Address=198.51.100.99' | radclient -S {secret} {radius} acct"
    )
}

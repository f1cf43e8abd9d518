use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use flap_core::server;
use flap_runtime::{Agent, Table};
use tokio::net::TcpListener;

use crate::config::AgentConfig;
use crate::{admin, collectors};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration file. `flap init` writes one
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Check the file and the secrets that it names, then exit
    #[arg(long)]
    check: bool,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let config = AgentConfig::load(&args.config)?;
    if args.check {
        return Ok(writeln!(io::stdout(), "{} is valid", args.config.display())?);
    }
    let stop = super::termination()?;
    Prepared::new(config).await?.run(stop).await?;
    tracing::info!("stopped");
    Ok(())
}

/// An agent with its table loaded and its sockets open.
pub(super) struct Prepared {
    agent: Agent,
    table: Table,
    server: server::Config,
    flap: TcpListener,
    admin: Option<TcpListener>,
    listening: Vec<(&'static str, SocketAddr)>,
}

impl Prepared {
    pub(super) async fn new(config: AgentConfig) -> Result<Self> {
        let table = Table::open(&config.state_dir, config.table.clone())?;
        let mut agent = Agent::new(table.clone());
        let mut listening = collectors::add_all(&mut agent, &config).await?;
        if agent.is_empty() {
            tracing::warn!("no collector is configured, so nothing new will be learnt");
        }
        let mut listen = async |name, address| {
            let listener = TcpListener::bind(address).await;
            let listener =
                listener.with_context(|| format!("cannot listen on {address}, for [{name}]"))?;
            listening.push((name, listener.local_addr()?));
            anyhow::Ok(listener)
        };
        let flap = listen("flap", config.listen).await?;
        let admin = match config.admin {
            Some(address) => Some(listen("admin", address).await?),
            None => None,
        };
        Ok(Self { agent, table, server: config.server, flap, admin, listening })
    }

    pub(super) fn address_of(&self, service: &str) -> Result<SocketAddr> {
        let found = self.listening.iter().find(|(name, _)| *name == service);
        found.map(|(_, address)| *address).with_context(|| format!("{service} is not listening"))
    }

    pub(super) async fn run(self, stop: impl Future<Output = ()>) -> Result<()> {
        for (service, address) in &self.listening {
            tracing::info!("{service} listens on {address}");
        }
        if self.server.plaintext {
            tracing::warn!("plaintext = true: anyone who can connect can read the table");
        }
        tracing::info!("ready, with {} bindings", self.table.stats().attached);
        let admin = self.admin.map(|listener| tokio::spawn(admin::serve(listener, self.table)));
        let outcome = self.agent.run(self.flap, self.server, stop).await;
        admin.inspect(|task| task.abort());
        Ok(outcome?)
    }
}

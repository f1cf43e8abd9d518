use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use flap_core::server;
use flap_runtime::{Agent, Table};
use tokio::net::TcpListener;

use crate::config::AgentConfig;
use crate::listening::Listening;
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
    pub(super) listening: Listening,
}

impl Prepared {
    pub(super) async fn new(config: AgentConfig) -> Result<Self> {
        let table = Table::open(&config.state_dir, config.table.clone())?;
        let mut agent = Agent::new(table.clone());
        let mut listening = Listening(collectors::add_all(&mut agent, &config).await?);
        if agent.is_empty() {
            tracing::warn!("no collector is configured, so nothing new will be learnt");
        }
        let flap = listening.bind("flap", config.listen).await?;
        let admin = match config.admin {
            Some(address) => Some(listening.bind("admin", address).await?),
            None => None,
        };
        Ok(Self { agent, table, server: config.server, flap, admin, listening })
    }

    pub(super) async fn run(self, stop: impl Future<Output = ()>) -> Result<()> {
        self.listening.log();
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

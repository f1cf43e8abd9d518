use std::io::{self, Write};
use std::sync::Arc;

use anyhow::Result;
use flap_core::server::Control;
use flap_runtime::{Agent, Table};
use tokio::net::TcpListener;

use super::server::Args;
use crate::admin::{Admin, AgentView, Node};
use crate::collectors::Collectors;
use crate::config::AgentConfig;
use crate::lifecycle::Signals;
use crate::listening::Listening;

pub(crate) async fn run(args: Args) -> Result<()> {
    let signals = (!args.check).then(Signals::catch).transpose()?;
    let config = AgentConfig::load(&args.config)?;
    let Some(signals) = signals else {
        return Ok(writeln!(io::stdout(), "{} is valid", args.config.display())?);
    };
    let fixed = config.fixed();
    let agent = Prepared::new(config).await?;
    let (admin, control, collectors) =
        (agent.admin.clone(), agent.control.clone(), agent.collectors.clone());
    let reload = move || {
        let new = AgentConfig::load(&args.config)?;
        let mut unapplied: Vec<_> = fixed
            .iter()
            .zip(new.fixed())
            .filter(|(old, new)| *old != new)
            .map(|(_, (name, _))| name)
            .collect();
        unapplied.extend(collectors.reload(&new));
        unapplied.extend((!admin.reconfigure(new.admin)).then_some("[admin] listen"));
        control.set_peers(new.server.peers);
        Ok(unapplied)
    };
    let stop = signals.attend(agent.admin.clone(), Arc::new(reload));
    agent.run(stop).await?;
    tracing::info!("stopped");
    Ok(())
}

/// An agent with its table loaded and its sockets open.
pub(super) struct Prepared {
    agent: Agent,
    control: Control,
    collectors: Collectors,
    admin: Arc<Admin>,
    flap: TcpListener,
    admin_listener: Option<TcpListener>,
    pub(super) listening: Listening,
}

impl Prepared {
    pub(super) async fn new(config: AgentConfig) -> Result<Self> {
        let table = Table::open(&config.state_dir, config.table.clone())?;
        let (mut agent, mut listening) = (Agent::new(table.clone()), Listening::default());
        let collectors = Collectors::open(&config, &mut listening).await?;
        collectors.all.iter().cloned().for_each(|collector| agent.add(collector));
        if agent.is_empty() {
            tracing::warn!("no collector is configured, so nothing new will be learnt");
        }
        if config.server.plaintext {
            tracing::warn!("plaintext = true: anyone who can connect can read the table");
        }
        let flap = listening.bind("flap", config.listen).await?;
        let admin_listener = listening.bind_admin(config.admin.as_ref()).await?;
        let control = Control::from(config.server);
        let view =
            AgentView { table, control: control.clone(), collectors: collectors.all.clone() };
        Ok(Self {
            agent,
            control,
            collectors,
            admin: Admin::new(Node::Agent(view), config.admin),
            flap,
            admin_listener,
            listening,
        })
    }

    pub(super) async fn run(self, stop: impl Future<Output = ()>) -> Result<()> {
        self.listening.log();
        tracing::info!("ready, with {} bindings", self.admin.status().bindings);
        Ok(self
            .admin
            .serve_during(self.admin_listener, self.agent.run(self.flap, self.control, stop))
            .await?)
    }
}

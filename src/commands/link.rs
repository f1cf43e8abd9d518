//! The arguments that say how to reach an agent.

use std::path::PathBuf;

use anyhow::{Context, Result};
use flap_core::client::{Client, Config};
use flap_core::{Credentials, Namespace};
use flap_extensions::TECHNOLOGIES;

use crate::config::{Host, read_key};

#[derive(clap::Args)]
pub(crate) struct Link {
    /// The agent. The port is 7399 if left out
    #[arg(value_name = "HOST:PORT", value_parser = |text: &str| Host::try_from(text.to_owned()).map(|host| host.0))]
    pub(super) address: String,
    /// The identity under which the agent knows the key
    #[arg(long, value_name = "ID", requires = "key_file", required_unless_present = "plaintext")]
    identity: Option<String>,
    /// A file with the pre-shared key in hex
    #[arg(long, value_name = "FILE", requires = "identity")]
    key_file: Option<PathBuf>,
    /// Use no TLS. The agent must allow this
    #[arg(long, conflicts_with_all = ["identity", "key_file"])]
    plaintext: bool,
}

impl Link {
    pub(super) fn config(&self) -> Result<Config> {
        Ok(match self.identity.as_ref().zip(self.key_file.as_ref()) {
            Some((identity, key_file)) => {
                Config::new(Credentials::new(identity, read_key(key_file)?)?)
            }
            None => Config::plaintext(),
        })
    }

    pub(super) async fn connect(&self) -> Result<Client> {
        Client::connect(&self.address, &self.config()?).await.with_context(|| self.failure())
    }

    pub(super) fn failure(&self) -> String {
        format!("cannot connect to {}", self.address)
    }
}

pub(super) fn technology(text: &str) -> Result<Namespace, &'static str> {
    match TECHNOLOGIES.iter().find(|known| known.standard_prefix() == Some(text)) {
        Some(known) => Ok(known.clone()),
        None if text.contains(':') => Ok(Namespace::new(text)),
        None => Err("expected radius, dhcp, dhcp6, enet, arp, or a namespace URI"),
    }
}

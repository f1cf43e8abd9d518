//! The addresses that a server has bound.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use tokio::net::TcpListener;

use crate::config::AdminConfig;

#[derive(Clone, Default)]
pub(crate) struct Listening(pub(crate) Vec<(&'static str, SocketAddr)>);

impl Listening {
    pub(crate) async fn bind(
        &mut self,
        section: &'static str,
        address: SocketAddr,
    ) -> Result<TcpListener> {
        let listener = TcpListener::bind(address).await;
        let listener =
            listener.with_context(|| format!("cannot listen on {address}, for [{section}]"))?;
        self.0.push((section, listener.local_addr()?));
        Ok(listener)
    }

    pub(crate) async fn bind_admin(
        &mut self,
        config: Option<&AdminConfig>,
    ) -> Result<Option<TcpListener>> {
        let Some(config) = config else { return Ok(None) };
        self.bind("admin", config.listen).await.map(Some)
    }

    pub(crate) fn of(&self, service: &str) -> Result<SocketAddr> {
        let found = self.0.iter().find(|(name, _)| *name == service);
        found.map(|(_, address)| *address).with_context(|| format!("{service} is not listening"))
    }

    pub(crate) fn log(&self) {
        for (service, address) in &self.0 {
            tracing::info!("{service} listens on {address}");
        }
    }
}

//! The one list of collectors.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context;
use flap_radius::RadiusCollector;
use flap_runtime::Agent;

use crate::config::AgentConfig;

/// Opens each collector's sockets. Gives each one's name and address, where it has one.
pub(crate) fn add_all(
    agent: &mut Agent,
    config: &AgentConfig,
) -> anyhow::Result<Vec<(&'static str, SocketAddr)>> {
    let mut listening = Vec::new();
    for radius in &config.radius {
        let collector = RadiusCollector::bind(radius.listen, radius.clients.clone())
            .with_context(|| format!("cannot listen for RADIUS on {}", radius.listen))?;
        listening.push(("radius", collector.local_addr()?));
        agent.add(Arc::new(collector));
    }
    Ok(listening)
}

//! The one list of collectors.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, Result};
use flap_capture::Datagram;
use flap_dhcp::{Feed, FeedCollector, FeedSettings, LeasequeryCollector};
use flap_radius::{Client, Overheard, PassiveCollector, RadiusCollector, Secret};
use flap_runtime::{Agent, Table};
use flap_snmp::SnmpCollector;
use ipnet::IpNet;

use crate::config::{AgentConfig, RadiusInput};

/// Opens each collector's sockets. Gives the name and address of each that listens.
pub(crate) async fn add_all(
    agent: &mut Agent,
    config: &AgentConfig,
) -> Result<Vec<(&'static str, SocketAddr)>> {
    let mut listening = Vec::new();
    let capturing = |what: &str, interface: &str| {
        tracing::info!("{what} is captured on {interface}");
    };
    for radius in &config.radius {
        match &radius.input {
            RadiusInput::Listen(address) => {
                let collector = RadiusCollector::bind(*address, radius.clients.clone());
                let collector =
                    collector.with_context(|| format!("cannot listen for RADIUS on {address}"))?;
                listening.push(("radius", collector.local_addr()?));
                agent.add(Arc::new(collector));
            }
            RadiusInput::Capture { interface, promiscuous, ports } => {
                let collector = PassiveCollector::open(
                    interface,
                    *promiscuous,
                    ports.clone(),
                    radius.clients.clone(),
                );
                agent.add(Arc::new(
                    collector.with_context(|| format!("cannot capture RADIUS on {interface}"))?,
                ));
                capturing("RADIUS", interface);
            }
        }
    }
    for relay in &config.relay {
        let collector =
            FeedCollector::open(&relay.interface, relay.promiscuous, relay.settings.clone());
        agent.add(Arc::new(
            collector.with_context(|| format!("cannot capture DHCP on {}", relay.interface))?,
        ));
        capturing("DHCP", &relay.interface);
    }
    for settings in &config.leasequery {
        let address = settings.address;
        let hint = "it must be this host's, and a port below 1024 needs CAP_NET_BIND_SERVICE";
        let collector = LeasequeryCollector::bind(settings.clone());
        agent.add(Arc::new(
            collector
                .with_context(|| format!("cannot send leasequeries from {address} ({hint})"))?,
        ));
    }
    if !config.snmp.devices.is_empty() {
        let collector = SnmpCollector::bind(config.snmp.devices.clone(), &config.snmp.traps).await;
        let collector =
            collector.context("cannot listen for traps (port 162 needs CAP_NET_BIND_SERVICE)")?;
        listening.extend(collector.trap_addresses().into_iter().map(|address| ("traps", address)));
        agent.add(Arc::new(collector));
    }
    Ok(listening)
}

/// The collectors without their I/O, for a capture file.
pub(crate) struct Offline {
    feeds: Vec<Feed>,
    radius: Vec<Overheard>,
}

impl Offline {
    pub(crate) fn believing_all(layer2_relay: bool) -> Self {
        let anywhere = [IpAddr::from(Ipv4Addr::UNSPECIFIED), Ipv6Addr::UNSPECIFIED.into()]
            .map(|ip| IpNet::new_assert(ip, 0));
        let mut settings = FeedSettings::default();
        (settings.servers, settings.layer2_relay, settings.leasequery_replies) =
            (anywhere.into(), layer2_relay, true);
        let clients = anywhere.map(|network| {
            let mut client = Client::new(network, Secret::new(""));
            client.check_authenticator = false;
            client
        });
        Self {
            feeds: vec![Feed::new(settings)],
            radius: vec![Overheard::new(Vec::new(), clients.into())],
        }
    }

    pub(crate) fn configured(config: &AgentConfig) -> Self {
        let asked = config.leasequery.iter().map(|leasequery| {
            let mut settings = FeedSettings::default();
            settings.servers = leasequery.servers.iter().map(|server| server.ip().into()).collect();
            settings.naming.clone_from(&leasequery.naming);
            settings
        });
        // A feed reads leasequery replies too, and knows better which relays to trust.
        let asked = asked.filter(|_| config.relay.is_empty());
        let feeds = config.relay.iter().map(|relay| relay.settings.clone()).chain(asked).map(
            |mut settings| {
                settings.leasequery_replies = true;
                Feed::new(settings)
            },
        );
        let radius = config.radius.iter().map(|radius| {
            let ports = match &radius.input {
                RadiusInput::Listen(address) => vec![address.port()],
                RadiusInput::Capture { ports, .. } => ports.clone(),
            };
            Overheard::new(ports, radius.clients.clone())
        });
        Self { feeds: feeds.collect(), radius: radius.collect() }
    }

    pub(crate) fn handle(&mut self, datagram: Datagram, table: &Table) -> Result<()> {
        let datagrams = [datagram];
        let mut wanted = false;
        for feed in self.feeds.iter_mut().filter(|feed| feed.wants(&datagrams[0])) {
            feed.handle(&datagrams, &table.sink("dhcp"));
            wanted = true;
        }
        for radius in self.radius.iter().filter(|radius| radius.wants(&datagrams[0])) {
            radius.handle(&datagrams, &table.sink("radius"));
            wanted = true;
        }
        if wanted {
            table.commit()?;
        }
        Ok(())
    }
}

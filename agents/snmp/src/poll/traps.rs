//! Traps and informs. One only prompts a poll, so any community will do.

use std::io;
use std::net::{IpAddr, SocketAddr};

use async_snmp::{AuthoritativeEngine, NotificationReceiver};

use crate::Device;
use crate::settings::Secret;

const LINK_DOWN: &[u32] = &[1, 3, 6, 1, 6, 3, 1, 1, 5, 3];
const LINK_UP: &[u32] = &[1, 3, 6, 1, 6, 3, 1, 1, 5, 4];
const CISCO_MAC_NOTIFICATIONS: &[u32] = &[1, 3, 6, 1, 4, 1, 9, 9, 215, 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trap {
    LinkUp,
    Change,
    Other,
}

pub(crate) struct Traps(NotificationReceiver);

impl Traps {
    /// SNMPv3 traps are read with the users that poll these devices.
    pub(crate) async fn bind(address: SocketAddr, devices: &[Device]) -> io::Result<Self> {
        let engine = async_snmp::generate_engine_id()
            .and_then(|id| AuthoritativeEngine::install(id, |_| Ok::<(), io::Error>(())))
            .map_err(io::Error::other)?;
        let mut builder = NotificationReceiver::builder()
            .bind(address.to_string())
            .authoritative_engine(engine)
            .accept_all_notifications();
        for device in devices {
            let Secret::User(user) = &device.credentials.0 else { continue };
            let with_keys = |base: async_snmp::UsmUser| match user.keys.clone() {
                Some(keys) => base.with_master_keys(keys),
                None => Ok(base),
            };
            builder = builder.usm_user(user.name.clone(), with_keys).map_err(io::Error::other)?;
        }
        builder.build().await.map(Self).map_err(|error| match *error {
            async_snmp::Error::Network { source, .. } => source,
            other => io::Error::other(other),
        })
    }

    pub(crate) fn local_addr(&self) -> SocketAddr {
        self.0.local_addr()
    }

    pub(crate) async fn next(&self) -> io::Result<(IpAddr, Trap)> {
        let received = self.0.recv().await.map_err(io::Error::other)?;
        let trap = match received.notification.trap_oid().as_ref().map(|oid| oid.arcs()) {
            Ok(LINK_UP) => Trap::LinkUp,
            Ok(oid) if oid == LINK_DOWN || oid.starts_with(CISCO_MAC_NOTIFICATIONS) => Trap::Change,
            _ => Trap::Other,
        };
        Ok((received.source.ip().to_canonical(), trap))
    }
}

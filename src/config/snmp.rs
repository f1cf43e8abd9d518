//! The `[[snmp]]` sections.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result};
use flap_snmp::{Credentials, Device};
use serde::Deserialize;
use toml::Spanned;

use super::credentials::{self, with_credentials};
use super::source::Source;
use super::switch_list;
use super::values::{Endpoint, Listen, Name, Period, SecretText};

pub(crate) const SNMP_PORT: u16 = 161;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct SnmpSection {
    interval: Option<Period>,
    timeout: Option<Period>,
    retries: Option<u8>,
    deadline: Option<Period>,
    hold: Option<Period>,
    keep: Option<Period>,
    prompt_gap: Option<Period>,
    max_addresses: Option<NonZeroUsize>,
    realm: Option<Name>,
    trap_listen: Option<Listen>,
    switches_file: Option<Spanned<PathBuf>>,
    #[serde(default)]
    credentials: BTreeMap<String, Spanned<CredentialsSection>>,
    #[serde(default)]
    switch: Vec<Spanned<DeviceSection>>,
    #[serde(default)]
    router: Vec<Spanned<DeviceSection>>,
}

with_credentials! {
    struct CredentialsSection {}
}

with_credentials! {
    struct DeviceSection {
        address: Endpoint,
        name: Option<Name>,
        credentials: Option<Spanned<String>>,
        router: Option<bool>,
        uplink: Option<Vec<Name>>,
        edge: Option<Vec<Name>>,
        max_addresses: Option<NonZeroUsize>,
    }
}

/// All the sections together. They are one fleet, so that no two fight over a MAC.
#[derive(Default)]
pub(crate) struct Snmp {
    pub(crate) devices: Vec<Device>,
    pub(crate) traps: Vec<SocketAddr>,
    /// Every section's named sets, for `flap probe`.
    pub(crate) sets: Sets,
}

#[derive(Default)]
pub(crate) struct Sets(BTreeMap<String, Credentials>);

impl Sets {
    /// With no name: the only set, or the one called `default`.
    pub(crate) fn find(&self, name: Option<&str>) -> Result<Credentials, String> {
        let only = self.0.values().next().filter(|_| self.0.len() == 1);
        let found = match name {
            Some(name) => self
                .0
                .get(name)
                .or_else(|| Some(self.0.iter().find(|it| it.0.eq_ignore_ascii_case(name))?.1)),
            None => only.or(self.0.get("default")),
        };
        let names = self.0.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
        // What was given may be a community, put in the wrong place.
        found.cloned().ok_or_else(|| match name {
            _ if self.0.is_empty() => {
                "it needs a `community`, a `user`, or an [snmp.credentials.NAME] set".to_owned()
            }
            Some(_) => format!("`credentials` is none of these sets: {names}"),
            None => format!("it needs `credentials`, which is one of: {names}"),
        })
    }
}

impl Snmp {
    /// A device that is listed as a switch and as a router is polled once.
    pub(super) fn add(&mut self, new: Device) -> Result<(), String> {
        let form = |name: &String| flap_extensions::enet::comparable_port_name(name);
        if let Some(port) = new
            .rules
            .edges
            .iter()
            .find(|edge| new.rules.uplinks.iter().any(|it| form(it) == form(edge)))
        {
            return Err(format!("the port {port:?} is both an uplink and an edge"));
        }
        let is_same = |old: &&mut Device| {
            (old.address, &old.realm, &old.credentials)
                == (new.address, &new.realm, &new.credentials)
        };
        match self.devices.iter_mut().find(is_same) {
            None => self.devices.push(new),
            Some(old) if old.is_switch && !old.is_router && !new.is_switch => old.is_router = true,
            Some(old) if !old.is_switch && new.is_switch => {
                *old = new;
                old.is_router = true;
            }
            Some(_) => return Err(format!("{} is listed twice", new.address)),
        }
        Ok(())
    }
}

pub(super) fn check(sections: Vec<Spanned<SnmpSection>>, source: &Source) -> Result<Snmp> {
    let mut snmp = Snmp::default();
    for section in sections {
        let span = section.span();
        section.into_inner().check(span, &mut snmp, source)?;
    }
    Ok(snmp)
}

impl SnmpSection {
    fn check(mut self, span: Range<usize>, snmp: &mut Snmp, source: &Source) -> Result<()> {
        if self.switch.is_empty() && self.router.is_empty() && self.switches_file.is_none() {
            return Err(source.error(
                span,
                "nothing would be polled: add an [[snmp.switch]] or a `switches-file`",
            ));
        }
        let mut sets = Sets::default();
        for (name, set) in std::mem::take(&mut self.credentials) {
            let span = set.span();
            let set =
                credentials::check(set.into_inner().take_credentials(), span.clone(), source)?;
            sets.0.insert(
                name,
                set.ok_or_else(|| source.error(span, "a set needs a `community` or a `user`"))?,
            );
        }
        let switches = std::mem::take(&mut self.switch).into_iter().map(|switch| (switch, true));
        for (section, is_switch) in
            switches.chain(std::mem::take(&mut self.router).into_iter().map(|it| (it, false)))
        {
            let (span, mut section) = (section.span(), section.into_inner());
            let inline = credentials::check(section.take_credentials(), span.clone(), source)?;
            let credentials = match (inline, &section.credentials) {
                (Some(inline), None) => Ok(inline),
                (Some(_), Some(_)) => {
                    Err("give `credentials` or a community or user, not both".to_owned())
                }
                (None, name) => sets.find(name.as_ref().map(|name| name.get_ref().as_str())),
            };
            let at = section.credentials.as_ref().map_or(span.clone(), Spanned::span);
            let mut device = self.device(
                section.address.or_port(|_| SNMP_PORT),
                credentials.map_err(|cause| source.error(at, cause))?,
            );
            let names =
                |names: Option<Vec<Name>>| names.into_iter().flatten().map(|name| name.0).collect();
            (device.name, device.is_switch) = (section.name.map(|name| name.0), is_switch);
            device.is_router = !is_switch || section.router == Some(true);
            (device.rules.uplinks, device.rules.edges) =
                (names(section.uplink), names(section.edge));
            device.rules.max_addresses =
                section.max_addresses.map_or(device.rules.max_addresses, NonZeroUsize::get);
            snmp.add(device).map_err(|cause| source.error(span, cause))?;
        }
        if let Some(file) = &self.switches_file {
            let path = source.resolve(file.get_ref());
            let read = switch_list::read(
                &path,
                &sets,
                &|address, credentials| self.device(address, credentials),
                snmp,
            );
            read.with_context(|| path.display().to_string())?;
        }
        snmp.traps.extend(
            self.trap_listen.map(|listen| listen.0).filter(|address| !snmp.traps.contains(address)),
        );
        snmp.sets.0.append(&mut sets.0);
        Ok(())
    }

    fn device(&self, address: SocketAddr, credentials: Credentials) -> Device {
        let mut device = Device::new(address, credentials);
        for (given, setting) in [
            (self.interval, &mut device.interval),
            (self.timeout, &mut device.timeout),
            (self.deadline, &mut device.deadline),
            (self.hold, &mut device.hold),
            (self.keep, &mut device.keep),
            (self.prompt_gap, &mut device.prompt_gap),
        ] {
            *setting = given.map_or(*setting, |period| period.0);
        }
        device.retries = self.retries.unwrap_or(device.retries);
        device.realm = self.realm.clone().map(|name| name.0);
        device.rules.max_addresses =
            self.max_addresses.map_or(device.rules.max_addresses, NonZeroUsize::get);
        device
    }
}

//! The `[[radius]]` sections.

use std::net::SocketAddr;
use std::num::NonZeroU8;
use std::path::PathBuf;

use anyhow::Result;
use flap_radius::{Client, L2tpEnd, ResetScope, Secret, SessionFormat};
use serde::Deserialize;
use toml::Spanned;

use super::source::Source;
use super::values::{Listen, Name, Network, Period, SecretText};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct RadiusSection {
    listen: Spanned<Listen>,
    realm: Option<Name>,
    #[serde(default)]
    client: Vec<Spanned<ClientSection>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct ClientSection {
    address: Spanned<Network>,
    secret: Option<Spanned<SecretText>>,
    secret_file: Option<Spanned<PathBuf>>,
    realm: Option<Name>,
    nas: Option<Spanned<Vec<Name>>>,
    #[serde(default)]
    report_user: bool,
    interim_interval: Option<Spanned<Period>>,
    missed_interims: Option<Spanned<NonZeroU8>>,
    lifetime: Option<Spanned<Period>>,
    clock_tolerance: Option<Period>,
    accounting_on: Option<AccountingOn>,
    l2tp_end: Option<End>,
    l2tp_session: Option<Form>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum AccountingOn {
    Nas,
    CalledStation,
    Ssid,
    Sender,
    Ignore,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum End {
    Auto,
    Lac,
    Lns,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Form {
    Decimal,
    Hex,
    Binary,
}

pub(crate) struct Radius {
    pub(crate) listen: SocketAddr,
    pub(crate) clients: Vec<Client>,
}

pub(super) fn check(sections: Vec<Spanned<RadiusSection>>, source: &Source) -> Result<Vec<Radius>> {
    let addresses = sections.iter().map(|section| &section.get_ref().listen);
    let addresses = addresses.map(|listen| (listen.span(), listen.get_ref().0));
    source.check_distinct("the address", addresses.filter(|(_, address)| address.port() != 0))?;
    sections.into_iter().map(|section| RadiusSection::check(section, source)).collect()
}

impl RadiusSection {
    fn check(section: Spanned<Self>, source: &Source) -> Result<Radius> {
        let (span, section) = (section.span(), section.into_inner());
        if section.client.is_empty() {
            return Err(
                source.error(span, "every packet would be dropped: add a [[radius.client]]")
            );
        }
        let addresses = section.client.iter().map(|client| &client.get_ref().address);
        source.check_distinct(
            "the client",
            addresses.map(|address| (address.span(), address.get_ref().0)),
        )?;
        let clients = section
            .client
            .into_iter()
            .map(|client| ClientSection::check(client, &section.realm, source));
        Ok(Radius {
            listen: section.listen.into_inner().0,
            clients: clients.collect::<Result<_>>()?,
        })
    }
}

impl ClientSection {
    fn check(section: Spanned<Self>, realm: &Option<Name>, source: &Source) -> Result<Client> {
        let (span, section) = (section.span(), section.into_inner());
        let secret = source.password(span, "secret", section.secret, section.secret_file)?;
        let mut client =
            Client::new(section.address.into_inner().0, Secret::new(secret.as_bytes()));
        client.realm = section.realm.or_else(|| realm.clone()).map(|name| name.0);
        if let Some(nases) = section.nas {
            if nases.get_ref().is_empty() {
                return Err(
                    source.error(nases.span(), "the list is empty; leave it out to allow any NAS")
                );
            }
            client.nases = nases.into_inner().into_iter().map(|name| name.0).collect();
        }
        let whole_seconds = |period: Spanned<Period>| match period.get_ref().0 {
            short if short.as_secs() == 0 => {
                Err(source.error(period.span(), "the shortest is \"1s\""))
            }
            long_enough => Ok(long_enough),
        };
        client.report_user = section.report_user;
        client.interim_interval = section.interim_interval.map(whole_seconds).transpose()?;
        client.lifetime = section.lifetime.map_or(Ok(client.lifetime), whole_seconds)?;
        client.clock_tolerance =
            section.clock_tolerance.map_or(client.clock_tolerance, |period| period.0);
        if let Some(missed) = section.missed_interims {
            if missed.get_ref().get() < 2 {
                return Err(source.error(
                    missed.span(),
                    "with fewer than 2, bindings expire as their update is due",
                ));
            }
            client.missed_interims = missed.into_inner().get().into();
        }
        client.reset_scope = match section.accounting_on {
            None | Some(AccountingOn::Nas) => ResetScope::Nas,
            Some(AccountingOn::CalledStation) => ResetScope::CalledStation,
            Some(AccountingOn::Ssid) => ResetScope::Ssid,
            Some(AccountingOn::Sender) => ResetScope::Sender,
            Some(AccountingOn::Ignore) => ResetScope::Nothing,
        };
        client.l2tp_end = match section.l2tp_end {
            None | Some(End::Auto) => L2tpEnd::Auto,
            Some(End::Lac) => L2tpEnd::Lac,
            Some(End::Lns) => L2tpEnd::Lns,
        };
        client.l2tp_session = match section.l2tp_session {
            None | Some(Form::Decimal) => SessionFormat::Decimal,
            Some(Form::Hex) => SessionFormat::Hex,
            Some(Form::Binary) => SessionFormat::Binary,
        };
        Ok(client)
    }
}

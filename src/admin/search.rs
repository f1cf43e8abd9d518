//! What is to be explained.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use flap_extensions::Mac;

#[derive(Clone, Copy)]
pub(crate) enum Terminal {
    Address(IpAddr, Option<u16>),
    Mac(Mac),
}

impl FromStr for Terminal {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let address = text.parse().map(|ip: IpAddr| Self::Address(ip.to_canonical(), None));
        let address = address.or_else(|_| {
            text.parse()
                .map(|it: SocketAddr| Self::Address(it.ip().to_canonical(), Some(it.port())))
        });
        let terminal = address.ok().or_else(|| text.parse().ok().map(Self::Mac));
        terminal.ok_or_else(|| {
            "give an IP address, an address and port such as 192.0.2.1:5060, or a MAC".to_owned()
        })
    }
}

impl std::fmt::Display for Terminal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Address(ip, Some(port)) => SocketAddr::new(ip, port).fmt(f),
            Self::Address(ip, None) => ip.fmt(f),
            Self::Mac(mac) => mac.fmt(f),
        }
    }
}

pub(crate) struct Search {
    pub(crate) terminal: Terminal,
    pub(crate) realm: Option<String>,
}

pub(super) fn parameter(query: &str, name: &str) -> Option<String> {
    form_urlencoded::parse(query.as_bytes())
        .find(|(its, value)| its == name && !value.is_empty())
        .map(|(_, value)| value.into_owned())
}

impl Search {
    pub(super) fn from_query(query: &str) -> Result<Option<Self>, String> {
        parameter(query, "q")
            .map(|text| Ok(Self { terminal: text.parse()?, realm: parameter(query, "realm") }))
            .transpose()
    }

    pub(crate) fn to_query(&self) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query
            .append_pair("q", &self.terminal.to_string())
            .extend_pairs(self.realm.iter().map(|realm| ("realm", realm)))
            .finish()
    }
}

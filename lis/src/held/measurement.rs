//! Measurements (RFC 7105), in the wiremap's terms.

use std::net::IpAddr;

use flap_core::Element;
use flap_extensions::Mac;
use smol_str::{SmolStr, format_smolstr};

use super::{MEASUREMENTS, child, escape, text};
use crate::fact::{Bytes, Equipment, Handle, Line};
use crate::resolve::Subject;
use crate::wiremap::parse_mac;

const LONGEST: usize = 512;

/// `None` for a kind that says nothing of a line, or one that cannot be read.
pub(super) fn read(measurement: &Element) -> Option<Subject> {
    let line = match (measurement.namespace().uri().strip_prefix(MEASUREMENTS)?, measurement.name())
    {
        (":dsl", "dsl") => match child(measurement, "l2tp") {
            Some(l2tp) => {
                let end = |name| text(l2tp, name)?.parse::<IpAddr>().ok();
                let tunnel = (end("src")?, end("dest")?, text(l2tp, "session")?.parse().ok()?);
                return Some(Subject::Terminal(Handle::Tunnel(tunnel), None));
            }
            None => dsl(measurement)?,
        },
        (":dhcp", "dhcp-rai") => Line {
            equipment: Some(Equipment::Relay),
            address: Some(text(measurement, "giaddr")?.parse().ok()?),
            circuit: bytes(measurement, "circuit"),
            remote: bytes(measurement, "remote"),
            ..Line::default()
        },
        (":lldp", "lldp") => lldp(measurement)?,
        (":wifi", "wifi") => {
            let is_serving = |ap: &&Element| {
                ap.name() == "ap"
                    && matches!(ap.attribute("serving").map(str::trim), Some("true" | "1"))
            };
            let serving = measurement.children().iter().find(is_serving)?;
            Line { bssid: Some(parse_mac(text(serving, "bssid")?)?), ..Line::default() }
        }
        (":cell", "cellular") => {
            let part = |name| word(child(measurement, "servingCell")?, name);
            Line {
                cell: Some(format_smolstr!(
                    "ecgi:{}-{}-{}",
                    part("mcc")?,
                    part("mnc")?,
                    part("eucid")?
                )),
                ..Line::default()
            }
        }
        _ => return None,
    };
    Some(Subject::Line(Box::new(line)))
}

/// `None` for an identity. Even empty, the element stops another LIS from giving the sender's location.
pub(super) fn write(subject: &Subject) -> Option<String> {
    let inner = match subject {
        Subject::Terminal(Handle::Tunnel((src, dest, session)), _) => Some((
            "dsl",
            "dsl",
            format!("<l2tp><src>{src}</src><dest>{dest}</dest><session>{session}</session></l2tp>"),
        )),
        Subject::Terminal(..) => return None,
        Subject::Line(line) => write_line(line),
    };
    let inner = inner.map(|(kind, name, body)| {
        format!("<{name} xmlns=\"{MEASUREMENTS}:{kind}\">{body}</{name}>")
    });
    Some(format!(
        "<measurements xmlns=\"{MEASUREMENTS}\" time=\"{:.0}\">{}</measurements>",
        flap_core::Timestamp::now(),
        inner.unwrap_or_default()
    ))
}

fn write_line(line: &Line) -> Option<(&'static str, &'static str, String)> {
    let id = |name, id: &Option<Bytes>| {
        id.as_ref().map(|id| format!("<{name}>{}</{name}>", hex::encode(id))).unwrap_or_default()
    };
    Some(match line.equipment {
        Some(Equipment::Relay) => (
            "dhcp",
            "dhcp-rai",
            format!(
                "<giaddr>{}</giaddr>{}{}",
                line.address?,
                id("circuit", &line.circuit),
                id("remote", &line.remote)
            ),
        ),
        Some(Equipment::Switch) => {
            let name = line
                .name
                .as_ref()
                .map(SmolStr::to_string)
                .or(line.address.map(|ip| ip.to_string()))?;
            (
                "lldp",
                "lldp",
                format!(
                    "<chassis type=\"7\">{}</chassis><port type=\"7\">{}</port>",
                    hex::encode(name),
                    hex::encode(line.port.as_ref()?.as_bytes())
                ),
            )
        }
        Some(Equipment::Nas) => {
            let (slot, port) = line.port.as_ref()?.rsplit_once('/')?;
            (
                "dsl",
                "dsl",
                format!(
                    "<an>{}</an><slot>{}</slot><port>{}</port>",
                    escape(line.name.as_ref()?),
                    escape(slot),
                    escape(port)
                ),
            )
        }
        None => (
            "wifi",
            "wifi",
            format!(
                "<ap serving=\"true\"><bssid>{}</bssid></ap>",
                Mac(line.bssid?).to_string().replace(':', "-")
            ),
        ),
    })
}

fn word<'a>(parent: &'a Element, name: &str) -> Option<&'a str> {
    text(parent, name).filter(|text| text.len() <= LONGEST)
}

fn bytes(parent: &Element, name: &str) -> Option<Bytes> {
    hex::decode(word(parent, name)?).ok().map(Bytes::from_vec)
}

fn dsl(dsl: &Element) -> Option<Line> {
    let pair = |first, between, second| {
        Some(format_smolstr!("{}{between}{}", word(dsl, first)?, word(dsl, second)?))
    };
    let circuit = pair("stag", ':', "ctag").or_else(|| pair("vpi", '/', "vci"));
    let line = Line {
        equipment: Some(Equipment::Nas),
        name: word(dsl, "an").map(SmolStr::from),
        port: pair("slot", '/', "port"),
        circuit: circuit.map(|circuit| Bytes::from_slice(circuit.as_bytes())),
        ..Line::default()
    };
    (line.name.is_some() || line.circuit.is_some()).then_some(line)
}

/// Ids are told apart by their shape, as senders confuse the subtypes. The RFC's own examples do.
fn lldp(lldp: &Element) -> Option<Line> {
    let (chassis, port) = (bytes(lldp, "chassis")?, bytes(lldp, "port")?);
    let as_text = |id: &[u8]| {
        str::from_utf8(id)
            .ok()
            .filter(|text| !text.is_empty() && !text.contains(char::is_control))
            .map(SmolStr::from)
    };
    let as_mac = |id: &[u8]| id.try_into().ok().map(|mac| format_smolstr!("{}", Mac(mac)));
    let is_binary =
        matches!(child(lldp, "chassis")?.attribute("type").map(str::trim), Some("4" | "5"));
    let name = as_text(&chassis).filter(|_| !is_binary || ![4, 6].contains(&chassis.len()));
    let address = match chassis[..] {
        _ if name.is_some() => None,
        [a, b, c, d] | [1, a, b, c, d] => Some(IpAddr::from([a, b, c, d])),
        _ => chassis.last_chunk::<16>().filter(|_| chassis.len() <= 17).map(|ip| IpAddr::from(*ip)),
    };
    let number = || {
        (port.len() <= 4).then(|| {
            format_smolstr!("{}", port.iter().fold(0u32, |sum, byte| sum << 8 | u32::from(*byte)))
        })
    };
    Some(Line {
        equipment: Some(Equipment::Switch),
        address,
        name: name.or_else(|| as_mac(&chassis)),
        port: as_text(&port).or_else(number).or_else(|| as_mac(&port)),
        ..Line::default()
    })
}

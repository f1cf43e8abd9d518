//! The messages of channel zero (RFC 3080 section 2.3.1).

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::{MAX_NUMBER, Misuse, Profile, mime};
use crate::fault::{Fault, excerpt};
use crate::xml::{self, Element, Scope, escape};

const MAX_PIGGYBACK: usize = 4096;

#[derive(Debug)]
pub(super) enum Request {
    Start { channel: u32, profiles: Vec<Profile>, server_name: Option<String> },
    Close { channel: u32 },
}

pub(super) fn read_request(payload: &[u8]) -> Result<Request, Fault> {
    let root = parse(payload)?;
    match root.name() {
        "start" => {
            let profiles = root.children().iter().map(profile).collect::<Result<Vec<_>, _>>()?;
            if profiles.is_empty() {
                return Err(Fault::bad_value("<start> names no profile"));
            }
            let server_name = root.attribute("serverName").map(str::to_owned);
            Ok(Request::Start { channel: channel_number(&root)?, profiles, server_name })
        }
        "close" if root.attribute("code").is_none() => Err(Fault::bad_value("<close> has no code")),
        "close" => Ok(Request::Close { channel: channel_number(&root)? }),
        _ => Err(unexpected(&root, "start> or <close")),
    }
}

pub(super) fn read_greeting(payload: &[u8]) -> Result<Vec<String>, Fault> {
    let root = parse(payload)?;
    if root.name() != "greeting" {
        return Err(unexpected(&root, "greeting"));
    }
    root.children().iter().map(|child| Ok(profile(child)?.uri)).collect()
}

pub(super) fn read_profile(payload: &[u8]) -> Result<Profile, Fault> {
    profile(&parse(payload)?)
}

pub(super) fn read_ok(payload: &[u8]) -> Result<(), Fault> {
    let root = parse(payload)?;
    if root.name() == "ok" { Ok(()) } else { Err(unexpected(&root, "ok")) }
}

pub(super) fn read_error(payload: &[u8]) -> Result<Fault, Fault> {
    Fault::from_element(&parse(payload)?)
}

fn parse(payload: &[u8]) -> Result<Element, Fault> {
    Ok(xml::parse(mime::body(payload), &Scope::default())?.root)
}

fn unexpected(element: &Element, wanted: &str) -> Fault {
    Fault::bad_value(format!("expected <{wanted}>, not <{}>", excerpt(element.name())))
}

fn channel_number(element: &Element) -> Result<u32, Fault> {
    let number = element.attribute("number").unwrap_or("0").parse().ok();
    number
        .filter(|number| *number <= MAX_NUMBER)
        .ok_or_else(|| Fault::bad_value("the channel number is not in 0..2147483647"))
}

fn profile(element: &Element) -> Result<Profile, Fault> {
    if element.name() != "profile" {
        return Err(unexpected(element, "profile"));
    }
    let uri = element.attribute("uri").ok_or_else(|| Fault::bad_value("<profile> has no uri"))?;
    let text = element.text().trim_ascii();
    if text.len() > MAX_PIGGYBACK {
        return Err(Fault::bad_value(Misuse::PiggybackTooLong.to_string()));
    }
    if !element.children().is_empty() {
        return Err(Fault::bad_value("a piggybacked message must be escaped, or in CDATA"));
    }
    let content = match element.attribute("encoding") {
        None | Some("none") => text.into(),
        Some("base64") => BASE64
            .decode(text.split_ascii_whitespace().collect::<String>())
            .map_err(|_| Fault::bad_value("the piggybacked message is not base64"))?,
        Some(_) => return Err(Fault::bad_value("the encoding must be none or base64")),
    };
    Ok(Profile::new(uri, content))
}

pub(super) fn greeting(profiles: &[&str]) -> Vec<u8> {
    let profiles: String =
        profiles.iter().map(|uri| format!("<profile uri='{}'/>", escape(uri))).collect();
    payload(&format!("<greeting>{profiles}</greeting>"))
}

pub(super) fn start(channel: u32, profile: &Profile) -> Result<Vec<u8>, Misuse> {
    Ok(payload(&format!("<start number='{channel}'>{}</start>", profile_xml(profile)?)))
}

pub(super) fn started(profile: &Profile) -> Result<Vec<u8>, Misuse> {
    Ok(payload(&profile_xml(profile)?))
}

pub(super) fn close(channel: u32) -> Vec<u8> {
    payload(&format!("<close number='{channel}' code='200'/>"))
}

pub(super) fn ok() -> Vec<u8> {
    payload("<ok/>")
}

pub(super) fn error(fault: &Fault) -> Vec<u8> {
    payload(&fault.to_beep_xml())
}

fn profile_xml(profile: &Profile) -> Result<String, Misuse> {
    let uri = escape(&profile.uri);
    let survives_as_text = |text: &&str| {
        text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
            && text.trim_ascii() == *text
            && !text.contains("]]>")
    };
    let (length, xml) = match str::from_utf8(&profile.content).ok().filter(survives_as_text) {
        Some("") => (0, format!("<profile uri='{uri}'/>")),
        Some(text) => (text.len(), format!("<profile uri='{uri}'><![CDATA[{text}]]></profile>")),
        None => {
            let text = BASE64.encode(&profile.content);
            (text.len(), format!("<profile uri='{uri}' encoding='base64'>{text}</profile>"))
        }
    };
    if length > MAX_PIGGYBACK { Err(Misuse::PiggybackTooLong) } else { Ok(xml) }
}

fn payload(xml: &str) -> Vec<u8> {
    [mime::BEEP_XML, xml, "\r\n"].concat().into_bytes()
}

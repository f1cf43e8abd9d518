//! The MIME headers in front of every payload.

pub(crate) const BEEP_XML: &str = "Content-Type: application/beep+xml\r\n\r\n";
pub(crate) const XML: &str = "Content-Type: application/xml\r\n\r\n";

/// What follows the headers. Every profile here carries XML, so their values are not needed.
pub(crate) fn body(payload: &[u8]) -> &[u8] {
    if let Some(body) = payload.strip_prefix(XML.as_bytes()) {
        return body;
    }
    // Some peers leave out the blank line when they have no headers.
    if !payload.first().is_some_and(u8::is_ascii_alphabetic) {
        return payload.trim_ascii_start();
    }
    let mut offset = 0;
    for line in payload.split_inclusive(|byte| *byte == b'\n') {
        offset += line.len();
        if line == b"\r\n" || line == b"\n" {
            return &payload[offset..];
        }
    }
    payload
}

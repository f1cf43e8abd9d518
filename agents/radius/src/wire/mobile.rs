//! The 3GPP attributes (TS 29.061 section 16.4.7).

use super::Request;
use super::station::without_terminator;

impl Request<'_> {
    pub(crate) fn imsi(&self) -> Option<String> {
        digits(self.imsi?)
    }

    pub(crate) fn msisdn(&self) -> Option<String> {
        let number = self.calling_station.filter(|_| self.is_mobile() && self.mac().is_none())?;
        digits(number.strip_prefix(b"+").unwrap_or(number))
    }

    /// The finest cell or area in 3GPP-User-Location-Info, as `kind:mcc-mnc-number[-number]`.
    pub(crate) fn cell(&self) -> Option<String> {
        let (kind, location) = self.user_location?.split_first()?;
        // Each field's size in octets, and how many of its low bits count.
        let (name, skip, fields): (_, _, &[(usize, u32)]) = match kind {
            0 => ("cgi", 0, &[(2, 16), (2, 16)]),
            1 => ("sai", 0, &[(2, 16), (2, 16)]),
            2 => ("rai", 0, &[(2, 16), (1, 8)]),
            128 => ("tai", 0, &[(2, 16)]),
            129 => ("ecgi", 0, &[(4, 28)]),
            130 => ("ecgi", 5, &[(4, 28)]),
            135 => ("ncgi", 0, &[(5, 36)]),
            136 => ("tai", 0, &[(3, 24)]),
            137 => ("ncgi", 6, &[(5, 36)]),
            _ => return None,
        };
        let (network, mut rest) = location.get(skip..)?.split_first_chunk()?;
        let mut cell = format!("{name}:{}", network_code(*network)?);
        for (size, bits) in fields {
            let number =
                rest.split_off(..*size)?.iter().fold(0, |n, byte| n << 8 | u64::from(*byte));
            cell = format!("{cell}-{}", number & ((1 << bits) - 1));
        }
        Some(cell)
    }
}

fn digits(text: &[u8]) -> Option<String> {
    let text = without_terminator(text);
    let is_number = (5..=15).contains(&text.len()) && text.iter().all(u8::is_ascii_digit);
    is_number.then(|| String::from_utf8_lossy(text).into_owned())
}

/// MCC and MNC in swapped nibbles. A two-digit MNC has 0xF for its third.
fn network_code([a, b, c]: [u8; 3]) -> Option<String> {
    let digit = |nibble: u8| char::from_digit(nibble.into(), 10);
    let third = Some(b >> 4).filter(|nibble| *nibble != 15).map(digit);
    let code =
        [digit(a & 15), digit(a >> 4), digit(b & 15), Some('-'), digit(c & 15), digit(c >> 4)];
    code.into_iter().chain(third).collect()
}

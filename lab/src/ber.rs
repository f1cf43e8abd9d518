//! As much of ASN.1's basic encoding as SNMP needs.

pub(crate) fn tlv(tag: u8, body: &[u8]) -> Vec<u8> {
    let mut out = vec![tag];
    match body.len() {
        short @ ..128 => out.push(short as u8),
        long => out.extend([0x82, (long >> 8) as u8, long as u8]),
    }
    out.extend(body);
    out
}

pub(crate) fn integer(tag: u8, number: i64) -> Vec<u8> {
    let bytes = number.to_be_bytes();
    let is_padding = |pair: &[u8]| matches!((pair[0], pair[1] >> 7), (0, 0) | (255, 1));
    tlv(tag, &bytes[bytes.windows(2).take_while(|pair| is_padding(pair)).count()..])
}

pub(crate) fn oid(parts: &[u32]) -> Vec<u8> {
    let mut body = Vec::new();
    for part in std::iter::once(parts[0] * 40 + parts[1]).chain(parts[2..].iter().copied()) {
        let shifts = [28, 21, 14, 7].into_iter().filter(|shift| part >> shift != 0);
        body.extend(shifts.map(|shift| (part >> shift) as u8 | 0x80));
        body.push(part as u8 & 0x7F);
    }
    tlv(6, &body)
}

pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn next(&mut self) -> Option<(u8, &'a [u8])> {
        let &[tag, first] = self.0.split_off(..2)? else { return None };
        let length = match first {
            ..128 => first.into(),
            _ => self
                .0
                .split_off(..usize::from(first & 7))?
                .iter()
                .fold(0, |n, b| n << 8 | usize::from(*b)),
        };
        Some((tag, self.0.split_off(..length)?))
    }

    pub(crate) fn integer(&mut self) -> Option<i64> {
        let body = self.next()?.1;
        Some(body.iter().fold(-i64::from(body.first()? >> 7), |n, b| n << 8 | i64::from(*b)))
    }

    pub(crate) fn oid(&mut self) -> Option<Vec<u32>> {
        let groups = self.next()?.1.split_inclusive(|byte| *byte < 0x80);
        let mut parts =
            groups.map(|group| group.iter().fold(0, |n, b| n << 7 | u32::from(b & 0x7F)));
        let first = parts.next()?;
        Some([first / 40, first % 40].into_iter().chain(parts).collect())
    }
}

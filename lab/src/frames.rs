//! IP packets, Ethernet frames and capture files.

use std::net::{IpAddr, SocketAddr};

/// A UDP datagram as IP packets: one, or fragments of at most `piece` octets, a multiple of 8.
pub fn ip_packets(
    source: SocketAddr,
    destination: SocketAddr,
    payload: &[u8],
    piece: usize,
) -> Vec<Vec<u8>> {
    let header =
        [source.port(), destination.port(), payload.len() as u16 + 8, 0].map(u16::to_be_bytes);
    let udp = [&header.concat(), payload].concat();
    let packet = |(number, bytes): (usize, &[u8])| {
        let (offset, more) =
            ((number * piece) as u16, u16::from((number + 1).saturating_mul(piece) < udp.len()));
        let length = |headers: u16| (headers + bytes.len() as u16).to_be_bytes();
        match (source.ip(), destination.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let flags = ((more << 13) | (offset / 8)).to_be_bytes();
                [
                    &[0x45, 0][..],
                    &length(20),
                    &[0, 7],
                    &flags,
                    &[64, 17, 0, 0],
                    &from.octets(),
                    &to.octets(),
                    bytes,
                ]
                .concat()
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let fragment =
                    [&[17, 0][..], &(offset | more).to_be_bytes(), &[0, 0, 0, 7]].concat();
                let (next, fragment) =
                    if udp.len() > piece { (44, &fragment[..]) } else { (17, &[][..]) };
                [
                    &[0x60, 0, 0, 0][..],
                    &length(fragment.len() as u16),
                    &[next, 64],
                    &from.octets(),
                    &to.octets(),
                    fragment,
                    bytes,
                ]
                .concat()
            }
            _ => panic!("the addresses are of different families"),
        }
    };
    udp.chunks(piece).enumerate().map(packet).collect()
}

/// An IP packet in an Ethernet frame with this many VLAN tags.
pub fn ethernet(packet: &[u8], tags: usize) -> Vec<u8> {
    let kind = if packet[0] >> 4 == 4 { [0x08, 0x00] } else { [0x86, 0xDD] };
    let tag = |depth: usize| {
        if depth == 0 && tags > 1 { [0x88, 0xA8, 0, 9] } else { [0x81, 0x00, 0, 20] }
    };
    let tags: Vec<u8> = (0..tags).flat_map(tag).collect();
    [&[2, 0, 0, 0, 9, 1, 2, 0, 0, 0, 9, 2][..], &tags, &kind, packet].concat()
}

/// A pcap file of frames, each with its time in seconds.
pub fn pcap(link_type: u32, frames: &[(u32, Vec<u8>)]) -> Vec<u8> {
    let mut file = words(&[0xA1B2_C3D4, 0x0004_0002, 0, 0, 262_144, link_type]);
    for (second, frame) in frames {
        file.extend(
            words(&[*second, 0, frame.len() as u32, frame.len() as u32]).iter().chain(frame),
        );
    }
    file
}

/// The same as a pcapng file, with times in nanoseconds.
pub fn pcapng(link_type: u32, frames: &[(u32, Vec<u8>)]) -> Vec<u8> {
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [words(&[kind, length]), body, words(&[length])].concat()
    };
    let mut file = block(0x0A0D_0D0A, words(&[0x1A2B_3C4D, 1, u32::MAX, u32::MAX]));
    file.extend(block(1, words(&[link_type, 262_144, 0x0001_0009, 9, 0])));
    for (second, frame) in frames {
        let (time, length) = (u64::from(*second) * 1_000_000_000, frame.len() as u32);
        file.extend(block(
            6,
            [&words(&[0, (time >> 32) as u32, time as u32, length, length])[..], frame].concat(),
        ));
    }
    file
}

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

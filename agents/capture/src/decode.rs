//! From a link-layer frame to a UDP datagram.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxIpSlice, UdpSlice};

use crate::Datagram;
use crate::fragments::{Fragment, Reassembly};

pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86DD;
/// 802.1Q, 802.1ad, and QinQ from before 802.1ad.
pub(crate) const VLAN_TAGS: [u16; 3] = [0x8100, 0x88A8, 0x9100];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Ethernet,
    LinuxCooked,
    LinuxCooked2,
    RawIp,
}

#[derive(Debug, Default)]
pub(crate) struct Decoder(Reassembly);

impl Decoder {
    /// `None` is anything but UDP, or a fragment that completes nothing. The error says what is
    /// wrong with the frame.
    pub(crate) fn decode(
        &mut self,
        link: Link,
        frame: &[u8],
        now: Duration,
    ) -> Result<Option<Datagram>, &'static str> {
        let Some(packet) = ip_packet(link, frame).ok_or("its link header is cut short")? else {
            return Ok(None);
        };
        let (ip, _) = LaxIpSlice::from_slice(packet).map_err(|_| "its IP header is malformed")?;
        let payload = ip.payload();
        if payload.ip_number != IpNumber::UDP {
            return Ok(None);
        }
        if payload.incomplete {
            return Err("it is cut short; was the snap length too small?");
        }
        let (source, destination) = (ip.source_addr(), ip.destination_addr());
        let Some((id, offset, more)) = fragment_of(&ip).filter(|_| payload.fragmented) else {
            return udp(source, destination, payload.payload).map(Some);
        };
        let fragment =
            Fragment { key: (source, destination, id), offset, more, bytes: payload.payload };
        self.0.add(&fragment, now)?.map(|whole| udp(source, destination, &whole)).transpose()
    }

    /// How many datagrams have been given up, for want of a fragment, since the last call.
    pub(crate) fn take_abandoned(&mut self) -> u64 {
        std::mem::take(&mut self.0.abandoned)
    }
}

/// The inner `None` is a frame that is not IP.
fn ip_packet(link: Link, frame: &[u8]) -> Option<Option<&[u8]>> {
    let (type_at, header) = match link {
        Link::Ethernet => (12, 14),
        Link::LinuxCooked => (14, 16),
        Link::LinuxCooked2 => (0, 20),
        Link::RawIp => return Some(Some(frame)),
    };
    let ether_type = |bytes: &[u8], at: usize| {
        bytes.get(at..)?.first_chunk().map(|two| u16::from_be_bytes(*two))
    };
    let (mut kind, mut rest) = (ether_type(frame, type_at)?, frame.get(header..)?);
    while VLAN_TAGS.contains(&kind) {
        (kind, rest) = (ether_type(rest, 2)?, rest.get(4..)?);
    }
    Some(matches!(kind, IPV4 | IPV6).then_some(rest))
}

/// The identification, the offset in octets, and whether more follow.
fn fragment_of(ip: &LaxIpSlice<'_>) -> Option<(u32, usize, bool)> {
    match ip {
        LaxIpSlice::Ipv4(ip) => {
            let header = ip.header();
            Some((
                header.identification().into(),
                usize::from(header.fragments_offset().value()) * 8,
                header.more_fragments(),
            ))
        }
        LaxIpSlice::Ipv6(ip) => {
            ip.extensions().clone().into_iter().find_map(|extension| match extension {
                Ipv6ExtensionSlice::Fragment(header) => Some((
                    header.identification(),
                    usize::from(header.fragment_offset().value()) * 8,
                    header.more_fragments(),
                )),
                _ => None,
            })
        }
    }
}

fn udp(source: IpAddr, destination: IpAddr, bytes: &[u8]) -> Result<Datagram, &'static str> {
    let udp = UdpSlice::from_slice(bytes).map_err(|_| "its UDP length is wrong")?;
    Ok(Datagram {
        source: SocketAddr::new(source, udp.source_port()),
        destination: SocketAddr::new(destination, udp.destination_port()),
        payload: udp.payload().to_vec(),
    })
}

//! BEEP written by hand, so that none of flap's own code is on the LIS's side.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use crate::support::PATIENCE;

pub(crate) const FLAP: &str = "http://sitacs.uow.edu.au/ns/location/flap/beep";

/// Writes frames with the right sequence numbers.
#[derive(Default)]
pub(crate) struct Frames(HashMap<u32, usize>);

impl Frames {
    pub(crate) fn frame(&mut self, keyword: &str, channel: u32, msgno: u32, xml: &str) -> String {
        let kind = if channel == 0 { "beep+xml" } else { "xml" };
        let payload = format!("Content-Type: application/{kind}\r\n\r\n{xml}\r\n");
        let seqno = self.0.entry(channel).or_default();
        *seqno += payload.len();
        format!(
            "{keyword} {channel} {msgno} . {} {}\r\n{payload}END\r\n",
            *seqno - payload.len(),
            payload.len()
        )
    }

    pub(crate) fn greet_and_start(&mut self, uri: &str, piggyback: &str) -> String {
        let start = format!(
            "<start number='1'>\r\n  <profile uri='{uri}'>{piggyback}</profile>\r\n</start>"
        );
        self.frame("RPY", 0, 0, "<greeting />") + &self.frame("MSG", 0, 1, &start)
    }
}

pub(crate) struct Raw(pub(crate) BufReader<TcpStream>);

impl Raw {
    pub(crate) fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    pub(crate) fn write(&mut self, frames: &str) {
        self.0.get_mut().write_all(frames.as_bytes()).unwrap();
    }

    /// The next message's keyword and body. It renews the window, and never widens it.
    pub(crate) fn read(&mut self) -> (String, String) {
        let mut payload = Vec::new();
        loop {
            let mut line = String::new();
            self.0.read_line(&mut line).unwrap();
            let [keyword, channel, _, more, seqno, size, ..] =
                line.split_whitespace().collect::<Vec<_>>()[..]
            else {
                assert!(line.starts_with("SEQ"), "{line:?}");
                continue;
            };
            let (seqno, size): (usize, usize) = (seqno.parse().unwrap(), size.parse().unwrap());
            let mut frame = vec![0; size + 5];
            self.0.read_exact(&mut frame).unwrap();
            payload.extend(frame.strip_suffix(b"END\r\n").unwrap());
            if channel != "0" {
                self.write(&format!("SEQ {channel} {} 4096\r\n", seqno + size));
            }
            if more == "." {
                let payload = String::from_utf8(payload).unwrap();
                return (
                    keyword.to_owned(),
                    payload.split_once("\r\n\r\n").unwrap_or_default().1.to_owned(),
                );
            }
        }
    }
}

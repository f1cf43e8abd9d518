//! Keeps a fixed number of requests in flight, at little cost to the machine under test.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, MsgFlags, MultiHeaders, recvmmsg, sendmsg, setsockopt, sockopt,
};

use crate::nas::{answers, connect};

const BATCH: usize = 64;
const RUN: usize = 32;
const RESPONSE: usize = 20;

/// What a run of [`send_load`] achieved.
#[derive(Clone, Debug)]
pub struct Load {
    /// For each request, whether an authentic response came.
    pub answered: Vec<bool>,
    /// From the first request to the last response.
    pub elapsed: Duration,
    /// How many requests were sent again.
    pub resent: usize,
}

/// Sends each packet until it is answered, the server goes away, or `time_limit` has passed.
///
/// Packet `n` must have the identifier `n % 256`, and no Proxy-State.
pub fn send_load(
    server: SocketAddr,
    packets: &[Vec<u8>],
    secret: &[u8],
    in_flight: usize,
    time_limit: Duration,
) -> io::Result<Load> {
    let socket = connect(server)?;
    socket2::SockRef::from(&socket).set_recv_buffer_size(1 << 20)?;
    // Answers that were sent in one piece then come in one, which leaves more CPU to the server.
    setsockopt(&socket, sockopt::UdpGroSegment, &true)?;
    let mut run = Run {
        socket,
        packets,
        secret,
        incoming: MultiHeaders::preallocate(BATCH, None),
        buffers: vec![[0; BATCH * RESPONSE]; BATCH],
        waiting: [None; 256],
        responses: vec![None; packets.len()],
        next: 0,
        resent: 0,
    };
    let start = Instant::now();
    while start.elapsed() < time_limit {
        match run.step(in_flight) {
            Ok(true) => {}
            Ok(false) | Err(Errno::ECONNREFUSED) => break,
            Err(error) => return Err(error.into()),
        }
    }
    let elapsed = start.elapsed();
    // Checked once the clock has stopped, so that it takes no CPU from the server.
    let pairs = run.responses.iter().zip(packets);
    let answered =
        pairs.map(|(response, packet)| response.is_some_and(|r| answers(&r, packet, secret)));
    Ok(Load { answered: answered.collect(), elapsed, resent: run.resent })
}

struct Run<'a> {
    socket: UdpSocket,
    packets: &'a [Vec<u8>],
    secret: &'a [u8],
    incoming: MultiHeaders<()>,
    buffers: Vec<[u8; BATCH * RESPONSE]>,
    /// The packet in flight under each identifier.
    waiting: [Option<usize>; 256],
    responses: Vec<Option<[u8; RESPONSE]>>,
    next: usize,
    resent: usize,
}

impl Run<'_> {
    /// Says whether there is more to do.
    fn step(&mut self, in_flight: usize) -> nix::Result<bool> {
        let waiting = self.waiting.iter().flatten().count();
        let mut fresh = Vec::new();
        while waiting + fresh.len() < in_flight
            && self.next < self.packets.len()
            && self.waiting[self.next % 256].is_none()
        {
            self.waiting[self.next % 256] = Some(self.next);
            fresh.push(self.next);
            self.next += 1;
        }
        if waiting + fresh.len() == 0 {
            return Ok(false);
        }
        self.send(&fresh)?;
        match self.receive() {
            Err(Errno::EAGAIN) => {
                let unanswered: Vec<usize> = self.waiting.iter().flatten().copied().collect();
                self.resent += unanswered.len();
                self.send(&unanswered)?;
            }
            other => other?,
        }
        Ok(true)
    }

    /// Packets of one length go to the kernel in one piece, and reach the server as datagrams.
    fn send(&mut self, numbers: &[usize]) -> nix::Result<()> {
        let slices: Vec<_> = numbers.iter().map(|n| IoSlice::new(&self.packets[*n])).collect();
        for run in slices.chunk_by(|a, b| a.len() == b.len()).flat_map(|run| run.chunks(RUN)) {
            let size = run[0].len() as u16;
            let control = [ControlMessage::UdpGsoSegments(&size)];
            sendmsg::<()>(self.socket.as_raw_fd(), run, &control, MsgFlags::empty(), None)?;
        }
        Ok(())
    }

    fn receive(&mut self) -> nix::Result<()> {
        let mut slices: Vec<_> =
            self.buffers.iter_mut().map(|buffer| [IoSliceMut::new(buffer)]).collect();
        let fd = self.socket.as_raw_fd();
        let received =
            recvmmsg(fd, &mut self.incoming, &mut slices, MsgFlags::MSG_WAITFORONE, None)?;
        let lengths: Vec<usize> = received.map(|message| message.bytes).collect();
        let pieces = self.buffers.iter().zip(lengths).map(|(buffer, length)| &buffer[..length]);
        for response in pieces.flat_map(|piece| piece.as_chunks::<RESPONSE>().0) {
            // Once anything has been sent twice, this may be a second answer to an older request.
            let is_its = |number: &mut usize| {
                self.resent == 0 || answers(response, &self.packets[*number], self.secret)
            };
            if let Some(number) = self.waiting[usize::from(response[1])].take_if(is_its) {
                self.responses[number] = Some(*response);
            }
        }
        Ok(())
    }
}

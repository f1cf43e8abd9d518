//! Two cascaded switches, a desk phone, and a PC behind the phone.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use crate::{Mib, Switch};

const CORE: [u8; 6] = [2, 0, 0, 0, 0xC0, 1];
const FLOOR: [u8; 6] = [2, 0, 0, 0, 0xC0, 2];
const PRINTERS: [[u8; 6]; 2] = [[2, 0, 0, 0, 1, 8], [2, 0, 0, 0, 1, 9]];
const PHONE: [u8; 6] = [2, 0, 0, 0, 1, 1];
const PC: [u8; 6] = [2, 0, 0, 0, 1, 2];
const CASCADE: u32 = 24;
const LINK_DOWN: [u32; 10] = [1, 3, 6, 1, 6, 3, 1, 1, 5, 3];
const LINK_UP: [u32; 10] = [1, 3, 6, 1, 6, 3, 1, 1, 5, 4];

/// The core switch is the router too. The phone is `10.1.20.11` and the PC `10.1.20.12`.
#[derive(Debug)]
pub struct Office {
    /// `core-1`. Each switch has a printer on port 1.
    pub core: Switch,
    /// `floor-2`, where the desk starts on port 4.
    pub floor: Switch,
}

impl Office {
    /// Starts the switches at `127.0.0.1` and `127.0.0.2`, on a port that is free if it is 0.
    pub fn start(port: u16) -> io::Result<Self> {
        let mut core = Mib::switch("core-1", CORE, CASCADE);
        core.neighbour(CASCADE, FLOOR, "floor-2", 0x28).learn(PRINTERS[0], 20, 1);
        core.interface(20, "Vlan20", 53);
        for (host, mac) in [(11, PHONE), (12, PC)] {
            core.resolve([10, 1, 20, host].into(), mac, 20);
        }
        let mut floor = Mib::switch("floor-2", FLOOR, CASCADE);
        floor.neighbour(CASCADE, CORE, "core-1", 0x28).learn(PRINTERS[1], 20, 1);
        plug(&mut floor, &mut core, 4);
        let start = |host, mib| Switch::bind((Ipv4Addr::new(127, 0, 0, host), port).into(), mib);
        Ok(Self { core: start(1, core)?, floor: start(2, floor)? })
    }

    /// Moves the desk to a port of the core switch, and both switches send a trap.
    pub fn move_desk(&self, port: u32, trap_receiver: SocketAddr) -> io::Result<()> {
        plug(&mut self.core.state().mib, &mut self.floor.state().mib, port);
        self.core.trap(trap_receiver, &LINK_UP)?;
        self.floor.trap(trap_receiver, &LINK_DOWN)
    }
}

/// The other switch learns both devices too, on its uplink.
fn plug(near: &mut Mib, far: &mut Mib, port: u32) {
    near.neighbour(port, PHONE, "phone", 0x24);
    for mac in [PHONE, PC] {
        near.learn(mac, 20, port);
        far.learn(mac, 20, CASCADE);
    }
}

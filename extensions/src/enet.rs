//! Devices on the ports of Ethernet switches.

use std::net::IpAddr;

use crate::Mac;
use crate::fields::{fields, technology, terminal};

technology!(Enet, ENET);

terminal! {
    /// Its key is `hwaddr`.
    {
        /// The MAC address.
        hwaddr: Mac = ENET "hwaddr",
    }
}

fields! {
    /// An edge port.
    Access {
        /// The switch's address.
        switch: IpAddr = ENET "switch" as InIp,
        /// The port's ifIndex, which a reboot may change.
        port: u32 = ENET "port",
        /// The switch's name.
        switch_name: String = EXT "switch-name",
        /// The port's name, which is its identity.
        port_name: String = EXT "port-name",
        /// The VLAN.
        vlan: u16 = EXT "vlan",
    }
}

//! Entries in routers' ARP and IPv6 neighbour tables.

use std::net::IpAddr;

use crate::Mac;
use crate::fields::{fields, technology, terminal};

technology!(Arp, ARP);

terminal! {
    /// Its key is `ip`.
    {
        /// The MAC address that answers for the IP address.
        hwaddr: Mac = ARP "hwaddr",
    }
}

fields! {
    /// Where the entry was seen.
    Access {
        /// The router's address.
        router: IpAddr = ARP "router",
        /// The name of the router's interface.
        interface: String = ARP "interface",
    }
}

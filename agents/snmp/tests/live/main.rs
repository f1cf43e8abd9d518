//! The collector against `lab`'s switch, over loopback.

mod agent;
mod walking;

use std::time::Duration;

use flap_lab::{Mib, Switch};
use flap_snmp::{Credentials, Device};

fn mac(number: u8) -> [u8; 6] {
    [2, 0, 0, 0, 0, number]
}

/// It has one device on each of its first ports.
fn switch_with(name: &str, own: u8, ports: u8, devices: u8) -> Mib {
    let mut mib = Mib::switch(name, mac(own), ports.into());
    (1..=devices).for_each(|number| _ = mib.learn(mac(number), 20, number.into()));
    mib
}

fn device(switch: &Switch) -> Device {
    let mut device = Device::new(switch.address, Credentials::v2c("public"));
    (device.timeout, device.retries) = (Duration::from_millis(300), 5);
    device
}

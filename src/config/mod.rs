//! Configuration files. Every error gives the file, the line and the cause.

mod admin;
mod agent;
mod credentials;
mod dhcp;
mod flap;
mod held;
mod lis;
mod radius;
mod snmp;
mod source;
mod switch_list;
pub(crate) mod text;
mod values;

pub(crate) use admin::{AGENT_ADMIN, AdminConfig, LIS_ADMIN};
pub(crate) use agent::AgentConfig;
pub(crate) use credentials::{parse_auth, parse_privacy};
pub(crate) use flap::read_key;
pub(crate) use lis::LisConfig;
pub(crate) use radius::RadiusInput;
pub(crate) use snmp::SNMP_PORT;
pub(crate) use values::{Endpoint, Host};

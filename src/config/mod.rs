//! Configuration files. Every error gives the file, the line and the cause.

mod agent;
mod dhcp;
mod flap;
mod radius;
mod source;
pub(crate) mod text;
mod values;

pub(crate) use agent::AgentConfig;
pub(crate) use flap::read_key;
pub(crate) use radius::RadiusInput;

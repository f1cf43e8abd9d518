//! Reads RADIUS packets in place. Nothing here knows the time or the table.

mod mobile;
mod packet;
mod request;
mod station;
mod tunnel;

pub(crate) use packet::{Code, Packet};
pub(crate) use request::{PortChange, Request, Status};
pub(crate) use station::text;

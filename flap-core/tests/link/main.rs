//! The client and the server over real sockets.

mod follower;
mod security;
mod serving;
mod support;

//! The thin shell around the core: sockets, connections and the workers that drive the shards.

mod budget;
mod connection;
mod csks;
mod dial;
pub(crate) mod gateway;
mod handshakes;
mod inbox;
mod keepalive;
mod listen;
mod liveness;
mod logons;
mod pool;
mod read;
mod reload;
mod revocation;
mod send;
pub(crate) mod shared;
mod start;
mod state;
mod triage;
mod worker;

//! The media relay: speech, RTCP and floor control, on threads of its own so that none waits behind signalling.
//!
//! It owns the sockets and the SRTCP indexes. What becomes of a packet is for `border` to say. It also uses `config`.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod channel;
mod counters;
mod indexes;
mod ports;
mod relay;
mod stock;

pub use crate::relay::Relay;

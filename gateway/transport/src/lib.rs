//! Making a connection to a side, and proving who is at its other end. SIP, HTTP and `probe` all do it this way.
//!
//! Of the gateway's crates it uses `config`.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod fault;
mod tcp;
mod tls;

pub use crate::fault::{Scene, TlsFault};
pub use crate::tcp::{connect_from, tune};
pub use crate::tls::{PeerChain, Protocol, connect_to_kms, is_revoked};

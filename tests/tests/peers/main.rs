//! The real binary against programs that share no code with it.
#![allow(clippy::unwrap_used)]

mod kamailio;
mod sipp;
mod tshark;
mod xmlsec;

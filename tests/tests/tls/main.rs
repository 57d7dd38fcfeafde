//! Certificates as `openssl` makes them, through the real binary, and TLS against programs that we did not write.
#![allow(clippy::unwrap_used)]

mod expiry;
mod forms;
mod https;
mod kamailio;
mod openssl;
mod shared_ca;
mod support;

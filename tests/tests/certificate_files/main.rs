//! Certificates, keys and revocation lists as OpenSSL and keytool write them, through the real binary.
#![allow(clippy::unwrap_used)]

mod forms;
mod places;
mod support;

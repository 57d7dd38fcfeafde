//! Certificates for mutual TLS between MCPTT systems.
//!
//! [`Credentials`] are what we present and a [`Trust`] is what one peer must present. [`server_config`] and
//! [`client_config`] join the two. An [`Authority`] makes certificates for a lab. They take PEM text, which
//! [`mod@file`] makes from every other form. This crate opens no file.

mod authority;
mod credentials;
mod error;
pub mod file;
mod identity;
mod pem;
mod presented;
mod provider;
mod request;
mod revocation;
mod tls;
mod trust;
mod usage;

pub use authority::{Authority, Issued};
pub use credentials::Credentials;
pub use error::{Error, Result};
pub use presented::Presented;
pub use request::Request;
pub use tls::{Handshake, Refusal, client_config, server_config};
pub use trust::{Leeway, Trust};

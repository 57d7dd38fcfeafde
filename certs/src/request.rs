//! A new key, and what gets it a certificate.

use std::fmt;

use jiff::Timestamp;
use rcgen::{IsCa, KeyPair, PKCS_ECDSA_P256_SHA256};
use zeroize::Zeroizing;

use crate::Result;
use crate::authority::{CLOCK_SKEW, YEAR, gateway_params, random_serial};

/// A fresh P-256 key for server and client use under one name.
#[non_exhaustive]
pub struct Request {
    /// In PKCS #8, and not encrypted.
    pub key_pem: Zeroizing<String>,
    /// The signing request (PKCS #10) for an authority.
    pub request_pem: String,
    /// A self-signed certificate for the meantime, valid for a year. It can issue no other.
    pub certificate_pem: String,
}

impl Request {
    /// Makes the key.
    pub fn new(dns_name: &str) -> Result<Self> {
        let (key, now) = (KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?, Timestamp::now());
        let mut params = gateway_params(dns_name, now - CLOCK_SKEW, now + YEAR)?;
        let request_pem = params.serialize_request(&key)?.pem()?;
        params.serial_number = Some(random_serial()?);
        params.is_ca = IsCa::ExplicitNoCa;
        Ok(Self { certificate_pem: params.self_signed(&key)?.pem(), request_pem, key_pem: key.serialize_pem().into() })
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request").finish_non_exhaustive()
    }
}

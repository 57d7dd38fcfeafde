//! The documents that a KMS and its clients exchange (TS 33.180 annex D). Names are matched without their namespace.

mod read;
mod signature;
mod transport;
mod write;

use std::fmt;

pub use transport::TransportKey;
pub use write::{refusal, request};

use super::{Certificate, KeySet};
use crate::KeyId;
use crate::syntax::Fault;

/// A wrapped key needs nine levels. The rest is room for extensions.
const MAX_DEPTH: usize = 24;
/// Room for some hundred key sets or certificates.
const MAX_LENGTH: usize = 1024 * 1024;
/// Each costs a multiplication on the curve.
const MAX_CERTIFICATES: usize = 256;
const EPOCH: jiff::civil::DateTime = jiff::civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// What a `KmsResponse` hands out.
#[derive(Clone, Debug, Default)]
pub struct Response {
    /// From `KmsInit` or `KmsCertCache`, also those that are revoked or out of date.
    pub certificates: Vec<Certificate>,
    /// From `KmsKeyProv`, likewise.
    pub key_sets: Vec<KeySet>,
}

/// A `KmsRequest`, as a KMS reads it.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// Who asks.
    pub user_uri: String,
    /// The KMS that is asked.
    pub kms_uri: String,
    /// Where it was sent.
    pub url: String,
    /// When it was made.
    pub time: i64,
}

/// Why a KMS document is not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ResponseError {
    /// It is far larger than any real one.
    #[error("the KMS document has more than {MAX_LENGTH} octets or {MAX_CERTIFICATES} certificates")]
    TooLarge,
    /// It is not well-formed XML.
    #[error("unreadable KMS document: {0}")]
    Xml(#[from] mcptt_xml::Error),
    /// The named field is missing, doubled or unreadable. For a point, that includes being off its curve.
    #[error("missing or malformed {0} in the KMS document")]
    Malformed(&'static str),
    /// The named field asks for an algorithm or a format that is not implemented.
    #[error("unsupported {0} in the KMS document")]
    Unsupported(&'static str),
    /// It is a `KmsError` with this code. Its text is left out, as it may name a user.
    #[error("the KMS refused the request with error code {0}")]
    Refused(i64),
    /// There is a transport key, so a signature is needed.
    #[error("the KMS document is not signed, though there is a transport key")]
    Unsigned,
    /// It is signed or wrapped under a key with this other ID.
    #[error("the KMS document is protected under the unknown key {0}")]
    UnknownKey(KeyId),
    /// Its keys are wrapped.
    #[error("the keys in the KMS document are wrapped, and there is no transport key")]
    NoTransportKey,
    /// The signature has changed, or the key's secret is not the signer's.
    #[error("the KMS document's signature does not fit the transport or integrity key")]
    WrongMac,
    /// The signature is good, but the content is not what was signed.
    #[error("the KMS document has changed since it was signed")]
    WrongDigest,
    /// The named key fails the check of RFC 3394.
    #[error("{0} in the KMS document does not unwrap with the transport key")]
    Unwrap(&'static str),
}

impl From<Fault> for ResponseError {
    fn from(fault: Fault) -> ResponseError {
        match fault {
            Fault::Malformed(field) => ResponseError::Malformed(field),
            Fault::Unsupported(field) => ResponseError::Unsupported(field),
            Fault::UnknownKey(id) => ResponseError::UnknownKey(id),
            Fault::NoKey => ResponseError::NoTransportKey,
        }
    }
}

/// Shows no identity.
impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request").field("kms_uri", &self.kms_uri).field("time", &self.time).finish_non_exhaustive()
    }
}

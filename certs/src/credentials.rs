use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};

use crate::{Error, Result, pem, tls};

/// Our certificate chain and its private key.
#[derive(Clone)]
pub struct Credentials {
    key: Arc<CertifiedKey>,
    expires: Timestamp,
    names: Vec<String>,
}

impl Credentials {
    /// Loads a chain, our own certificate first, and its key. Both may be the same text.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self> {
        let key = pem::private_key(key);
        if matches!(key, Err(Error::EncryptedKey)) {
            // Before the chain: in one file with it, such a key's headers read as damage.
            return Err(Error::EncryptedKey);
        }
        Self::from_der(pem::all(chain, Error::NoCertificate)?, key?)
    }

    pub(crate) fn from_der(chain: Vec<CertificateDer<'static>>, key: PrivateKeyDer<'static>) -> Result<Self> {
        let expires = pem::first_expiry(&chain)?;
        let names = pem::names(chain.first().ok_or(Error::NoCertificate)?)?;
        let key = CertifiedKey::from_der(chain, key, &tls::provider()).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => Error::KeyMismatch,
            other => Error::of_handshake(&other).unwrap_or(Error::UnsupportedKey),
        })?;
        Ok(Self { key: Arc::new(key), expires, names })
    }

    /// When the first certificate of the chain to expire does so.
    pub fn expires(&self) -> Timestamp {
        self.expires
    }

    /// The DNS names and IP addresses that the certificate is for.
    pub fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    pub(crate) fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(Arc::clone(&self.key).into())
    }
}

pub(crate) fn signer(key: PrivateKeyDer<'static>) -> Result<Arc<dyn SigningKey>> {
    tls::provider().key_provider.load_private_key(key).or(Err(Error::UnsupportedKey))
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("names", &self.names)
            .field("expires", &self.expires)
            .finish_non_exhaustive()
    }
}

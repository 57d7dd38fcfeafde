//! The KMS's side: master secrets, and the key sets that come from them.

use std::fmt;
use std::num::NonZeroU64;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::certificate::{Domain, Validity};
use super::key_set::UserKeys;
use super::{Certificate, KeySet, eccsi, sakke};

/// A key management server's secrets, for tests and the lab.
#[derive(Clone)]
pub struct Kms {
    certificate: Certificate,
    secrets: Arc<(sakke::MasterSecret, eccsi::Secret)>,
}

impl Kms {
    /// A KMS with random secrets, whose key period 0 starts `offset` seconds into 1900. A period is at least a second.
    pub fn generate(uri: &str, period_seconds: u64, offset: u64) -> Kms {
        let (master, encryption) = loop {
            // 1016 bits are below q, so no number is likelier than another.
            let master = sakke::MasterSecret::new(&*Zeroizing::new(rand::random::<[u8; 127]>()));
            if let Some(public) = master.public_key() {
                break (master, public);
            }
        };
        let ksak = eccsi::Secret::random();
        let period = NonZeroU64::new(period_seconds).unwrap_or(NonZeroU64::MIN);
        let domain = Domain { kms_uri: uri.to_owned(), period, offset, encryption, authentication: ksak.public() };
        let certificate = Certificate { domain: Arc::new(domain), validity: Validity::default() };
        Kms { certificate, secrets: Arc::new((master, ksak)) }
    }

    /// What its users need to know of it.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// A user's keys to sign and to receive in one key period.
    pub fn issue(&self, user_uri: &str, period: u64) -> KeySet {
        let decryption = self.secrets.0.issue(self.certificate.uid(user_uri, period).octets());
        self.key_set(user_uri, period, decryption)
    }

    /// As [`issue`](Self::issue) without the key to receive, which is nearly all of the cost.
    pub fn issue_for_signing(&self, user_uri: &str, period: u64) -> KeySet {
        self.key_set(user_uri, period, None)
    }

    fn key_set(&self, user_uri: &str, period: u64, decryption: Option<sakke::SecretKey>) -> KeySet {
        let (uid, domain) = (self.certificate.uid(user_uri, period), &self.certificate.domain);
        let signing = std::iter::repeat_with(eccsi::Secret::random)
            .find_map(|v| eccsi::SigningKey::issue(&self.secrets.1, &domain.authentication, uid.octets(), &v));
        let (kms_uri, user_uri) = (domain.kms_uri.clone(), user_uri.to_owned());
        let keys = UserKeys { kms_uri, user_uri, period, uid, decryption, signing };
        KeySet { keys: Arc::new(keys), validity: Validity::default() }
    }
}

impl fmt::Debug for Kms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Kms").field(&self.certificate).finish()
    }
}

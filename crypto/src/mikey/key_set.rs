//! A user's keys for one key period (TS 33.180 D.3.3), and their validation.

use std::fmt;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::certificate::{Domain, Validity};
use super::{Certificate, Uid, eccsi, sakke};

/// A user's keys for one key period. They are wiped when the last clone is dropped.
#[derive(Clone)]
pub struct KeySet {
    pub(super) keys: Arc<UserKeys>,
    pub(super) validity: Validity,
}

pub(super) struct UserKeys {
    pub(super) kms_uri: String,
    pub(super) user_uri: String,
    pub(super) period: u64,
    pub(super) uid: Uid,
    pub(super) decryption: Option<sakke::SecretKey>,
    pub(super) signing: Option<eccsi::SigningKey>,
}

/// A valid key set, made ready to open messages. It takes 1.8 MB, which its clones share.
#[derive(Clone)]
pub struct Receiver {
    certificate: Certificate,
    key_set: KeySet,
    pub(super) opener: Arc<sakke::Opener>,
}

/// Why a key set cannot be used with a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeySetError {
    /// They name different KMSs.
    #[error("the key set is from another KMS than the certificate")]
    OtherKms,
    /// The KMS has revoked the key set.
    #[error("the key set is revoked")]
    Revoked,
    /// The UID is not that of TS 33.180 F.2.1.
    #[error("the key set's UserID does not follow from its user, its key period and the certificate")]
    Uid,
    /// The named key is needed.
    #[error("the key set has no {0}")]
    Missing(&'static str),
    /// The RSK fails the check of RFC 6508 6.1.2.
    #[error("the key set's UserDecryptKey does not fit its UserID and the certificate")]
    DecryptionKey,
    /// The SSK and the PVT fail the check of RFC 6507 5.1.2.
    #[error("the key set's UserSigningKeySSK does not fit its UserID and the certificate")]
    SigningKey,
    /// The keys pass both checks, but only with the UID's hex or base64 as the identifier, as some KMSs have it.
    #[error("the KMS issued the keys for the UserID as text, and not for its 32 octets")]
    UidAsText,
}

impl KeySet {
    /// The name of the KMS that issued it.
    pub fn kms_uri(&self) -> &str {
        &self.keys.kms_uri
    }

    /// Whose it is.
    pub fn user_uri(&self) -> &str {
        &self.keys.user_uri
    }

    /// The number of its key period.
    pub fn period(&self) -> u64 {
        self.keys.period
    }

    /// The UID that it was issued for.
    pub fn uid(&self) -> Uid {
        self.keys.uid
    }

    /// Whether it is not revoked, and `time` is from its `ValidFrom` to its `ValidTo`. The key period is not looked at.
    pub fn is_valid_at(&self, time: i64) -> bool {
        self.validity.holds(time)
    }

    /// Whether the KMS has revoked it.
    pub fn is_revoked(&self) -> bool {
        self.validity.revoked
    }

    /// Its `ValidTo`.
    pub fn valid_to(&self) -> Option<i64> {
        self.validity.to
    }

    /// The same with this `ValidFrom` and `ValidTo`.
    pub fn with_validity(self, from: Option<i64>, to: Option<i64>) -> KeySet {
        KeySet { validity: Validity { from, to, ..self.validity }, ..self }
    }

    /// The same, revoked.
    pub fn revoked(self) -> KeySet {
        KeySet { validity: Validity { revoked: true, ..self.validity }, ..self }
    }
}

impl fmt::Debug for KeySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeySet")
            .field("kms_uri", &self.kms_uri())
            .field("period", &self.period())
            .finish_non_exhaustive()
    }
}

impl UserKeys {
    /// Checks that the keys were issued for `identifier`.
    fn opener(&self, domain: &Domain, identifier: &[u8]) -> Result<sakke::Opener, KeySetError> {
        let key = self.decryption.as_ref().ok_or(KeySetError::Missing("UserDecryptKey"))?;
        if self.signing.as_ref().is_some_and(|key| !key.is_valid(&domain.authentication, identifier)) {
            return Err(KeySetError::SigningKey);
        }
        let address = sakke::Address::new(&domain.encryption, identifier);
        address.and_then(|address| sakke::Opener::new(address, key)).ok_or(KeySetError::DecryptionKey)
    }
}

impl Receiver {
    /// Validates the UID, the RSK and any SSK, and precomputes. It costs about as much as twenty messages.
    pub fn new(certificate: &Certificate, key_set: &KeySet) -> Result<Receiver, KeySetError> {
        let (domain, keys) = (&certificate.domain, &key_set.keys);
        if keys.kms_uri != domain.kms_uri {
            return Err(KeySetError::OtherKms);
        }
        if key_set.is_revoked() {
            return Err(KeySetError::Revoked);
        }
        if keys.uid != certificate.uid(&keys.user_uri, keys.period) {
            return Err(KeySetError::Uid);
        }
        let opener = keys.opener(domain, keys.uid.octets()).map_err(|error| {
            let texts = [keys.uid.to_string(), STANDARD.encode(keys.uid.octets())];
            let fits_text = texts.iter().any(|text| keys.opener(domain, text.as_bytes()).is_ok());
            if fits_text { KeySetError::UidAsText } else { error }
        })?;
        Ok(Receiver { certificate: certificate.clone(), key_set: key_set.clone(), opener: Arc::new(opener) })
    }

    /// The certificate that the keys fit.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The key set that it was made from.
    pub fn key_set(&self) -> &KeySet {
        &self.key_set
    }

    /// Whom senders encrypt to.
    pub fn user_uri(&self) -> &str {
        self.key_set.user_uri()
    }

    /// The number of its key period.
    pub fn period(&self) -> u64 {
        self.key_set.period()
    }

    /// Its UID in that period.
    pub fn uid(&self) -> Uid {
        self.key_set.uid()
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Receiver").field(&self.key_set).finish()
    }
}

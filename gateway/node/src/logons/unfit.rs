//! Why an upload is not taken.

use mcptt_border::Refusal;
use mcptt_crypto::mikey::{Malformed, Unauthentic};

/// No text names a user, since each reaches the log.
#[derive(Debug, thiserror::Error)]
pub enum Unfit {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("its key is no CSK")]
    NoCsk,
    #[error("it names another KMS")]
    OtherKms,
    #[error("it is encrypted to another identity than `identity` in [kms]")]
    OtherReceiver,
    #[error("its time is more than ten minutes ahead of the gateway's clock")]
    Ahead,
    #[error("it is older than the previous key period")]
    Outdated,
    #[error("it is of an earlier key period, for which the gateway has no key")]
    EarlierPeriod,
    #[error("{NO_KEY}")]
    NoKey,
    #[error("the KMS's certificate is not valid now")]
    Certificate,
    #[error("the gateway's key is not valid at its time")]
    KeySet,
    #[error("its signer is hidden, and is none of `users` in [kms]")]
    HiddenSigner,
    #[error("its signer is not in `domains` of [local]")]
    ForeignSigner,
    #[error(transparent)]
    Unauthentic(#[from] Unauthentic),
    /// It is authentic, but the keys that are known already stand against it.
    #[error(transparent)]
    NotTaken(Refusal),
}

const NO_KEY: &str = "the gateway has no key of the KMS's for its key period";

impl From<Unfit> for Refusal {
    fn from(unfit: Unfit) -> Self {
        match unfit {
            Unfit::Malformed(fault) => Self::MalformedUpload(fault.to_string()),
            Unfit::NoKey => Self::UploadLater(NO_KEY, 60),
            Unfit::NotTaken(refusal) => refusal,
            other => Self::Upload(other.to_string()),
        }
    }
}

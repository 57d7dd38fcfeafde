/// Why a file does not give what was asked of it. Each text follows the file's name, and holds no secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// It is of a known format, and breaks its rules.
    #[error("is damaged: {0}")]
    Damaged(&'static str),
    /// It holds something else.
    #[error("has no {wanted}: it {found}")]
    Lacks {
        /// What was asked for.
        wanted: Wanted,
        /// What it is instead.
        found: String,
    },
    /// It is encrypted, and no passphrase was given.
    #[error("is {0} that needs a passphrase")]
    NeedsPassphrase(&'static str),
    /// It is encrypted under another passphrase. No format tells that from damage.
    #[error("is {0} that the passphrase does not open")]
    WrongPassphrase(&'static str),
    /// It is protected in a way that is not implemented.
    #[error("uses {0}, which is not supported")]
    Unsupported(String),
    /// Opening it would take too much time or memory.
    #[error("asks for more work to derive its keys than is allowed (10 million rounds, 256 MiB)")]
    TooCostly,
    /// The key belongs to none of the certificates, whose subjects these are.
    #[error("has no certificate that fits the private key, only {0}")]
    NoFit(String),
    /// A key store holds keys for all of these subjects.
    #[error("has several certificates with their keys: {0}")]
    SeveralKeys(String),
    /// Our own certificate is of X.509 version 1.
    #[error("has a version 1 certificate, which cannot carry a subjectAltName")]
    OldCertificate,
    /// A revocation list is of version 1.
    #[error("has a version 1 revocation list, and RFC 5280 asks for version 2")]
    OldList,
    /// The key or the chain was read, and TLS cannot use it.
    #[error("cannot be used: {0}")]
    Unusable(#[from] crate::Error),
}

/// What a file was asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Wanted {
    /// Ours, or an authority's.
    #[error("certificate")]
    Certificate,
    /// That of our certificate.
    #[error("private key")]
    Key,
    /// A CRL.
    #[error("revocation list")]
    List,
}

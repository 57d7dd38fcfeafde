use rustls::CertificateError;

/// The result of this crate's operations.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why certificates could not be loaded, or why a peer's were refused. No text holds a key or anything of a peer's.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A PEM block is cut short or is not base64.
    #[error("a PEM block is damaged")]
    DamagedPem,
    /// The text, or the peer's chain, holds no certificate.
    #[error("no certificate found (expected PEM, starting with BEGIN CERTIFICATE)")]
    NoCertificate,
    /// A certificate is not X.509.
    #[error("the certificate is not valid X.509")]
    MalformedCertificate,
    /// The text holds no private key.
    #[error("no private key found (expected PEM, starting with BEGIN PRIVATE KEY)")]
    NoKey,
    /// The private key needs a passphrase.
    #[error("the private key is encrypted; store it without a passphrase (openssl pkey -in OLD -out NEW)")]
    EncryptedKey,
    /// The private key cannot be used for TLS.
    #[error("the private key is not RSA (2048 to 4096 bits), ECDSA (P-256, P-384, P-521) or Ed25519")]
    UnsupportedKey,
    /// The key and the certificate are no pair.
    #[error("the private key does not match the first certificate of the chain")]
    KeyMismatch,
    /// No certificate can be for this name.
    #[error("the name is neither a DNS name nor an IP address")]
    InvalidName,
    /// The text holds no revocation list that can be read.
    #[error("no usable revocation list found (expected a version 2 CRL in PEM, starting with BEGIN X509 CRL)")]
    NoRevocationList,
    /// A revocation list does not speak for the certificate's issuer.
    #[error("the revocation list is not from the authority that issued the certificate")]
    ForeignRevocationList,
    /// The chain does not lead to the peer's authority.
    #[error("the certificate is not from the expected authority")]
    WrongAuthority,
    /// The certificate is for somebody else.
    #[error("the certificate is not for the expected name")]
    WrongName,
    /// A certificate of the chain is past its end.
    #[error("the certificate has expired")]
    Expired,
    /// A certificate of the chain is before its start.
    #[error("the certificate is not valid yet")]
    NotValidYet,
    /// The authority has withdrawn the certificate.
    #[error("the certificate is revoked")]
    Revoked,
    /// The certificate's extended key usage leaves out this end of a connection.
    #[error("the certificate's extended key usage does not allow this use; it needs serverAuth and clientAuth")]
    WrongPurpose,
    /// The chain breaks another rule of RFC 5280.
    #[error("the certificate chain is not acceptable")]
    Unacceptable,
    /// A key or signature of the chain is of a kind that cannot be checked.
    #[error("a key or signature in the certificate chain is of an unsupported kind")]
    UnsupportedAlgorithm,
    /// An authority of the chain may not issue one of the certificate's names.
    #[error("the authority's name constraints do not allow the certificate's names")]
    NameNotPermitted,
    /// The certificate has no extensions, and is not itself among the trusted ones.
    #[error("the certificate is older than X.509 version 3")]
    OldVersion,
    /// The certificate is marked as an authority's, and is not itself among the trusted ones.
    #[error("the certificate is marked as an authority's (CA:TRUE), and is not the expected one")]
    AuthorityAsPeer,
    /// An intermediate may not issue certificates, or none this far down.
    #[error("an intermediate may not issue this certificate (it needs CA:TRUE, keyCertSign and enough pathlen)")]
    IssuerNotAuthority,
    /// A certificate of the chain has a critical extension that cannot be evaluated.
    #[error("a certificate of the chain has an unsupported critical extension, such as one about policies")]
    CriticalExtension,
    /// The revocation list's signature is of a kind that cannot be checked.
    #[error("the revocation list's signature is of an unsupported kind, such as SHA-1")]
    UnsupportedListSignature,
    /// A certificate could not be made.
    #[error("cannot make the certificate: {0}")]
    Issue(String),
    /// rustls refused the configuration.
    #[error("cannot configure TLS: {0}")]
    Tls(String),
}

impl Error {
    /// Why a peer's certificate was refused, if that is what failed a handshake.
    pub fn of_handshake(error: &rustls::Error) -> Option<Self> {
        use CertificateError as Bad;
        Some(match error {
            rustls::Error::NoCertificatesPresented => Self::NoCertificate,
            rustls::Error::InvalidCertRevocationList(_) => Self::ForeignRevocationList,
            rustls::Error::InvalidCertificate(cause) => match cause {
                Bad::BadEncoding => Self::MalformedCertificate,
                Bad::UnknownIssuer | Bad::BadSignature => Self::WrongAuthority,
                Bad::NotValidForName | Bad::NotValidForNameContext { .. } => Self::WrongName,
                Bad::Expired | Bad::ExpiredContext { .. } => Self::Expired,
                Bad::NotValidYet | Bad::NotValidYetContext { .. } => Self::NotValidYet,
                Bad::Revoked => Self::Revoked,
                Bad::UnknownRevocationStatus => Self::ForeignRevocationList,
                Bad::InvalidPurpose | Bad::InvalidPurposeContext { .. } => Self::WrongPurpose,
                Bad::Other(other) => other.0.downcast_ref().cloned().unwrap_or(Self::Unacceptable),
                _ => Self::Unacceptable,
            },
            _ => return None,
        })
    }

    /// The reverse of [`Self::of_handshake`]. rustls chooses the alert by it, which is all that the peer learns.
    pub(crate) fn into_handshake(self) -> rustls::Error {
        use CertificateError as Bad;
        rustls::Error::InvalidCertificate(match self {
            Self::MalformedCertificate => Bad::BadEncoding,
            Self::WrongAuthority => Bad::UnknownIssuer,
            Self::WrongName => Bad::NotValidForName,
            Self::Expired => Bad::Expired,
            Self::NotValidYet => Bad::NotValidYet,
            Self::Revoked => Bad::Revoked,
            Self::ForeignRevocationList => Bad::UnknownRevocationStatus,
            Self::WrongPurpose => Bad::InvalidPurpose,
            other => Bad::Other(rustls::OtherError(std::sync::Arc::new(other))),
        })
    }

    pub(crate) fn of_path(error: webpki::Error) -> Self {
        use webpki::Error as Bad;
        match error {
            Bad::BadDer | Bad::BadDerTime | Bad::TrailingData(_) => Self::MalformedCertificate,
            Bad::UnknownIssuer | Bad::InvalidSignatureForPublicKey => Self::WrongAuthority,
            // The peer's own version has been checked, so this is an old root that it has sent along.
            Bad::UnsupportedCertVersion => Self::WrongAuthority,
            Bad::EndEntityUsedAsCa | Bad::PathLenConstraintViolated => Self::IssuerNotAuthority,
            Bad::UnsupportedCriticalExtension => Self::CriticalExtension,
            Bad::UnsupportedCrlSignatureAlgorithmContext(_) => Self::UnsupportedListSignature,
            Bad::CertExpired { .. } | Bad::InvalidCertValidity => Self::Expired,
            Bad::CertNotValidYet { .. } => Self::NotValidYet,
            Bad::CertRevoked => Self::Revoked,
            Bad::UnknownRevocationStatus
            | Bad::IssuerNotCrlSigner
            | Bad::InvalidCrlSignatureForPublicKey
            | Bad::UnsupportedCrlSignatureAlgorithmForPublicKeyContext(_) => Self::ForeignRevocationList,
            Bad::RequiredEkuNotFoundContext(_) => Self::WrongPurpose,
            Bad::UnsupportedSignatureAlgorithmContext(_) | Bad::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
                Self::UnsupportedAlgorithm
            }
            Bad::NameConstraintViolation => Self::NameNotPermitted,
            Bad::CaUsedAsEndEntity => Self::AuthorityAsPeer,
            _ => Self::Unacceptable,
        }
    }
}

impl From<rcgen::Error> for Error {
    fn from(error: rcgen::Error) -> Self {
        Self::Issue(error.to_string())
    }
}

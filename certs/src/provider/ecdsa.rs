//! P-521, and SHA-512 with the smaller curves.

use std::sync::Arc;

use p521::ecdh::EphemeralSecret;
use p521::ecdsa::signature::Signer as _;
use p521::ecdsa::signature::hazmat::PrehashVerifier;
use p521::elliptic_curve::Generate;
use p521::pkcs8::DecodePrivateKey;
use p521::{PublicKey, Sec1Point, SecretKey};
use rustls::crypto::{ActiveKeyExchange, SharedSecret, SupportedKxGroup};
use rustls::pki_types::{PrivateKeyDer, SubjectPublicKeyInfoDer, alg_id};
use rustls::sign::{Signer, SigningKey, public_key_to_spki};
use rustls::{NamedGroup, PeerMisbehaved, SignatureAlgorithm, SignatureScheme};
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::{Algorithm, Schemes, algorithm};

const SCHEME: SignatureScheme = SignatureScheme::ECDSA_NISTP521_SHA512;

macro_rules! ecdsa {
    ($curve:ident, $key:ident, $hash:ident, $signature:ident) => {
        algorithm(alg_id::$key, alg_id::$signature, |key, message, signature| {
            let key = $curve::ecdsa::VerifyingKey::from_sec1_bytes(key).ok()?;
            let signature = $curve::ecdsa::Signature::from_der(signature).ok()?;
            // The library wants at least half a field element, and zeros in front leave the number as it is.
            let digest = $hash::digest(message);
            let padded = [&vec![0; 48_usize.saturating_sub(digest.len())], &digest[..]].concat();
            key.verify_prehash(&padded, &signature).ok()
        })
    };
}

pub(super) fn algorithms() -> impl Iterator<Item = Algorithm> {
    schemes().into_iter().flat_map(|(_, algorithms)| algorithms)
}

/// TLS 1.3 takes only a scheme's first algorithm. In TLS 1.2 a scheme does not fix the curve.
pub(super) fn schemes() -> Schemes {
    let with_sha512 = vec![
        ecdsa!(p521, ECDSA_P521, Sha512, ECDSA_SHA512),
        ecdsa!(p384, ECDSA_P384, Sha512, ECDSA_SHA512),
        ecdsa!(p256, ECDSA_P256, Sha512, ECDSA_SHA512),
    ];
    vec![
        (SCHEME, with_sha512),
        (SignatureScheme::ECDSA_NISTP384_SHA384, vec![ecdsa!(p521, ECDSA_P521, Sha384, ECDSA_SHA384)]),
        (SignatureScheme::ECDSA_NISTP256_SHA256, vec![ecdsa!(p521, ECDSA_P521, Sha256, ECDSA_SHA256)]),
    ]
}

/// `None` for any key but one on P-521.
pub(super) fn load(key: &PrivateKeyDer<'_>) -> Option<Arc<dyn SigningKey>> {
    let secret = match key {
        PrivateKeyDer::Pkcs8(key) => SecretKey::from_pkcs8_der(key.secret_pkcs8_der()).ok()?,
        PrivateKeyDer::Sec1(key) => SecretKey::from_sec1_der(key.secret_sec1_der()).ok()?,
        _ => return None,
    };
    Some(Arc::new(Key(secret.into())))
}

#[derive(Clone, Debug)]
struct Key(p521::ecdsa::SigningKey);

impl SigningKey for Key {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        offered.contains(&SCHEME).then(|| Box::new(self.clone()) as _)
    }

    fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'_>> {
        Some(public_key_to_spki(&alg_id::ECDSA_P521, self.0.verifying_key().to_sec1_point(false)))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ECDSA
    }
}

impl Signer for Key {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        let signature: p521::ecdsa::Signature =
            self.0.try_sign(message).map_err(|error| rustls::Error::General(error.to_string()))?;
        Ok(signature.to_der().as_bytes().to_vec())
    }

    fn scheme(&self) -> SignatureScheme {
        SCHEME
    }
}

/// Under TLS 1.2 a peer uses a certificate only if its curve is offered for key exchange too (RFC 8422 5.1).
#[derive(Debug)]
pub(super) struct Secp521r1;

struct Exchange {
    secret: EphemeralSecret,
    public: Sec1Point,
}

impl SupportedKxGroup for Secp521r1 {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, rustls::Error> {
        let secret = EphemeralSecret::try_generate().or(Err(rustls::Error::FailedToGetRandomBytes))?;
        Ok(Box::new(Exchange { public: secret.public_key().into(), secret }))
    }

    fn name(&self) -> NamedGroup {
        NamedGroup::secp521r1
    }
}

impl ActiveKeyExchange for Exchange {
    fn complete(self: Box<Self>, theirs: &[u8]) -> Result<SharedSecret, rustls::Error> {
        // Only the uncompressed form is allowed (RFC 8446 4.2.8.2).
        let theirs = PublicKey::from_sec1_bytes(theirs).ok().filter(|_| theirs.first() == Some(&4));
        let shared = self.secret.diffie_hellman(&theirs.ok_or(PeerMisbehaved::InvalidKeyShare)?);
        Ok(SharedSecret::from(&shared.raw_secret_bytes()[..]))
    }

    fn pub_key(&self) -> &[u8] {
        self.public.as_bytes()
    }

    fn group(&self) -> NamedGroup {
        NamedGroup::secp521r1
    }
}

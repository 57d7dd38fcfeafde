//! The cryptography behind TLS: ring, which builds with a C compiler alone, and pure Rust for what ring lacks.

mod ecdsa;
mod pss;

use std::sync::{Arc, LazyLock};

use rustls::SignatureScheme;
use rustls::crypto::{CryptoProvider, KeyProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{AlgorithmIdentifier, InvalidSignature, PrivateKeyDer, SignatureVerificationAlgorithm};
use rustls::sign::SigningKey;

type Algorithm = &'static dyn SignatureVerificationAlgorithm;

/// Made once, so what it leaks is bounded.
static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
    let mut provider = ring();
    let WebPkiSupportedAlgorithms { all, mapping } = provider.signature_verification_algorithms;
    let all = all.iter().copied().chain(ecdsa::algorithms()).chain(pss::algorithms());
    let mut mapping = mapping.to_vec();
    for (scheme, more) in ecdsa::schemes().into_iter().chain(pss::schemes()) {
        match mapping.iter_mut().find(|(known, _)| *known == scheme) {
            Some((_, known)) => *known = [known, &more[..]].concat().leak(),
            None => mapping.push((scheme, more.leak())),
        }
    }
    provider.signature_verification_algorithms =
        WebPkiSupportedAlgorithms { all: all.collect::<Vec<_>>().leak(), mapping: mapping.leak() };
    provider.kx_groups.push(&ecdsa::Secp521r1);
    provider.key_provider = &Keys;
    Arc::new(provider)
});

pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::clone(&PROVIDER)
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with a C compiler alone")]
fn ring() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

#[derive(Debug)]
struct Keys;

impl KeyProvider for Keys {
    fn load_private_key(&self, key: PrivateKeyDer<'static>) -> Result<Arc<dyn SigningKey>, rustls::Error> {
        match ecdsa::load(&key).or_else(|| pss::load(&key)) {
            Some(key) => Ok(key),
            None => ring().key_provider.load_private_key(key),
        }
    }
}

/// One kind of signature by one kind of key.
struct Verifier<F> {
    key: AlgorithmIdentifier,
    signature: AlgorithmIdentifier,
    /// Takes the key, the message and the signature.
    verify: F,
}

fn algorithm(
    key: AlgorithmIdentifier,
    signature: AlgorithmIdentifier,
    verify: impl Fn(&[u8], &[u8], &[u8]) -> Option<()> + Send + Sync + 'static,
) -> Algorithm {
    Box::leak(Box::new(Verifier { key, signature, verify }))
}

impl<F: Fn(&[u8], &[u8], &[u8]) -> Option<()> + Send + Sync> SignatureVerificationAlgorithm for Verifier<F> {
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Result<(), InvalidSignature> {
        (self.verify)(key, message, signature).ok_or(InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.key
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.signature
    }
}

impl<F> std::fmt::Debug for Verifier<F> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Verifier").field("key", &self.key).field("signature", &self.signature).finish()
    }
}

/// For each signature scheme of TLS, the algorithms that it gains.
type Schemes = Vec<(SignatureScheme, Vec<Algorithm>)>;

//! RSASSA-PSS beyond ring: keys that are for PSS alone (RFC 4055), and salts of other lengths than the hash's.
//!
//! For TLS, private keys stay with ring, and the `rsa` crate only verifies.

use std::sync::Arc;

use rsa::pkcs1::DecodeRsaPublicKey;
use rsa::pkcs8::der::{Decode, Encode};
use rsa::pkcs8::{ObjectIdentifier, PrivateKeyInfoRef, SubjectPublicKeyInfoRef};
use rsa::traits::PublicKeyParts;
use rsa::{Pss, PublicKey};
use rustls::pki_types::{AlgorithmIdentifier, PrivateKeyDer, SubjectPublicKeyInfoDer, alg_id};
use rustls::sign::{Signer, SigningKey};
use rustls::{SignatureAlgorithm, SignatureScheme};
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::{Algorithm, Schemes, algorithm, ring};

const PSS: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.10");
const MGF1: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.8");
/// What parameters mean that name no salt length.
const DEFAULT_SALT: u16 = 20;

#[derive(Clone, Copy, Debug)]
struct Hash {
    oid: ObjectIdentifier,
    length: u16,
    /// `rsa_pss_pss_*` of RFC 8446 4.2.3, for which rustls has no names.
    scheme: u16,
    /// The same signature by a plain RSA key.
    plain: SignatureScheme,
}

const HASHES: [Hash; 3] = [
    Hash::new("2.16.840.1.101.3.4.2.1", 32, 0x0809, SignatureScheme::RSA_PSS_SHA256),
    Hash::new("2.16.840.1.101.3.4.2.2", 48, 0x080a, SignatureScheme::RSA_PSS_SHA384),
    Hash::new("2.16.840.1.101.3.4.2.3", 64, 0x080b, SignatureScheme::RSA_PSS_SHA512),
];

/// webpki compares algorithm identifiers octet by octet, so each spelling is an algorithm of its own.
pub(super) fn algorithms() -> Vec<Algorithm> {
    let mut all = Vec::new();
    for hash in HASHES {
        let keys = hash.keys();
        // OpenSSL 3.0 takes the longest salt that fits the key.
        let longest = [2048, 3072, 4096, 8192].map(|bits| bits / 8 - hash.length - 2);
        for salt in [hash.length, DEFAULT_SALT].into_iter().chain(longest) {
            for signature in hash.identifiers(salt) {
                let usable = keys.iter().filter(|(_, least)| *least <= salt).map(|(key, _)| *key);
                all.extend(usable.chain([alg_id::RSA_ENCRYPTION]).map(|key| hash.algorithm(key, signature, salt)));
            }
        }
    }
    all
}

pub(super) fn schemes() -> Schemes {
    let of = |hash: Hash| {
        let [signature, _] = hash.identifiers(hash.length);
        let algorithms = hash.keys().into_iter().map(|(key, _)| hash.algorithm(key, signature, hash.length));
        (hash.scheme.into(), algorithms.collect())
    };
    HASHES.map(of).into()
}

impl Hash {
    const fn new(oid: &str, length: u16, scheme: u16, plain: SignatureScheme) -> Self {
        Self { oid: ObjectIdentifier::new_unwrap(oid), length, scheme, plain }
    }

    /// The PSS keys that may sign with this hash, each with its shortest salt.
    fn keys(self) -> Vec<(AlgorithmIdentifier, u16)> {
        let bound = [DEFAULT_SALT, self.length].map(|salt| self.identifiers(salt).map(|key| (key, salt)));
        let free = AlgorithmIdentifier::from_slice(element(6, PSS.as_bytes()).leak());
        bound.into_iter().flatten().chain([(free, 0)]).collect()
    }

    /// With and without NULL as the hash's parameter: RFC 4055 2.1 allows both.
    fn identifiers(self, salt: u16) -> [AlgorithmIdentifier; 2] {
        [&[5, 0][..], &[]].map(|null| {
            let hash = element(0x30, &[&element(6, self.oid.as_bytes()), null].concat());
            let mask = element(0x30, &[element(6, MGF1.as_bytes()), hash.clone()].concat());
            let mut fields = [element(0xa0, &hash), element(0xa1, &mask)].concat();
            if salt != DEFAULT_SALT {
                fields.extend(element(0xa2, &element(2, &salt.to_be_bytes()[usize::from(salt < 0x80)..])));
            }
            AlgorithmIdentifier::from_slice([element(6, PSS.as_bytes()), element(0x30, &fields)].concat().leak())
        })
    }

    fn algorithm(self, key: AlgorithmIdentifier, signature: AlgorithmIdentifier, salt: u16) -> Algorithm {
        algorithm(key, signature, move |key, message, signature| {
            let key = PublicKey::from_pkcs1_der(key).ok().filter(|key| (2048..=8192).contains(&key.n().bit_width()))?;
            let salt = usize::from(salt);
            match self.length {
                32 => key.verify(Pss::<Sha256>::new_with_salt(salt), &Sha256::digest(message), signature).ok(),
                48 => key.verify(Pss::<Sha384>::new_with_salt(salt), &Sha384::digest(message), signature).ok(),
                _ => key.verify(Pss::<Sha512>::new_with_salt(salt), &Sha512::digest(message), signature).ok(),
            }
        })
    }
}

/// DER, for a content of under 128 octets.
fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    [&[tag, content.len() as u8], content].concat()
}

/// `None` for any key but one that is for PSS alone, with a hash that TLS can use.
pub(super) fn load(key: &PrivateKeyDer<'_>) -> Option<Arc<dyn SigningKey>> {
    let info = PrivateKeyInfoRef::from_der(key.secret_der()).ok().filter(|info| info.algorithm.oid == PSS)?;
    let plain = PrivateKeyDer::Pkcs1(info.private_key.as_bytes().to_vec().into());
    let plain = ring().key_provider.load_private_key(plain).ok()?;
    let public = plain.public_key()?;
    let public = SubjectPublicKeyInfoRef { algorithm: info.algorithm, ..Decode::from_der(&public).ok()? };
    let (public, identifier) = (public.to_der().ok()?, info.algorithm.to_der().ok()?);
    let is_allowed = |hash: &Hash| {
        let oid = hash.oid.as_bytes();
        // Parameters name the hash twice: for the message and for the mask.
        info.algorithm.parameters.is_none() || identifier.windows(oid.len()).filter(|it| *it == oid).count() == 2
    };
    let hashes: Vec<_> = HASHES.into_iter().filter(is_allowed).collect();
    (!hashes.is_empty()).then(|| Arc::new(Key { plain, public, hashes }) as _)
}

#[derive(Debug)]
struct Key {
    plain: Arc<dyn SigningKey>,
    public: Vec<u8>,
    hashes: Vec<Hash>,
}

#[derive(Debug)]
struct Renamed(Box<dyn Signer>, SignatureScheme);

impl SigningKey for Key {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let hash = self.hashes.iter().find(|hash| offered.contains(&hash.scheme.into()))?;
        Some(Box::new(Renamed(self.plain.choose_scheme(&[hash.plain])?, hash.scheme.into())))
    }

    fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'_>> {
        Some(self.public.as_slice().into())
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::RSA
    }
}

impl Signer for Renamed {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        self.0.sign(message)
    }

    fn scheme(&self) -> SignatureScheme {
        self.1
    }
}

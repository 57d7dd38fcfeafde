//! Signing a file with a certificate's key, and encrypting a short secret to one.
//!
//! An EC key gets HPKE (RFC 9180) in base mode, with its curve's KEM and hash and AES-256-GCM: the encapsulated key,
//! then the ciphertext. An RSA key gets RSAES-OAEP with SHA-256. The context is HPKE's `info` and OAEP's label.

use hpke::aead::AesGcm256;
use hpke::kdf::{HkdfSha256, HkdfSha384, HkdfSha512, Kdf};
use hpke::kem::{DhP256HkdfSha256, DhP384HkdfSha384, DhP521HkdfSha512};
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use rsa::Oaep;
use rsa::pkcs1::{DecodeRsaPrivateKey, DecodeRsaPublicKey};
use rsa::pkcs8::DecodePrivateKey;
use rsa::traits::PaddingScheme;
use rustls::SignatureScheme;
use rustls::pki_types::CertificateDer;
use sha2::Sha256;
use webpki::EndEntityCert;
use zeroize::Zeroizing;

use super::identity::scalar;
use super::{Identity, Key, text};
use crate::{Error, Presented, Result, credentials, pem, presented, tls};

/// Those of TLS 1.3. A key signs with the first that fits it.
const SCHEMES: [SignatureScheme; 8] = [
    SignatureScheme::ECDSA_NISTP256_SHA256,
    SignatureScheme::ECDSA_NISTP384_SHA384,
    SignatureScheme::ECDSA_NISTP521_SHA512,
    SignatureScheme::ED25519,
    SignatureScheme::RSA_PSS_SHA256,
    // rsa_pss_pss_sha256, sha384 and sha512
    SignatureScheme::Unknown(0x0809),
    SignatureScheme::Unknown(0x080a),
    SignatureScheme::Unknown(0x080b),
];

/// One or more certificates. The first is that of the key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain(Vec<CertificateDer<'static>>);

/// The kinds of key that can be encrypted to.
enum Kind {
    P256,
    P384,
    P521,
    Rsa,
}

impl Chain {
    /// Reads plain PEM.
    pub fn from_pem(text: &str) -> Result<Self> {
        let certificates: Vec<CertificateDer<'static>> = pem::all(text.as_bytes(), Error::NoCertificate)?;
        certificates.iter().try_for_each(|der| presented::parse(der).map(drop))?;
        Ok(Self(certificates))
    }

    /// The same text for the same certificates.
    pub fn to_pem(&self) -> String {
        text::encode("CERTIFICATE", self.0.iter().map(|der| &der[..]))
    }

    /// Never empty.
    pub fn certificates(&self) -> &[CertificateDer<'static>] {
        &self.0
    }

    /// The last certificate alone.
    #[must_use]
    pub fn top(&self) -> Self {
        Self(self.0[self.0.len() - 1..].to_vec())
    }

    /// What each certificate says of itself.
    pub fn presented(&self) -> impl Iterator<Item = Presented> {
        self.0.iter().filter_map(Presented::of)
    }

    /// Whether the first certificate's key made this signature. It says nothing of who holds the key.
    pub fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        let Ok(own) = EndEntityCert::try_from(&self.0[0]) else { return false };
        let mapping = tls::provider().signature_verification_algorithms.mapping;
        let mut algorithms = mapping.iter().filter(|(scheme, _)| SCHEMES.contains(scheme)).flat_map(|(_, all)| *all);
        algorithms.any(|algorithm| own.verify_signature(*algorithm, message, signature).is_ok())
    }

    /// False for a key that only signs: Ed25519, and RSA that is for PSS alone.
    pub fn can_be_encrypted_to(&self) -> bool {
        public_key(&self.0[0]).is_some()
    }

    /// Encrypts up to 128 octets to the first certificate's key. `None` if that cannot be encrypted to.
    pub fn encrypt(&self, context: &[u8], secret: &[u8]) -> Option<Vec<u8>> {
        let (kind, key) = public_key(&self.0[0])?;
        match kind {
            Kind::P256 => seal::<HkdfSha256, DhP256HkdfSha256>(&key, context, secret),
            Kind::P384 => seal::<HkdfSha384, DhP384HkdfSha384>(&key, context, secret),
            Kind::P521 => seal::<HkdfSha512, DhP521HkdfSha512>(&key, context, secret),
            Kind::Rsa => {
                let key = rsa::PublicKey::from_pkcs1_der(&key).ok()?;
                Oaep::<Sha256>::new_with_label(context).encrypt(&mut rand::rng(), &key, secret).ok()
            }
        }
    }
}

impl Identity {
    /// Our certificate, and those above it.
    pub fn chain(&self) -> Chain {
        Chain(self.chain.clone())
    }

    /// The key also signs TLS handshakes, so a message must have a form that those cannot take.
    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        let key = credentials::signer(self.key.clone_key())?;
        let signer = SCHEMES.iter().find_map(|scheme| key.choose_scheme(&[*scheme]));
        signer.and_then(|signer| signer.sign(message).ok()).ok_or(Error::UnsupportedKey)
    }

    /// Undoes [`Chain::encrypt`]. It is for files: with RSA, a peer that could time many calls might learn from them.
    pub fn decrypt(&self, context: &[u8], encrypted: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let secret = match public_key(self.chain.first()?)?.0 {
            Kind::P256 => open::<HkdfSha256, DhP256HkdfSha256>(&self.key, context, encrypted),
            Kind::P384 => open::<HkdfSha384, DhP384HkdfSha384>(&self.key, context, encrypted),
            Kind::P521 => open::<HkdfSha512, DhP521HkdfSha512>(&self.key, context, encrypted),
            Kind::Rsa => {
                let der = self.key.secret_der();
                let key = rsa::PrivateKey::from_pkcs8_der(der).ok();
                let key = key.or_else(|| rsa::PrivateKey::from_pkcs1_der(der).ok())?;
                Oaep::<Sha256>::new_with_label(context).decrypt(Some(&mut rand::rng()), &key, encrypted).ok()
            }
        };
        secret.map(Zeroizing::new)
    }
}

fn public_key(der: &[u8]) -> Option<(Kind, Vec<u8>)> {
    let certificate = presented::parse(der).ok()?;
    let kind = match presented::key(&certificate).ok()?.as_str() {
        "P-256" => Kind::P256,
        "P-384" => Kind::P384,
        "P-521" => Kind::P521,
        name if name.starts_with("RSA of") => Kind::Rsa,
        _ => return None,
    };
    Some((kind, certificate.public_key().subject_public_key.data.to_vec()))
}

fn seal<H: Kdf, K: Kem>(key: &[u8], context: &[u8], secret: &[u8]) -> Option<Vec<u8>> {
    let (key, rng) = (K::PublicKey::from_bytes(key).ok()?, &mut rand::rng());
    let sealed = hpke::single_shot_seal_with_rng::<AesGcm256, H, K>(&OpModeS::Base, &key, context, secret, &[], rng);
    sealed.ok().map(|(encapsulated, text)| [&encapsulated.to_bytes()[..], &text].concat())
}

fn open<H: Kdf, K: Kem>(key: &Key, context: &[u8], encrypted: &[u8]) -> Option<Vec<u8>> {
    let key = K::PrivateKey::from_bytes(scalar(key)?).ok()?;
    let (encapsulated, text) = encrypted.split_at_checked(K::EncappedKey::size())?;
    let encapsulated = K::EncappedKey::from_bytes(encapsulated).ok()?;
    hpke::single_shot_open::<AesGcm256, H, K>(&OpModeR::Base, &key, &encapsulated, context, text, &[]).ok()
}

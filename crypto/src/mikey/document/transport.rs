//! The keys that a client shares with its KMS, and the wrapping of key material (TS 33.180 D.1, 9.3.4.2 and F.1.4).

use std::fmt;

use aes_kw::{KeyInit, KwAes128, KwAes256};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::Mac;
use mcptt_xml::Element;
use zeroize::Zeroizing;

use super::ResponseError;
use crate::KeyId;
use crate::key::hmac;
use crate::names::{XMLDSIG, XMLENC};
use crate::syntax::{binary, named_key, optional, required};

/// The function codes of F.1.4.
const CONFIDENTIALITY: u8 = 0x51;
const INTEGRITY: u8 = 0x52;

/// A TrK, which wraps key material and signs documents, and perhaps an InK that signs in its place.
#[derive(Clone)]
pub struct TransportKey {
    transport: Shared,
    integrity: Option<Shared>,
}

#[derive(Clone)]
struct Shared {
    id: KeyId,
    secret: Zeroizing<Vec<u8>>,
}

impl Shared {
    fn new(id: u32, secret: &[u8]) -> Option<Shared> {
        matches!(secret.len(), 16 | 32).then(|| Shared { id: KeyId::new(id), secret: Zeroizing::new(secret.to_vec()) })
    }

    /// The derived key, which is as long as the secret.
    fn derive(&self, function_code: u8, user: &str) -> Zeroizing<Vec<u8>> {
        let length = u16::try_from(user.len()).unwrap_or(u16::MAX).to_be_bytes();
        let input = [&[function_code], user.as_bytes(), &length, &self.id.get().to_be_bytes(), &[0, 4]].concat();
        let output = hmac(&self.secret).chain_update(input).finalize();
        Zeroizing::new(output.as_bytes()[32 - self.secret.len()..].to_vec())
    }

    fn key_info(&self) -> String {
        let name = STANDARD.encode(self.id.get().to_be_bytes());
        format!(r#"<KeyInfo xmlns="{XMLDSIG}"><KeyName>{name}</KeyName></KeyInfo>"#)
    }

    /// Checks that `parent` names no other key.
    fn check_name(&self, parent: Element) -> Result<(), ResponseError> {
        named_key(parent)?.filter(|&id| id != self.id).map_or(Ok(()), |id| Err(ResponseError::UnknownKey(id)))
    }
}

impl TransportKey {
    /// The TrK with this TrK-ID. `None` unless the secret has 16 or 32 octets.
    pub fn new(id: u32, secret: &[u8]) -> Option<TransportKey> {
        Some(TransportKey { transport: Shared::new(id, secret)?, integrity: None })
    }

    /// The same with an InK. `None` unless the secret has 16 or 32 octets.
    pub fn with_integrity_key(self, id: u32, secret: &[u8]) -> Option<TransportKey> {
        Some(TransportKey { integrity: Some(Shared::new(id, secret)?), ..self })
    }

    fn signer(&self) -> &Shared {
        self.integrity.as_ref().unwrap_or(&self.transport)
    }

    /// The `KeyInfo` of a signature.
    pub(super) fn signer_info(&self) -> String {
        self.signer().key_info()
    }

    pub(super) fn check_signer(&self, signature: Element) -> Result<(), ResponseError> {
        self.signer().check_name(signature)
    }

    pub(super) fn mac(&self, user: &str, message: &[u8]) -> [u8; 32] {
        hmac(&self.signer().derive(INTEGRITY, user)).chain_update(message).finalize().into_bytes().into()
    }

    fn algorithm(&self) -> String {
        format!("{XMLENC}kw-aes{}", 8 * self.transport.secret.len())
    }

    /// An `EncryptedKey`.
    ///
    /// RFC 3394 wraps only multiples of 8 octets, which a point is not, and TS 33.180 names no padding. This is that of
    /// the conformance test suite: 1 to 8 octets, the last of which says how many.
    pub(super) fn wrap(&self, user: &str, material: &[u8]) -> String {
        let padding = 8 - material.len() % 8;
        let padded = Zeroizing::new([material, &[0; 8][1..padding], &[padding as u8]].concat());
        let (key, mut wrapped) = (self.transport.derive(CONFIDENTIALITY, user), vec![0; padded.len() + 8]);
        let done = match KwAes128::new_from_slice(&key) {
            Ok(cipher) => cipher.wrap_key(&padded, &mut wrapped),
            Err(_) => KwAes256::new_from_slice(&key).expect("16 or 32 octets").wrap_key(&padded, &mut wrapped),
        };
        let value = STANDARD.encode(done.expect("whole blocks, and room for one more"));
        let (algorithm, info) = (self.algorithm(), self.transport.key_info());
        format!(
            "<EncryptedKey xmlns=\"{XMLENC}\"><EncryptionMethod Algorithm=\"{algorithm}\"/>{info}\
             <CipherData><CipherValue>{value}</CipherValue></CipherData></EncryptedKey>"
        )
    }

    /// The material in the `EncryptedKey` of the field `name`. If it has the `usual` length, it has no padding.
    pub(super) fn unwrap(
        &self,
        user: &str,
        encrypted: Element,
        name: &'static str,
        usual: usize,
    ) -> Result<Zeroizing<Vec<u8>>, ResponseError> {
        self.transport.check_name(encrypted)?;
        let method = optional(encrypted, "EncryptionMethod")?.and_then(|method| method.attribute("Algorithm"));
        if method.is_some_and(|method| method.trim_ascii() != self.algorithm()) {
            return Err(ResponseError::Unsupported("EncryptionMethod for a transport key of this length"));
        }
        let wrapped = binary(required(encrypted, "CipherData")?, "CipherValue")?;
        let length = wrapped.len().checked_sub(8).filter(|&length| length >= 16).ok_or(ResponseError::Unwrap(name))?;
        let (key, mut material) = (self.transport.derive(CONFIDENTIALITY, user), Zeroizing::new(vec![0; length]));
        let done = match KwAes128::new_from_slice(&key) {
            Ok(cipher) => cipher.unwrap_key(&wrapped, &mut material),
            Err(_) => KwAes256::new_from_slice(&key).expect("16 or 32 octets").unwrap_key(&wrapped, &mut material),
        };
        done.map_err(|_| ResponseError::Unwrap(name))?;
        if length != usual {
            let padding @ 1..=8 = material[length - 1] else { return Err(ResponseError::Malformed(name)) };
            material.truncate(length - usize::from(padding));
        }
        Ok(material)
    }
}

impl fmt::Debug for TransportKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TransportKey").field("id", &self.transport.id).finish_non_exhaustive()
    }
}

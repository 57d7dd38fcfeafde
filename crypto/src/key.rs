//! XML protection keys, their identifiers, and what is derived from them (4.8; TS 33.180 F.1.4).

use std::fmt;
use std::str::FromStr;

use aes_gcm::Aes128Gcm;
use aes_gcm::aead::{AeadInOut, KeyInit};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, Mac};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::Sha256;
use zeroize::Zeroizing;

/// An XPK-ID. As text it is eight hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct KeyId(u32);

/// What a key is for, by the top four bits of its ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum KeyKind {
    /// A client-server key.
    Csk,
    /// A signalling protection key, shared between servers.
    Spk,
}

/// The text is not a key ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a key ID is 8 hexadecimal digits")]
pub struct BadKeyId;

/// An XML protection key: a CSK or an SPK. It is wiped when dropped.
#[derive(Clone)]
pub struct Xpk(Zeroizing<[u8; 16]>);

/// An XPK made ready to encrypt and to sign.
#[derive(Clone)]
pub struct XmlKey {
    id: KeyId,
    name: String,
    cipher: Aes128Gcm,
    mac: Hmac<Sha256>,
}

/// The keys of the side that sent a message.
pub trait Keys {
    /// The key with this ID, if that side may use it.
    fn find(&self, id: KeyId) -> Option<&XmlKey>;
    /// The key that is meant when a message names none.
    fn current(&self) -> Option<&XmlKey>;
}

impl KeyId {
    /// The ID with this value.
    pub const fn new(value: u32) -> KeyId {
        KeyId(value)
    }

    /// The ID's value.
    pub const fn get(self) -> u32 {
        self.0
    }

    /// `None` for the IDs of other keys, such as those for media.
    pub const fn kind(self) -> Option<KeyKind> {
        match self.0 >> 28 {
            2 => Some(KeyKind::Csk),
            3 => Some(KeyKind::Spk),
            _ => None,
        }
    }

    /// Reads the base64 by which messages name a key.
    pub(crate) fn from_name(name: &str) -> Option<KeyId> {
        let mut octets = [0; 6];
        match STANDARD.decode_slice(name, &mut octets) {
            Ok(4) => Some(KeyId(u32::from_be_bytes(*octets.first_chunk()?))),
            _ => Some(KeyId(u32::from_be_bytes(crate::syntax::base64(name)?.try_into().ok()?))),
        }
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

impl fmt::Debug for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "KeyId({self})")
    }
}

impl FromStr for KeyId {
    type Err = BadKeyId;

    fn from_str(text: &str) -> Result<KeyId, BadKeyId> {
        let plain = text.len() == 8 && !text.starts_with('+');
        u32::from_str_radix(text, 16).ok().filter(|_| plain).map(KeyId).ok_or(BadKeyId)
    }
}

/// Text in formats that people read, and a number in the others.
impl Serialize for KeyId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { serializer.serialize_u32(self.0) }
    }
}

impl<'de> Deserialize<'de> for KeyId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<KeyId, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
        } else {
            u32::deserialize(deserializer).map(KeyId)
        }
    }
}

impl Xpk {
    /// The key with these octets.
    pub fn new(octets: [u8; 16]) -> Xpk {
        Xpk(Zeroizing::new(octets))
    }

    /// The secret itself.
    pub fn expose(&self) -> &[u8; 16] {
        &self.0
    }

    /// The low 128 bits of the KDF of TS 33.220 B.2, with the parameters of TS 33.180 F.1.4.
    fn derive(&self, function_code: u8, identity: &str, id: KeyId) -> Xpk {
        let mut mac = hmac(self.expose());
        mac.update(&[function_code]);
        for parameter in [identity.as_bytes(), &id.0.to_be_bytes()] {
            mac.update(parameter);
            mac.update(&u16::try_from(parameter.len()).unwrap_or(u16::MAX).to_be_bytes());
        }
        let output = mac.finalize();
        let mut derived = Xpk::new([0; 16]);
        derived.0.copy_from_slice(&output.as_bytes()[16..]);
        derived
    }
}

impl fmt::Debug for Xpk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Xpk(..)")
    }
}

pub(crate) const IV_LENGTH: usize = 12;

impl XmlKey {
    /// Derives one key to encrypt and one to sign from `xpk` and `identity`. With no identity, the XPK does both.
    pub fn new(id: KeyId, xpk: &Xpk, identity: Option<&str>) -> XmlKey {
        let derive = |code| identity.map_or_else(|| xpk.clone(), |identity| xpk.derive(code, identity, id));
        XmlKey {
            id,
            name: STANDARD.encode(id.0.to_be_bytes()),
            cipher: Aes128Gcm::new(derive(0x51).expose().into()),
            mac: hmac(derive(0x52).expose()),
        }
    }

    /// The XPK's ID.
    pub fn id(&self) -> KeyId {
        self.id
    }

    /// The content of `KeyName`.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn mac(&self, message: &[u8]) -> [u8; 32] {
        self.mac.clone().chain_update(message).finalize().into_bytes().into()
    }

    /// IV, ciphertext and tag, under a fresh random IV.
    pub(crate) fn encrypt(&self, plaintext: &str) -> Vec<u8> {
        let iv: [u8; IV_LENGTH] = rand::random();
        let mut sealed = Vec::with_capacity(IV_LENGTH + plaintext.len() + 16);
        sealed.extend_from_slice(&iv);
        sealed.extend_from_slice(plaintext.as_bytes());
        let tag = self.cipher.encrypt_inout_detached((&iv).into(), &[], (&mut sealed[IV_LENGTH..]).into());
        sealed.extend_from_slice(&tag.expect("GCM takes 64 GiB, far more than a document can hold"));
        sealed
    }

    /// The plaintext of `sealed`, which is ciphertext and tag.
    pub(crate) fn decrypt(&self, iv: &[u8; IV_LENGTH], mut sealed: Vec<u8>) -> Option<Vec<u8>> {
        self.cipher.decrypt_in_place(iv.into(), &[], &mut sealed).ok().map(|()| sealed)
    }
}

impl fmt::Debug for XmlKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("XmlKey").field("id", &self.id).finish_non_exhaustive()
    }
}

impl Keys for XmlKey {
    fn find(&self, id: KeyId) -> Option<&XmlKey> {
        (self.id == id).then_some(self)
    }

    fn current(&self) -> Option<&XmlKey> {
        Some(self)
    }
}

pub(crate) fn hmac(key: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("HMAC takes a key of any length")
}

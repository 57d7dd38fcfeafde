//! The hashes and ciphers that protect such files. Many are weak: they are only ever used to read.

use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, InnerIvInit, KeyInit, StreamCipher, array::Array};
use hmac::{Hmac, Mac};
use sha2::Digest;
use zeroize::Zeroizing;

pub(super) type Secret = Zeroizing<Vec<u8>>;

#[derive(Clone, Copy)]
pub(super) enum Hash {
    Md5,
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
}

macro_rules! with_hash {
    ($hash:expr, $name:ident => $body:expr) => {
        with_hash!($hash, $name, $body, Md5 md5::Md5, Sha1 sha1::Sha1, Sha224 sha2::Sha224, Sha256 sha2::Sha256,
            Sha384 sha2::Sha384, Sha512 sha2::Sha512)
    };
    ($hash:expr, $name:ident, $body:expr, $($variant:ident $type:ty),*) => {
        match $hash { $(Hash::$variant => { type $name = $type; $body })* }
    };
}

impl Hash {
    /// By its own OID or that of its HMAC.
    pub(super) fn of(oid: &str) -> Option<Self> {
        Some(match oid {
            "1.2.840.113549.2.5" | "1.2.840.113549.2.6" => Self::Md5,
            "1.3.14.3.2.26" | "1.2.840.113549.2.7" => Self::Sha1,
            "2.16.840.1.101.3.4.2.4" | "1.2.840.113549.2.8" => Self::Sha224,
            "2.16.840.1.101.3.4.2.1" | "1.2.840.113549.2.9" => Self::Sha256,
            "2.16.840.1.101.3.4.2.2" | "1.2.840.113549.2.10" => Self::Sha384,
            "2.16.840.1.101.3.4.2.3" | "1.2.840.113549.2.11" => Self::Sha512,
            _ => return None,
        })
    }

    pub(super) fn size(self) -> usize {
        with_hash!(self, H => H::output_size())
    }

    pub(super) fn digest(self, parts: &[&[u8]]) -> Secret {
        with_hash!(self, H => parts.iter().fold(H::new(), H::chain_update).finalize().to_vec().into())
    }

    /// The digest, digested again until that makes `rounds`.
    pub(super) fn repeated(self, parts: &[&[u8]], rounds: u32) -> Secret {
        (1..rounds).fold(self.digest(parts), |last, _| self.digest(&[&last]))
    }

    pub(super) fn verifies(self, key: &[u8], data: &[u8], tag: &[u8]) -> bool {
        with_hash!(self, H => Hmac::<H>::new_from_slice(key).is_ok_and(|mac| mac.chain_update(data).verify_slice(tag).is_ok()))
    }

    pub(super) fn pbkdf2(self, passphrase: &[u8], salt: &[u8], rounds: u32, size: usize) -> Secret {
        let mut key = Secret::new(vec![0; size]);
        // HMAC takes a key of any length.
        with_hash!(self, H => pbkdf2::pbkdf2::<Hmac<H>>(passphrase, salt, rounds, &mut key).ok());
        key
    }

    /// RFC 7292 B.2. `purpose` is 1 for a key, 2 for an IV and 3 for the MAC's key.
    pub(super) fn pkcs12(self, passphrase: &[u8], salt: &[u8], rounds: u32, purpose: u8, size: usize) -> Secret {
        let block = if self.size() > 32 { 128 } else { 64 };
        let filled = [salt, passphrase].map(|text| text.iter().cycle().take(text.len().next_multiple_of(block)));
        let (mut input, mut key) = (Secret::new(filled.into_iter().flatten().copied().collect()), Secret::default());
        while key.len() < size {
            let digest = self.repeated(&[&vec![purpose; block], &input], rounds);
            key.extend_from_slice(&digest);
            for chunk in input.chunks_mut(block) {
                let mut carry = 1;
                for (at, octet) in chunk.iter_mut().enumerate().rev() {
                    let sum = u16::from(*octet) + u16::from(digest[at % digest.len()]) + carry;
                    (*octet, carry) = (sum as u8, sum >> 8);
                }
            }
        }
        key.truncate(size);
        key
    }
}

/// With the size of its key in octets. The block ciphers are in CBC mode.
#[derive(Clone, Copy)]
pub(super) enum Cipher {
    Aes(usize),
    Camellia(usize),
    Des(usize),
    Rc2(usize),
    Rc4(usize),
}

impl Cipher {
    pub(super) fn key_size(self) -> usize {
        let (Self::Aes(size) | Self::Camellia(size) | Self::Des(size) | Self::Rc2(size) | Self::Rc4(size)) = self;
        size
    }

    /// `None` if the padding shows that the key is wrong.
    pub(super) fn decrypt(self, key: &[u8], iv: &[u8], data: &[u8]) -> Option<Secret> {
        let mut text = Secret::new(data.to_vec());
        let decrypt = match self {
            Self::Aes(16) => cbc::<aes::Aes128>,
            Self::Aes(24) => cbc::<aes::Aes192>,
            Self::Aes(_) => cbc::<aes::Aes256>,
            Self::Camellia(16) => cbc::<camellia::Camellia128>,
            Self::Camellia(24) => cbc::<camellia::Camellia192>,
            Self::Camellia(_) => cbc::<camellia::Camellia256>,
            Self::Des(8) => cbc::<des::Des>,
            Self::Des(16) => cbc::<des::TdesEde2>,
            Self::Des(_) => cbc::<des::TdesEde3>,
            Self::Rc2(_) => cbc::<rc2::Rc2>,
            Self::Rc4(_) => {
                rc4::Rc4::new_from_slice(key).ok()?.apply_keystream(&mut text);
                return Some(text);
            }
        };
        decrypt(key, iv, &mut text)?;
        let padding = *text.last().filter(|padding| (1..=iv.len()).contains(&usize::from(**padding)))?;
        let end = text.len().checked_sub(padding.into())?;
        let is_padded = text.drain(end..).all(|octet| octet == padding);
        is_padded.then_some(text)
    }
}

fn cbc<C: BlockCipherDecrypt + KeyInit>(key: &[u8], iv: &[u8], text: &mut [u8]) -> Option<()> {
    let mut mode = cbc::Decryptor::inner_iv_slice_init(C::new_from_slice(key).ok()?, iv).ok()?;
    let (blocks, rest) = Array::slice_as_chunks_mut(text);
    blocks.iter_mut().for_each(|block| mode.decrypt_block(block));
    rest.is_empty().then_some(())
}

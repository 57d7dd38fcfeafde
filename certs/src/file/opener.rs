//! From a passphrase to what it protects: PKCS#5 (RFC 8018), PKCS#12 (RFC 7292), OpenSSL's own and Java's own.

use std::cell::Cell;

use super::FileError;
use super::ber::{BROKEN, Node, SEQUENCE};
use super::ciphers::{Cipher, Hash, Secret};

/// For one file, so that none can hold up a reload for long.
const MOST_ROUNDS: u32 = if cfg!(fuzzing) { 10_000 } else { 10_000_000 };
const MOST_MEMORY: u64 = if cfg!(fuzzing) { 1 << 20 } else { 1 << 28 };

pub(super) struct Opener<'a> {
    given: Option<&'a str>,
    rounds_left: Cell<u32>,
}

/// One passphrase, as each scheme spells it.
pub(super) struct Spelling<'a> {
    utf8: &'a [u8],
    /// Big-endian, and for PKCS#12 with a final zero.
    utf16: Secret,
}

impl Spelling<'_> {
    pub(super) fn for_java(&self) -> &[u8] {
        &self.utf16[..self.utf16.len().saturating_sub(2)]
    }
}

impl<'a> Opener<'a> {
    pub(super) fn new(given: Option<&'a str>) -> Self {
        Self { given, rounds_left: MOST_ROUNDS.into() }
    }

    pub(super) fn has_passphrase(&self) -> bool {
        self.given.is_some()
    }

    /// Tries the given passphrase, then the empty one, which PKCS#12 spells in two ways.
    pub(super) fn attempt<T>(
        &self,
        what: &'static str,
        open: &dyn Fn(&Spelling<'_>) -> Result<Option<T>, FileError>,
    ) -> Result<T, FileError> {
        let spell = |text: &'a str| Spelling {
            utf8: text.as_bytes(),
            utf16: Secret::new(text.encode_utf16().chain([0]).flat_map(u16::to_be_bytes).collect()),
        };
        let absent = Spelling { utf8: b"", utf16: Secret::default() };
        for spelling in self.given.map(spell).into_iter().chain([spell(""), absent]) {
            if let Some(opened) = open(&spelling)? {
                return Ok(opened);
            }
        }
        Err(if self.has_passphrase() { FileError::WrongPassphrase(what) } else { FileError::NeedsPassphrase(what) })
    }

    pub(super) fn decrypt(&self, what: &'static str, scheme: Node<'_>, data: &[u8]) -> Result<Secret, FileError> {
        self.attempt(what, &|passphrase| Ok(self.decrypt_with(passphrase, scheme, data)?.filter(is_sequence)))
    }

    /// A PEM block with this `DEK-Info`.
    pub(super) fn decrypt_traditional(&self, what: &'static str, info: &str, data: &[u8]) -> Result<Secret, FileError> {
        let (name, iv) = info.split_once(',').ok_or(BROKEN)?;
        let iv = hex::decode(iv).or(Err(BROKEN))?;
        let cipher = match &*name.to_ascii_uppercase() {
            "AES-128-CBC" => Cipher::Aes(16),
            "AES-192-CBC" => Cipher::Aes(24),
            "AES-256-CBC" => Cipher::Aes(32),
            "CAMELLIA-128-CBC" => Cipher::Camellia(16),
            "CAMELLIA-192-CBC" => Cipher::Camellia(24),
            "CAMELLIA-256-CBC" => Cipher::Camellia(32),
            "DES-CBC" => Cipher::Des(8),
            "DES-EDE-CBC" => Cipher::Des(16),
            "DES-EDE3-CBC" => Cipher::Des(24),
            "RC2-CBC" => Cipher::Rc2(16),
            other => {
                return Err(FileError::Unsupported(format!("the cipher {:.24}", other.escape_debug().to_string())));
            }
        };
        let salt = iv.get(..8).ok_or(BROKEN)?;
        self.attempt(what, &|passphrase| {
            let first = Hash::Md5.digest(&[passphrase.utf8, salt]);
            let key = Secret::new([&first[..], &Hash::Md5.digest(&[&first, passphrase.utf8, salt])].concat());
            Ok(cipher.decrypt(&key[..cipher.key_size()], &iv, data).filter(is_sequence))
        })
    }

    /// Checks the MacData of a PKCS#12 file.
    pub(super) fn verify(&self, what: &'static str, mac: Node<'_>, data: &[u8]) -> Result<(), FileError> {
        let ([digest, salt], rounds) = (mac.fields()?, mac.children()?.get(2).copied());
        let [algorithm, tag] = digest.fields()?;
        self.attempt(what, &|passphrase| {
            let (hash, key) = if algorithm.inner()?.oid()? == "1.2.840.113549.1.5.14" {
                // PBMAC1, RFC 9579.
                let [derivation, hmac] = algorithm.typed()?.1.fields()?;
                let [_, _, size] = derivation.typed()?.1.fields()?;
                let size = usize::try_from(size.number()?).ok().filter(|size| (20..=128).contains(size));
                (hash_of(hmac)?, self.derive(passphrase, derivation, size.ok_or(BROKEN)?)?)
            } else {
                let (hash, rounds) = (hash_of(algorithm)?, self.spend(rounds.map_or(Ok(1), Node::number)?)?);
                (hash, hash.pkcs12(&passphrase.utf16, salt.body, rounds, 3, hash.size()))
            };
            Ok(hash.verifies(&key, data, tag.body).then_some(()))
        })
    }

    fn decrypt_with(
        &self,
        passphrase: &Spelling<'_>,
        scheme: Node<'_>,
        data: &[u8],
    ) -> Result<Option<Secret>, FileError> {
        let oid = scheme.inner()?.oid()?;
        let salted = || {
            let [salt, rounds] = scheme.typed()?.1.fields()?;
            Ok::<_, FileError>((salt.body, self.spend(rounds.number()?)?))
        };
        let pbes1 = |hash: Hash, cipher: Cipher| {
            let (salt, rounds) = salted()?;
            let derived = hash.repeated(&[passphrase.utf8, salt], rounds);
            Ok(cipher.decrypt(&derived[..8], &derived[8..16], data))
        };
        let pkcs12 = |cipher: Cipher| {
            let (salt, rounds) = salted()?;
            let derive = |purpose, size| Hash::Sha1.pkcs12(&passphrase.utf16, salt, rounds, purpose, size);
            Ok(cipher.decrypt(&derive(1, cipher.key_size()), &derive(2, 8), data))
        };
        match &*oid {
            "1.2.840.113549.1.5.3" => pbes1(Hash::Md5, Cipher::Des(8)),
            "1.2.840.113549.1.5.6" => pbes1(Hash::Md5, Cipher::Rc2(8)),
            "1.2.840.113549.1.5.10" => pbes1(Hash::Sha1, Cipher::Des(8)),
            "1.2.840.113549.1.5.11" => pbes1(Hash::Sha1, Cipher::Rc2(8)),
            "1.2.840.113549.1.5.13" => {
                let [derivation, encryption] = scheme.typed()?.1.fields()?;
                let (cipher, iv) = cipher_of(encryption)?;
                Ok(cipher.decrypt(&self.derive(passphrase, derivation, cipher.key_size())?, iv, data))
            }
            "1.2.840.113549.1.12.1.1" => pkcs12(Cipher::Rc4(16)),
            "1.2.840.113549.1.12.1.2" => pkcs12(Cipher::Rc4(5)),
            "1.2.840.113549.1.12.1.3" => pkcs12(Cipher::Des(24)),
            "1.2.840.113549.1.12.1.4" => pkcs12(Cipher::Des(16)),
            "1.2.840.113549.1.12.1.5" => pkcs12(Cipher::Rc2(16)),
            "1.2.840.113549.1.12.1.6" => pkcs12(Cipher::Rc2(5)),
            "1.3.6.1.4.1.42.2.17.1.1" => Ok(jks(passphrase.for_java(), data)),
            "1.3.6.1.4.1.42.2.19.1" => salted().map(|(salt, rounds)| jceks(passphrase.utf8, salt, rounds, data)),
            _ => Err(FileError::Unsupported(format!("the encryption scheme {oid}"))),
        }
    }

    fn derive(&self, passphrase: &Spelling<'_>, derivation: Node<'_>, size: usize) -> Result<Secret, FileError> {
        let (oid, parameters) = derivation.typed()?;
        match &*oid {
            "1.2.840.113549.1.5.12" => {
                let [salt, rounds] = parameters.fields()?;
                let hmac = parameters.children()?.into_iter().skip(2).find(|field| field.tag == SEQUENCE);
                let hash = hmac.map_or(Ok(Hash::Sha1), hash_of)?;
                Ok(hash.pbkdf2(passphrase.utf8, salt.body, self.spend(rounds.number()?)?, size))
            }
            "1.3.6.1.4.1.11591.4.11" => {
                let [salt, cost, block, lanes] = parameters.fields()?;
                let (cost, block, lanes) = (cost.number()?, block.number()?, lanes.number()?);
                let work = cost.saturating_mul(block).saturating_mul(lanes);
                if u64::from(self.spend(work)?) * 128 > MOST_MEMORY {
                    return Err(FileError::TooCostly);
                }
                let parameters = scrypt::Params::new(cost.trailing_zeros() as u8, block, lanes).or(Err(BROKEN))?;
                let mut key = Secret::new(vec![0; size]);
                scrypt::scrypt(passphrase.utf8, salt.body, &parameters, &mut key).or(Err(BROKEN))?;
                Ok(key)
            }
            _ => Err(FileError::Unsupported(format!("the key derivation {oid}"))),
        }
    }

    fn spend(&self, rounds: u32) -> Result<u32, FileError> {
        self.rounds_left.set(self.rounds_left.get().checked_sub(rounds).ok_or(FileError::TooCostly)?);
        if rounds == 0 { Err(BROKEN) } else { Ok(rounds) }
    }
}

/// One wrong key in 256 leaves good padding.
fn is_sequence(text: &Secret) -> bool {
    Node::split(text).is_ok_and(|(node, rest)| node.tag == SEQUENCE && rest.is_empty() && node.children().is_ok())
}

fn hash_of(algorithm: Node<'_>) -> Result<Hash, FileError> {
    let oid = algorithm.inner()?.oid()?;
    Hash::of(&oid).ok_or_else(|| FileError::Unsupported(format!("the hash {oid}")))
}

/// With its IV.
fn cipher_of(encryption: Node<'_>) -> Result<(Cipher, &[u8]), FileError> {
    let oid = encryption.inner()?.oid()?;
    let cipher = match &*oid {
        "2.16.840.1.101.3.4.1.2" => Cipher::Aes(16),
        "2.16.840.1.101.3.4.1.22" => Cipher::Aes(24),
        "2.16.840.1.101.3.4.1.42" => Cipher::Aes(32),
        "1.2.392.200011.61.1.1.1.2" => Cipher::Camellia(16),
        "1.2.392.200011.61.1.1.1.3" => Cipher::Camellia(24),
        "1.2.392.200011.61.1.1.1.4" => Cipher::Camellia(32),
        "1.3.14.3.2.7" => Cipher::Des(8),
        "1.2.840.113549.3.7" => Cipher::Des(24),
        "1.2.840.113549.3.2" => {
            // RFC 8018 B.2.3.
            let [version, iv] = encryption.typed()?.1.fields()?;
            return match version.number()? {
                160 => Ok((Cipher::Rc2(5), iv.body)),
                120 => Ok((Cipher::Rc2(8), iv.body)),
                58 => Ok((Cipher::Rc2(16), iv.body)),
                _ => Err(FileError::Unsupported("RC2 with an unusual size of key".into())),
            };
        }
        _ => return Err(FileError::Unsupported(format!("the cipher {oid}"))),
    };
    Ok((cipher, encryption.typed()?.1.body))
}

/// A salt, the key under a stream of SHA-1 digests, and a check.
fn jks(passphrase: &[u8], data: &[u8]) -> Option<Secret> {
    let (salt, rest) = data.split_first_chunk::<20>()?;
    let (hidden, check) = rest.split_last_chunk::<20>()?;
    let (mut key, mut stream) = (Secret::new(hidden.to_vec()), Secret::new(salt.to_vec()));
    for chunk in key.chunks_mut(20) {
        stream = Hash::Sha1.digest(&[passphrase, &stream]);
        chunk.iter_mut().zip(stream.iter()).for_each(|(octet, mask)| *octet ^= mask);
    }
    (**Hash::Sha1.digest(&[passphrase, &key]) == *check).then_some(key)
}

/// PBEWithMD5AndTripleDES: each half of the salt gives half of the key and IV.
fn jceks(passphrase: &[u8], salt: &[u8], rounds: u32, data: &[u8]) -> Option<Secret> {
    let half =
        |salt: &[u8]| (0..rounds).fold(Secret::new(salt.to_vec()), |last, _| Hash::Md5.digest(&[&last, passphrase]));
    let derived = Secret::new([&half(salt.get(..4)?)[..], &half(salt.get(4..8)?)].concat());
    Cipher::Des(24).decrypt(derived.get(..24)?, derived.get(24..)?, data)
}

//! Certificates, keys and revocation lists in whatever form they are handed over, told by their content.

mod ber;
mod ciphers;
mod der;
mod envelope;
mod error;
mod identity;
mod opener;
mod stores;
mod text;

use std::collections::HashSet;
use std::fmt;

use rustls::pki_types::PrivateKeyDer;
use zeroize::Zeroizing;

pub use self::envelope::Chain;
pub use self::error::{FileError, Wanted};
pub use self::identity::{Identity, Summary};
use self::opener::Opener;

type Key = Zeroizing<PrivateKeyDer<'static>>;

/// What one file holds.
#[derive(Default)]
pub struct Contents {
    certificates: Vec<Vec<u8>>,
    /// Those that OpenSSL's trust settings do not allow for TLS.
    distrusted: HashSet<Vec<u8>>,
    lists: Vec<Vec<u8>>,
    has_old_list: bool,
    /// A key that does not open is a fault only where a key is wanted.
    keys: Vec<Result<Key, FileError>>,
    /// PKCS#12 or Java's.
    is_store: bool,
    /// The names of things that are of no use here.
    others: Vec<&'static str>,
}

struct Reader<'a> {
    found: Contents,
    seen: HashSet<Vec<u8>>,
    opener: Opener<'a>,
}

impl Contents {
    /// Reads PEM, bare base64, DER, PKCS#7, PKCS#12, JKS, JCEKS or a Windows store. A passphrase that is not needed
    /// does no harm. A file of another kind holds nothing, and [`Contents::require`] says what it is.
    pub fn read(octets: &[u8], passphrase: Option<&str>) -> Result<Self, FileError> {
        let mut reader = Reader { found: Self::default(), seen: HashSet::new(), opener: Opener::new(passphrase) };
        if !reader.binary(octets)? {
            reader.text(octets)?;
        }
        Ok(reader.found)
    }

    /// Fails unless the file has this. A key must also have opened.
    pub fn require(&self, wanted: Wanted) -> Result<(), FileError> {
        match (wanted, &self.keys[..]) {
            (Wanted::Certificate, _) if !self.certificates.is_empty() => Ok(()),
            (Wanted::List, _) if !self.lists.is_empty() => Ok(()),
            (Wanted::Key, keys) if keys.iter().any(Result::is_ok) => Ok(()),
            (Wanted::Key, [Err(error), ..]) => Err(error.clone()),
            _ => Err(FileError::Lacks { wanted, found: self.to_string() }),
        }
    }

    /// The certificates in plain PEM, without those that the file marks as not to be trusted for TLS.
    pub fn authorities_pem(&self) -> Result<String, FileError> {
        self.require(Wanted::Certificate)?;
        let trusted = self.certificates.iter().filter(|der| !self.distrusted.contains(*der));
        Some(text::encode("CERTIFICATE", trusted.map(Vec::as_slice))).filter(|pem| !pem.is_empty()).ok_or_else(|| {
            let found = "holds only certificates whose trust settings rule out TLS".into();
            FileError::Lacks { wanted: Wanted::Certificate, found }
        })
    }

    /// The revocation lists in plain PEM.
    pub fn lists_pem(&self) -> Result<String, FileError> {
        self.require(Wanted::List)?;
        if self.has_old_list {
            return Err(FileError::OldList);
        }
        Ok(text::encode("X509 CRL", self.lists.iter().map(Vec::as_slice)))
    }
}

/// Such as "holds 2 certificates and a private key".
impl fmt::Display for Contents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [
            (self.certificates.len(), Wanted::Certificate),
            (self.keys.len(), Wanted::Key),
            (self.lists.len(), Wanted::List),
        ];
        let counted = counts.into_iter().filter_map(|(count, kind)| match count {
            0 => None,
            1 => Some(format!("a {kind}")),
            _ => Some(format!("{count} {kind}s")),
        });
        match &counted.chain(self.others.iter().map(|&other| other.into())).collect::<Vec<_>>()[..] {
            [] => f.write_str("is empty"),
            things => write!(f, "holds {}", things.join(" and ")),
        }
    }
}

impl fmt::Debug for Contents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Contents({self})")
    }
}

impl Reader<'_> {
    /// Whether the octets are of a binary format that is known.
    fn binary(&mut self, octets: &[u8]) -> Result<bool, FileError> {
        match octets {
            [0xfe, 0xed, 0xfe, 0xed, ..] | [0xce, 0xce, 0xce, 0xce, ..] => self.java_store(octets)?,
            [0, 0, 0, 0, b'C', b'E', b'R', b'T', elements @ ..] => self.windows_store(elements)?,
            [0x1e, 0xf1, 0xb5, 0xb0, ..] => self.note("a Microsoft PVK key, which `openssl rsa -inform PVK` converts"),
            [6 | 7, 2, 0, 0, ..] => self.note("a Microsoft key blob, which `openssl rsa -inform MSBLOB` converts"),
            [b'P', b'K', 3, 4, ..] | [0x1f, 0x8b, ..] | [b'7', b'z', 0xbc, 0xaf, ..] => {
                self.note("an archive, which must be unpacked first");
            }
            _ if der::is_likely(octets) => self.der(octets)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn note(&mut self, other: &'static str) {
        if !self.found.others.contains(&other) {
            self.found.others.push(other);
        }
    }
}

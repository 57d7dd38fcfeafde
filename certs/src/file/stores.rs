//! The stores that are not ASN.1: Java's JKS and JCEKS, and Windows' serialized store (.sst).

use super::ber::Node;
use super::ciphers::Hash;
use super::{FileError, Reader};

const JAVA: &str = "a Java key store";
const CUT: FileError = FileError::Damaged("the store is cut short or was changed");

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, size: u32) -> Result<&'a [u8], FileError> {
        self.0.split_off(..size as usize).ok_or(CUT)
    }

    /// Big-endian.
    fn number(&mut self, size: u32) -> Result<u32, FileError> {
        Ok(self.take(size)?.iter().fold(0, |sum, &digit| sum << 8 | u32::from(digit)))
    }

    /// What follows a length of `size` octets.
    fn counted(&mut self, size: u32) -> Result<&'a [u8], FileError> {
        let length = self.number(size)?;
        self.take(length)
    }
}

impl Reader<'_> {
    pub(super) fn java_store(&mut self, octets: &[u8]) -> Result<(), FileError> {
        let (content, digest) = octets.split_last_chunk::<20>().ok_or(CUT)?;
        let mut input = Cursor(content);
        let (_magic, version, entries) = (input.take(4)?, input.number(4)?, input.number(4)?);
        self.found.is_store = true;
        for _ in 0..entries {
            let (kind, _alias, _date) = (input.number(4)?, input.counted(2)?, input.take(8)?);
            let certificates = match kind {
                1 => {
                    self.encrypted_key(JAVA, Node::first(input.counted(4)?)?);
                    input.number(4)?
                }
                2 => 1,
                // A serialized Java object, whose length is not given.
                3 => return Err(FileError::Unsupported("a JCEKS entry for a secret key".into())),
                _ => return Err(CUT),
            };
            for _ in 0..certificates {
                if version > 1 {
                    input.counted(2)?;
                }
                self.signed(Node::first(input.counted(4)?)?)?;
            }
        }
        // As in Java, certificates can be read without a passphrase. A key may have its own, and has its own check.
        if !self.opener.has_passphrase() || !self.found.keys.is_empty() {
            return Ok(());
        }
        self.opener.attempt(JAVA, &|passphrase| {
            Ok((**Hash::Sha1.digest(&[passphrase.for_java(), b"Mighty Aphrodite", content]) == *digest).then_some(()))
        })
    }

    /// After the magic come elements of a kind, an encoding and a length. Most are properties; kind 0 is the end.
    pub(super) fn windows_store(&mut self, elements: &[u8]) -> Result<(), FileError> {
        let mut input = Cursor(elements);
        loop {
            let (kind, _encoding) = (input.number(4)?.swap_bytes(), input.take(4)?);
            let length = input.number(4)?.swap_bytes();
            match (kind, input.take(length)?) {
                (0, _) => return Ok(()),
                (32 | 33, signed) => self.signed(Node::first(signed)?)?,
                _ => {}
            }
        }
    }
}

//! ASN.1 values, told by their shape: certificates, lists, keys, PKCS#7 and PKCS#12.

use rustls::pki_types::{PrivateKeyDer, PrivatePkcs1KeyDer, PrivatePkcs8KeyDer, PrivateSec1KeyDer};
use zeroize::Zeroizing;

use super::ber::{BITS, BROKEN, FIELD_0, FIELD_1, INTEGER, Node, OCTETS, OID, SEQUENCE};
use super::ciphers::Secret;
use super::{FileError, Key, Reader};

pub(super) const ENCRYPTED_KEY: &str = "an encrypted private key";
const PKCS12: &str = "a PKCS#12 file";
const DATA: &str = "1.2.840.113549.1.7.1";
const UTF8_STRING: u8 = 0x0c;

/// Text may start with `0` too, but goes on differently.
pub(super) fn is_likely(octets: &[u8]) -> bool {
    matches!(
        octets,
        [SEQUENCE, 0x80..=0x84, ..] | [SEQUENCE, _, INTEGER | OID, ..] | [SEQUENCE, _, SEQUENCE, _, OID, ..]
    )
}

impl Reader<'_> {
    /// One value, or several in a row.
    pub(super) fn der(&mut self, mut octets: &[u8]) -> Result<(), FileError> {
        // Mail and editors add a line end, and smart cards zeros.
        while !octets.iter().all(|octet| b"\r\n \0\x1a".contains(octet)) {
            let (node, rest) = Node::split(octets.trim_ascii_start())?;
            self.value(node)?;
            octets = rest;
            if let Ok((next, rest)) = Node::split(rest)
                && let Some(is_trusted) = trust_settings(next)
            {
                if !is_trusted {
                    self.found.distrusted.insert(node.whole.to_vec());
                }
                octets = rest;
            }
        }
        Ok(())
    }

    fn value(&mut self, node: Node<'_>) -> Result<(), FileError> {
        let fields = node.children()?;
        match tags(&fields)[..] {
            [SEQUENCE, SEQUENCE, BITS] => self.signed(node)?,
            [OID, FIELD_0] => self.pkcs7(node)?,
            [INTEGER, SEQUENCE] | [INTEGER, SEQUENCE, SEQUENCE] => self.pkcs12(&fields)?,
            [SEQUENCE, OCTETS] => self.encrypted_key(ENCRYPTED_KEY, node),
            [SEQUENCE, BITS] | [INTEGER, INTEGER] => self.note("a public key"),
            _ => match key(node.whole) {
                Err(BROKEN) => self.note("DER of an unknown kind"),
                key => self.found.keys.push(key),
            },
        }
        Ok(())
    }

    pub(super) fn signed(&mut self, node: Node<'_>) -> Result<(), FileError> {
        if !is_likely(node.whole) || tags(&node.children()?) != [SEQUENCE, SEQUENCE, BITS] {
            return Err(BROKEN);
        }
        let tags = tags(&node.inner()?.children()?);
        // Only a list has a time among its own fields.
        if tags.iter().any(|tag| matches!(tag, 0x17 | 0x18)) {
            self.found.has_old_list |= tags.first() != Some(&INTEGER);
            self.found.lists.push(node.whole.to_vec());
        } else if matches!(tags[..], [INTEGER, SEQUENCE, SEQUENCE] | [INTEGER, SEQUENCE, SEQUENCE, FIELD_0]) {
            self.note("a certificate signing request, which an authority has yet to sign");
        } else {
            x509_parser::parse_x509_certificate(node.whole)
                .or(Err(FileError::Damaged("a certificate is not X.509")))?;
            if self.seen.insert(node.whole.to_vec()) {
                self.found.certificates.push(node.whole.to_vec());
            }
        }
        Ok(())
    }

    /// An EncryptedPrivateKeyInfo.
    pub(super) fn encrypted_key(&mut self, what: &'static str, node: Node<'_>) {
        let plain = node.fields().and_then(|[scheme, data]| self.opener.decrypt(what, scheme, &data.octets()?));
        self.found.keys.push(plain.and_then(|plain| key(&plain)));
    }

    fn pkcs7(&mut self, node: Node<'_>) -> Result<(), FileError> {
        let (kind, content) = node.typed()?;
        let sets = match &*kind {
            "1.2.840.113549.1.7.2" => content
                .inner()?
                .children()?
                .into_iter()
                .filter(|field| matches!(field.tag, FIELD_0 | FIELD_1))
                .collect(),
            // Netscape's certificate sequence.
            "2.16.840.1.113730.2.5" => vec![content.inner()?],
            _ => Vec::new(),
        };
        if sets.is_empty() {
            self.note("a PKCS#7 message without certificates");
        }
        for set in sets {
            set.children()?.into_iter().filter(|item| item.tag == SEQUENCE).try_for_each(|item| self.signed(item))?;
        }
        Ok(())
    }

    fn pkcs12(&mut self, fields: &[Node<'_>]) -> Result<(), FileError> {
        let by_public_key = || FileError::Unsupported("PKCS#12 that is protected by a public key".into());
        let (kind, content) = fields.get(1).ok_or(BROKEN)?.typed()?;
        if kind != DATA {
            return Err(by_public_key());
        }
        self.found.is_store = true;
        let safes = Secret::new(content.inner()?.octets()?);
        fields.get(2).map_or(Ok(()), |mac| self.opener.verify(PKCS12, *mac, &safes))?;
        for safe in Node::first(&safes)?.children()? {
            let (kind, content) = safe.typed()?;
            let bags = match &*kind {
                DATA => content.inner()?.octets()?.into(),
                "1.2.840.113549.1.7.6" => {
                    let [_, encrypted] = content.inner()?.fields()?;
                    let [_, scheme, data] = encrypted.fields()?;
                    self.opener.decrypt(PKCS12, scheme, &data.octets()?)?
                }
                _ => return Err(by_public_key()),
            };
            self.bags(Node::first(&bags)?, 4)?;
        }
        Ok(())
    }

    fn bags(&mut self, bags: Node<'_>, depth: u8) -> Result<(), FileError> {
        for bag in bags.children()? {
            let (kind, value) = bag.typed()?;
            let value = value.inner()?;
            match kind.strip_prefix("1.2.840.113549.1.12.10.1.") {
                Some("1") => self.found.keys.push(key(value.whole)),
                Some("2") => self.encrypted_key(PKCS12, value),
                Some("3" | "4") => self.signed(Node::first(&value.typed()?.1.inner()?.octets()?)?)?,
                Some("6") => self.bags(value, depth.checked_sub(1).ok_or(BROKEN)?)?,
                _ => self.note("a secret key"),
            }
        }
        Ok(())
    }
}

/// An unencrypted private key.
pub(super) fn key(der: &[u8]) -> Result<Key, FileError> {
    let node = Node::first(der)?;
    let der = || node.whole.to_vec();
    let key: PrivateKeyDer<'_> = match tags(&node.children()?)[..] {
        [INTEGER, SEQUENCE, OCTETS, ..] => PrivatePkcs8KeyDer::from(der()).into(),
        [INTEGER, OCTETS, ..] => PrivateSec1KeyDer::from(der()).into(),
        // DSA's looks like RSA's, and is refused when it is loaded.
        [INTEGER, INTEGER, INTEGER, INTEGER, ..] => PrivatePkcs1KeyDer::from(der()).into(),
        _ => return Err(BROKEN),
    };
    Ok(Zeroizing::new(key))
}

fn tags(nodes: &[Node<'_>]) -> Vec<u8> {
    nodes.iter().map(|node| node.tag).collect()
}

/// If this is what OpenSSL puts after a "trusted certificate": whether it allows TLS.
fn trust_settings(node: Node<'_>) -> Option<bool> {
    const TLS: [&str; 3] = ["1.3.6.1.5.5.7.3.1", "1.3.6.1.5.5.7.3.2", "2.5.29.37.0"];
    let mut is_trusted = true;
    for field in node.children().ok().filter(|_| node.tag == SEQUENCE)? {
        match field.tag {
            SEQUENCE | FIELD_0 => {
                let uses: Vec<_> =
                    field.children().ok()?.into_iter().map(|oid| oid.oid().ok()).collect::<Option<_>>()?;
                // The first lists what is trusted, the second what is rejected.
                is_trusted &= uses.iter().any(|oid| TLS.contains(&&**oid)) == (field.tag == SEQUENCE);
            }
            UTF8_STRING | OCTETS | FIELD_1 => {}
            _ => return None,
        }
    }
    Some(is_trusted)
}

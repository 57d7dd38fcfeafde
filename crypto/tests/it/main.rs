//! Tests of `mcptt-crypto` through its public interface.

mod decryption;
mod encryption;
mod keys;
mod known_answers;
mod libsrtp;
mod mikey;
mod signatures;
mod srtcp;
mod xmlsec;

use mcptt_crypto::{DecryptError, KeyId, Keys, Opened, UriBase64, XmlKey, Xpk, decrypt, encrypt};
use mcptt_xml::{BodyKind, Document};
use proptest::test_runner::{Config, RngSeed};

/// The secret of [`key`], which uses it without derivation.
const SECRET: [u8; 16] = *b"0123456789abcdef";
const ID: KeyId = KeyId::new(0x3000_0001);
const KEY_NAME: &str = "MAAAAQ==";
const OTHER_ID: KeyId = KeyId::new(0x3000_0002);

fn key() -> XmlKey {
    XmlKey::new(ID, &Xpk::new(SECRET), None)
}

fn other_key() -> XmlKey {
    XmlKey::new(OTHER_ID, &Xpk::new([9; 16]), Some("sip:gw.fire.example"))
}

/// A side's keys, of which the first is current.
struct Ring(Vec<XmlKey>);

impl Keys for Ring {
    fn find(&self, id: KeyId) -> Option<&XmlKey> {
        self.0.iter().find(|key| key.id() == id)
    }

    fn current(&self) -> Option<&XmlKey> {
        self.0.first()
    }
}

fn parse(text: &str) -> Document {
    Document::parse(text.as_bytes(), 64).expect("well-formed XML")
}

fn utf8(octets: Vec<u8>) -> String {
    String::from_utf8(octets).expect("UTF-8")
}

fn encrypted(document: &Document, key: &XmlKey) -> String {
    utf8(encrypt(document, BodyKind::of_root(document.root()), key, UriBase64::default()))
}

fn open(text: &str, keys: &dyn Keys) -> Result<(Document, Opened), DecryptError> {
    let mut document = parse(text);
    let kind = BodyKind::of_root(document.root());
    decrypt(&mut document, kind, keys, None).map(|opened| (document, opened))
}

fn decrypted(text: &str, keys: &dyn Keys) -> String {
    utf8(open(text, keys).expect("it decrypts").0.to_bytes())
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

//! The ciphertexts here are made without the crate's own encryption.

use aes_gcm::aead::Aead;
use aes_gcm::{Aes128Gcm, KeyInit};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD};
use mcptt_crypto::{DecryptError, Opened, XmlKey, Xpk, decrypt};
use mcptt_xml::{BodyKind, Document, Error};

use crate::{ID, KEY_NAME, OTHER_ID, Ring, SECRET, decrypted, encrypted, key, open, other_key, parse};

/// In base64 it has the characters in which the alphabets differ.
const IV: [u8; 12] = [0xFB; 12];
const HOST: &str = "mc1-encryption.3gppnetwork.org";

fn gcm(plaintext: impl AsRef<[u8]>) -> Vec<u8> {
    Aes128Gcm::new(&SECRET.into()).encrypt(&IV.into(), plaintext.as_ref()).expect("a short text")
}

fn cipher_value(plaintext: impl AsRef<[u8]>) -> String {
    STANDARD.encode([&IV[..], &gcm(plaintext)].concat())
}

/// With none of the optional parts but `head`.
fn encrypted_data(head: &str, plaintext: impl AsRef<[u8]>) -> String {
    let value = cipher_value(plaintext);
    format!("<EncryptedData>{head}<CipherData><CipherValue>{value}</CipherValue></CipherData></EncryptedData>")
}

fn uri(plaintext: &str) -> String {
    let (data, iv) = (STANDARD.encode(gcm(plaintext)), STANDARD.encode(IV));
    format!("sip:{data};iv={iv};key-id={KEY_NAME};alg=128-aes-gcm@{HOST}")
}

fn fault(text: &str) -> DecryptError {
    open(text, &key()).expect_err(text)
}

#[test]
fn any_prefix_and_layout_is_read_in_the_parents_context() {
    let value = cipher_value("<m:v>1</m:v>");
    let (first, second) = value.split_at(10);
    let text = format!(
        "<a xmlns:m='outer' type=' encrypted'>\n <e:EncryptedData xmlns:e='http://www.w3.org/2001/04/xmlenc#' xmlns:m='inner'>
           <e:EncryptionMethod Algorithm='http://www.w3.org/2009/xmlenc11#aes128-gcm'><e:KeySize>128</e:KeySize></e:EncryptionMethod>
           <e:KeyInfo><e:KeyName> MAAAAQ </e:KeyName></e:KeyInfo>
           <e:CipherData><e:CipherValue>\r\n{first}&#13;\n<![CDATA[{second}]]> </e:CipherValue></e:CipherData>
         </e:EncryptedData>\n</a>"
    );
    let (document, _) = open(&text, &key()).unwrap();
    assert_eq!(document.root().to_xml(), "<a xmlns:m='outer' type='Normal'><m:v>1</m:v></a>");
    assert_eq!(document.root().child("v").unwrap().namespace(), Some("outer"));
}

#[test]
fn uris_are_read_in_every_spelling() {
    let mut spellings = Vec::new();
    for engine in [STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD] {
        let [data, iv, id] = [&gcm("sip:a@x")[..], &IV, &ID.get().to_be_bytes()].map(|octets| engine.encode(octets));
        spellings.push(format!("sip:{data};iv={iv};key-id={id};alg=128-aes-gcm@{HOST}"));
        spellings.push(format!(" SIP:{data};key-id={id};IV={iv}@{} ", HOST.to_uppercase()));
        spellings.push(format!("sip:{data};iv={iv}@{HOST}").replace('+', "%2B"));
    }
    for spelling in spellings {
        assert_eq!(decrypted(&format!("<a b='{spelling}'/>"), &key()), "<a b='sip:a@x'/>");
    }
}

#[test]
fn an_unnamed_key_is_the_signers_or_else_the_current_one() {
    let text = format!("<a>{}</a>", encrypted_data("", "1"));
    let ring = Ring(vec![other_key(), key()]);
    assert_eq!(decrypt(&mut parse(&text), BodyKind::Other, &ring, Some(ID)).unwrap().keys, [ID]);
    assert_eq!(open(&text, &ring).unwrap_err(), DecryptError::WrongTag(OTHER_ID));
    assert_eq!(open(&text, &Ring(vec![])).unwrap_err(), DecryptError::NoKey);
}

#[test]
fn a_mix_of_keys_and_clear_fields_is_reported() {
    let theirs = encrypted(&parse("<resource-lists><entry uri='sip:b@x'/></resource-lists>"), &other_key());
    let text = format!(
        "<resource-lists><entry uri='{0}'/><entry uri='{0}'/><entry uri='c'/>{theirs}</resource-lists>",
        uri("a")
    );
    let (_, mut opened) = open(&text, &Ring(vec![key(), other_key()])).unwrap();
    opened.keys.sort();
    assert_eq!(opened, Opened { keys: vec![ID, OTHER_ID], clear_sensitive: true });
}

#[test]
fn fields_inside_encrypted_content_did_not_come_clear() {
    let text = format!("<mcpttinfo><p>{}</p></mcpttinfo>", encrypted_data("", "<alert-ind>true</alert-ind>"));
    assert!(!open(&text, &key()).unwrap().1.clear_sensitive);
}

#[test]
fn encrypted_content_among_other_content_is_opened_and_stays_secret() {
    let text = format!("<a><b/>{}t{}</a>", encrypted_data("", "<c d='SECRET'/>"), encrypted_data("", "SECRET"));
    let (document, _) = open(&text, &key()).unwrap();
    assert_eq!(document.root().to_xml(), "<a><b/><c d='SECRET'/>tSECRET</a>");
    assert!(!encrypted(&document, &other_key()).contains("SECRET"));
}

#[test]
fn layers_are_opened_up_to_a_bound() {
    let element = |inner: String| encrypted_data("", inner);
    let child = |inner: String| encrypted_data("", format!("<b type='Encrypted'>{inner}</b>"));
    let three = element(child(element("1".into())));
    assert_eq!(decrypted(&format!("<a>{three}</a>"), &key()), "<a><b type='Normal'>1</b></a>");
    let three_with_uri = element(format!("<b c='{}'/>", uri(&uri("1"))));
    assert_eq!(decrypted(&format!("<a>{three_with_uri}</a>"), &key()), "<a><b c='1'/></a>");
    for four in [element(three.clone()), child(three), element(three_with_uri)] {
        assert_eq!(fault(&format!("<a>{four}</a>")), DecryptError::TooManyLayers);
    }
}

#[test]
fn a_claim_of_encryption_without_any_is_refused() {
    let inner = "<b type='Encrypted'>1</b>";
    for text in [inner.into(), "<b type='Encrypted'/>".into(), format!("<a>{}</a>", encrypted_data("", inner))] {
        assert_eq!(fault(&text), DecryptError::Malformed("EncryptedData"));
    }
    assert_eq!(fault(&encrypted_data("", "<a/>")), DecryptError::Malformed("root element"));
}

#[test]
fn plaintext_is_held_to_the_rules_of_its_document() {
    for (plaintext, error) in [
        (&b"</a><a>"[..], Error::MismatchedTag),
        (b"<!DOCTYPE a>", Error::Doctype),
        (b"\xFF", Error::BadEncoding),
        ("<b>".repeat(64).as_bytes(), Error::TooDeep { limit: 64 }),
    ] {
        assert_eq!(fault(&format!("<a>{}</a>", encrypted_data("", plaintext))), DecryptError::BadPlaintext(error));
    }
    assert_eq!(fault(&format!("<a b='{}'/>", uri("\0"))), DecryptError::BadPlaintext(Error::IllegalCharacter));
}

#[test]
fn an_encrypted_uri_may_hold_the_characters_that_a_clear_one_may() {
    for character in ('\0'..='\u{A0}').chain(['\u{FFFD}', '\u{FFFE}', '\u{FFFF}']) {
        let clear = Document::parse(format!("<a b='&#{};'/>", u32::from(character)).as_bytes(), 64);
        let mut document = Document::parse(format!("<a b='{}'/>", uri(&character.to_string())).as_bytes(), 64).unwrap();
        let opened = decrypt(&mut document, BodyKind::Other, &key(), None).map(|_| document);
        let value = |document: Document| document.root().attribute("b").unwrap().into_owned();
        assert_eq!(opened.ok().map(value), clear.ok().map(value), "{character:?}");
    }
}

#[test]
fn each_fault_is_named() {
    use DecryptError::{Malformed, UnknownKey, UnsupportedAlgorithm, WrongTag};
    let element = format!("<a>{}</a>", encrypted_data("<KeyInfo><KeyName>MAAAAQ==</KeyName></KeyInfo>", "1"));
    let attribute = format!("<a b='{}'/>", uri("1"));
    for (text, from, to, error) in [
        (&element, "MAAAAQ", "MAAAAg", UnknownKey(OTHER_ID)),
        (&element, "MAAAAQ==", "MAAA", Malformed("KeyName")),
        (&element, "<CipherValue>+", "<CipherValue>A", WrongTag(ID)),
        (&element, "<CipherValue>", "<CipherValue>!", Malformed("CipherValue")),
        (&element, &cipher_value("1"), "AAAA", Malformed("CipherValue")),
        (&element, &cipher_value("1"), &STANDARD.encode(IV), WrongTag(ID)),
        (&element, "CipherValue", "CipherReference", Malformed("CipherValue")),
        (&element, "<KeyInfo>", "<CipherData/><KeyInfo>", Malformed("CipherData")),
        (
            &element,
            "<KeyInfo>",
            "<EncryptionMethod Algorithm='cbc'/><KeyInfo>",
            UnsupportedAlgorithm("EncryptionMethod"),
        ),
        (&element, "<EncryptedData>", "<EncryptedData Type='gzip'>", UnsupportedAlgorithm("Type")),
        (&attribute, "MAAAAQ", "MAAAAg", UnknownKey(OTHER_ID)),
        (&attribute, ";iv=+", ";iv=A", WrongTag(ID)),
        (&attribute, ";iv=", ";iv=AAAA", Malformed("iv")),
        (&attribute, ";alg", ";key-id=MAAAAg==;alg", Malformed("key-id")),
        (&attribute, "128", "256", UnsupportedAlgorithm("alg")),
        (&attribute, ".org", ".org;user=phone", Malformed("URI")),
        (&attribute, "sip:", "tel:", Malformed("URI")),
    ] {
        assert_eq!(fault(&text.replace(from, to)), error, "{to}");
    }
    let derived = XmlKey::new(ID, &Xpk::new(SECRET), Some("sip:gw.police.example"));
    assert_eq!(open(&element, &derived).unwrap_err(), WrongTag(ID));
}

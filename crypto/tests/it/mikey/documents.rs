//! Writing and reading the KMS's documents, and validating key sets.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mcptt_crypto::mikey::ResponseError::{self, *};
use mcptt_crypto::mikey::{KeySetError, Request, refusal, request};

use super::*;

fn transport(length: usize) -> TransportKey {
    TransportKey::new(7, &[1; 32][..length]).expect("16 or 32 octets")
}

fn read(xml: &str, key: Option<&TransportKey>) -> Result<Response, ResponseError> {
    Response::parse(xml.as_bytes(), key)
}

/// With the text of the element `name` replaced.
fn with(xml: &str, name: &str, text: &str) -> String {
    xml.replace(&format!(">{}</{name}>", field(xml, name)), &format!(">{text}</{name}>"))
}

#[test]
fn every_form_reads_back() {
    let both = transport(32).with_integrity_key(8, &[2; 16]);
    for key in [None, Some(transport(16)), Some(transport(32)), both].iter().map(Option::as_ref) {
        let xml = provision(&KEYS, key);
        assert_eq!(xml.contains(&field(&provision(&KEYS, None), "UserSigningKeySSK")), key.is_none());
        let response = read(&xml, key).unwrap();
        assert_eq!(response.to_xml(DOMAIN, URL, TIME, None), provision(&KEYS, None));

        let cache = read(&response.to_cache_xml(DOMAIN, KMS_URI, URL, TIME, key), key).unwrap();
        assert_eq!(cache.certificates, [KMS.certificate().clone()]);
        assert_eq!(read(&refusal(DOMAIN, KMS_URI, URL, TIME, key, (404, ALICE)), key).unwrap_err(), Refused(404));

        let asked = Request::parse(request(DOMAIN, KMS_URI, URL, TIME, key).as_bytes(), key).unwrap();
        assert_eq!((&*asked.user_uri, &*asked.kms_uri, &*asked.url, asked.time), (DOMAIN, KMS_URI, URL, TIME));
    }
}

#[test]
fn a_year_of_key_sets_is_signed_as_one() {
    let (response, key) = (Response { certificates: vec![], key_sets: vec![KEYS.clone(); 52] }, transport(32));
    assert_eq!(read(&response.to_xml(DOMAIN, URL, TIME, Some(&key)), Some(&key)).unwrap().key_sets.len(), 52);
}

#[test]
fn validity_and_revocation_are_kept() {
    let dated = KMS.certificate().clone().with_validity(Some(TIME), Some(TIME + 9));
    let key_sets = vec![KEYS.clone().with_validity(None, Some(TIME)), KEYS.clone().revoked()];
    let xml = Response { certificates: vec![dated.clone(), dated.revoked()], key_sets }.to_xml(DOMAIN, URL, TIME, None);
    assert_eq!(field(&xml, "ValidFrom"), "2027-01-15T08:00:00Z");
    for from in ["2027-01-15T08:00:00Z", "2027-01-15T08:00:00", "2027-01-15T09:30:00.25+01:30"] {
        let Response { certificates, key_sets } = read(&with(&xml, "ValidFrom", from), None).unwrap();
        assert_eq!([-1, 0, 9, 10].map(|late| certificates[0].is_valid_at(TIME + late)), [false, true, true, false]);
        assert!(!certificates[1].is_valid_at(TIME) && !key_sets[1].is_valid_at(TIME));
        assert!(key_sets[0].is_valid_at(TIME) && !key_sets[0].is_valid_at(TIME + 1));
    }
    let forever = read(&with(&xml, "ValidTo", "9999-12-31T23:59:59"), None).unwrap();
    assert_eq!(forever.certificates[0].valid_to(), Some(253_402_300_799));
}

#[test]
fn a_transport_key_admits_only_what_it_signed() {
    let key = transport(32);
    let xml = provision(&KEYS, Some(&key));
    let content = &xml[xml.find("<KmsResponse").unwrap()..xml.find("<Signature ").unwrap()];
    let forged = content.replace("xmldoc", "other").replace(">1546<", ">1547<");
    let cases = [
        (provision(&KEYS, None), Unsigned),
        (format!("<SignedKmsResponse>{content}</SignedKmsResponse>"), Unsigned),
        (with(&xml, "KeyPeriodNo", "1547"), WrongDigest),
        (with(&xml, "UserUri", ALICE), WrongMac),
        (with(&xml, "SignatureValue", &field(&xml, "SignatureValue")[..24]), WrongMac),
        (xml.replace("hmac-sha256", "hmac-md5"), Unsupported("SignatureMethod")),
        (
            xml.replace("</SignatureMethod>", "<HMACOutputLength>8</HMACOutputLength></SignatureMethod>"),
            Unsupported("SignatureMethod"),
        ),
        (xml.replace(content, &format!("{forged}{content}")), Malformed("KmsResponse")),
        (xml.replace(content, &format!("{forged}<Aside>{content}</Aside>")), Malformed("Reference")),
        (provision(&KEYS, TransportKey::new(7, &[2; 32]).as_ref()), WrongMac),
        (provision(&KEYS, TransportKey::new(8, &[1; 32]).as_ref()), UnknownKey(KeyId::new(8))),
        (
            provision(&KEYS, TransportKey::new(7, &[2; 32]).unwrap().with_integrity_key(7, &[1; 32]).as_ref()),
            Unwrap("UserDecryptKey"),
        ),
    ];
    for (xml, error) in cases {
        assert_eq!(read(&xml, Some(&key)).unwrap_err(), error);
    }
    assert_eq!(read(&xml, None).unwrap_err(), NoTransportKey);
    assert!((0..xml.len()).all(|length| read(&xml[..length], Some(&key)).is_err()));
    assert!(TransportKey::new(7, &[1; 24]).is_none());
}

#[test]
fn a_bad_field_is_named() {
    let xml = provision(&KEYS, None);
    for name in ["PubEncKey", "PubAuthKey", "UserDecryptKey", "UserPubTokenPVT"] {
        let point = field(&xml, name);
        let off_curve = format!("{}00000000", &point[..point.len() - 8]);
        for bad in [&off_curve, &point[2..], &point[1..], "00", ""] {
            assert_eq!(read(&with(&xml, name, bad), None).unwrap_err(), Malformed(name));
        }
    }
    let ssk = "UserSigningKeySSK";
    for (name, bad) in [
        ("UserKeyPeriod", "0"),
        ("KeyPeriodNo", "-1"),
        ("Revoked", "no"),
        ("UserID", "00"),
        (ssk, "00"),
        (ssk, &"FF".repeat(32)),
    ] {
        assert_eq!(read(&with(&xml, name, bad), None).unwrap_err(), Malformed(name));
    }
    assert_eq!(read(&with(&xml, "UserIdFormat", "1"), None).unwrap_err(), Unsupported("UserIdFormat"));
    assert_eq!(read(&with(&xml, "ParameterSet", "2"), None).unwrap_err(), Unsupported("ParameterSet"));
    assert_eq!(read("<html/>", None).unwrap_err(), Malformed("KmsResponse"));
    assert_eq!(read(&" ".repeat(1 << 21), None).unwrap_err(), TooLarge);
}

#[test]
fn other_spellings_are_read() {
    let xml = provision(&KEYS, None);
    let spellings = [
        with(&xml, "UserID", &STANDARD.encode(KEYS.uid().octets())),
        with(&xml, "UserSigningKeySSK", &format!("\n 00\n {}", field(&xml, "UserSigningKeySSK").to_lowercase())),
        xml.replace("<KmsCertificate", "<SignedKmsCertificate><KmsCertificate")
            .replace("</KmsInit", "</SignedKmsCertificate></KmsInit"),
        xml.replace(
            "<KmsMessage>",
            "<KmsMessage><KmsCertCache><KmsCertificate><UserIdFormat>1</UserIdFormat></KmsCertificate></KmsCertCache>",
        ),
    ];
    for other in spellings {
        assert_ne!(other, xml);
        assert_eq!(read(&other, None).unwrap().to_xml(DOMAIN, URL, TIME, None), xml);
    }
}

#[test]
fn a_key_set_that_does_not_fit_makes_no_receiver() {
    let (xml, other) = (provision(&KEYS, None), provision(&KMS.issue(ALICE, PERIOD), None));
    let swapped = |name| with(&xml, name, &field(&other, name));
    let cases = [
        (with(&xml, "KmsUri", "kms.fire.example"), KeySetError::OtherKms),
        (with(&xml, "Revoked", "1"), KeySetError::Revoked),
        (with(&xml, "KeyPeriodNo", "1547"), KeySetError::Uid),
        (swapped("UserDecryptKey"), KeySetError::DecryptionKey),
        (swapped("UserSigningKeySSK"), KeySetError::SigningKey),
        (swapped("UserPubTokenPVT"), KeySetError::SigningKey),
        (provision(&SENDER, None), KeySetError::Missing("UserDecryptKey")),
    ];
    for (xml, error) in cases {
        assert_eq!(Receiver::new(KMS.certificate(), &read(&xml, None).unwrap().key_sets[0]).unwrap_err(), error);
    }
}

//! Composing, parsing, verifying and opening.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mcptt_crypto::mikey::{ComposeError, IMessage, Malformed, Party, Recipient, Unauthentic};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

/// Where T, RAND and the first IDR start in what we compose.
const T: usize = 21;
const RAND: usize = 31;
const IDR: usize = 49;

fn composed() -> Vec<u8> {
    upload().compose().expect("an I_MESSAGE")
}

#[test]
fn an_upload_arrives_whole() {
    let recipient = Recipient::new(KMS.certificate(), DOMAIN, PERIOD).unwrap();
    let open = [ALICE, DOMAIN].map(|uri| Party::Uri(uri.into()));
    for (hides_identities, parties) in [(false, open), (true, [SENDER.uid(), KEYS.uid()].map(Party::Uid))] {
        let upload = Upload { hides_identities, ..upload() };
        for octets in [upload.compose().unwrap(), upload.compose_for(&recipient).unwrap()] {
            let message = IMessage::parse(&octets).unwrap();
            assert_eq!([message.initiator(), message.responder()], parties.each_ref());
            assert_eq!([message.initiator_kms(), message.responder_kms()], [Some(KMS_URI); 2]);
            assert_eq!((message.key_id(), message.time(), message.cs_id()), (upload.id, TIME, Some(6)));
            assert_eq!(message.rand(), upload.rand);
            assert_eq!(message.verify(KMS.certificate(), SENDER.uid()), Ok(()));
            assert_eq!(message.open(&RECEIVER).unwrap().expose(), &SECRET);
            assert_eq!(String::from_utf8_lossy(&octets).contains("sip:"), !hides_identities);
        }
    }
}

#[test]
fn every_form_of_the_body_is_read() {
    let octets = composed();
    let text = STANDARD.encode(&octets);
    let lines = text.as_bytes().chunks(76).collect::<Vec<_>>().join(&b"\r\n"[..]);
    for body in [format!("mikey {text}\r\n").as_bytes(), text.as_bytes(), &lines, &[&octets[..], b"\r\n"].concat()] {
        assert_eq!(IMessage::parse(body).unwrap().octets(), octets);
    }
    assert_eq!(IMessage::parse(b"mikey <xml/>").unwrap_err(), Malformed::Encoding);
    assert_eq!(IMessage::parse(&[1; 16_385]).unwrap_err(), Malformed::TooLong);
}

#[test]
fn each_truncation_is_refused() {
    let octets = composed();
    for length in 0..octets.len() {
        assert_eq!(IMessage::parse(&octets[..length]).unwrap_err(), Malformed::Truncated, "{length}");
    }
    assert_eq!(IMessage::parse(&[&octets[..], &[0]].concat()).unwrap_err(), Malformed::Trailing);
}

#[test]
fn a_flipped_bit_in_any_octet_is_refused() {
    let (octets, mut random) = (composed(), StdRng::seed_from_u64(1));
    let sakke_data = octets.len() - 131 - 273..octets.len() - 131;
    for at in 0..octets.len() {
        let mut changed = octets.clone();
        changed[at] ^= 1 << random.random_range(0..8);
        let Ok(message) = IMessage::parse(&changed) else { continue };
        assert_eq!(message.verify(KMS.certificate(), SENDER.uid()), Err(Unauthentic::Signature), "{at}");
        assert!(!sakke_data.contains(&at) || message.open(&RECEIVER).is_err(), "{at}");
    }
}

#[test]
fn a_signature_of_zeros_or_beyond_the_order_is_refused() {
    let octets = composed();
    for (range, octet) in [(0..32, 0), (32..64, 0), (0..64, 0), (0..32, 0xff), (32..64, 0xff), (65..129, 0)] {
        let mut changed = octets.clone();
        changed[octets.len() - 129..][range].fill(octet);
        assert!(IMessage::parse(&changed).unwrap().verify(KMS.certificate(), SENDER.uid()).is_err());
    }
}

#[test]
fn a_malformed_payload_is_named() {
    let octets = composed();
    let (sakke, sign) = (octets.len() - 131 - 278, octets.len() - 131);
    let cases = [
        (1, 0, Malformed::Unsupported("data type", 0)),
        (9, 3, Malformed::Unsupported("CS ID map type", 3)),
        (T, 99, Malformed::Unsupported("payload", 99)),
        (T + 1, 2, Malformed::Unsupported("timestamp type", 2)),
        (RAND + 1, 15, Malformed::Unreadable("RAND")),
        (IDR + 1, 2, Malformed::Doubled("responder")),
        (IDR + 1, 3, Malformed::Missing("initiator")),
        (IDR + 1, 8, Malformed::Unreadable("initiator")),
        (IDR + 5, 0xff, Malformed::Unreadable("initiator")),
        (sakke, 0, Malformed::Missing("signature")),
        (sakke + 1, 2, Malformed::Unsupported("SAKKE parameter set", 2)),
        (sakke + 2, 1, Malformed::Unsupported("SAKKE ID scheme", 1)),
        (sakke + 4, 0x10, Malformed::Unreadable("SAKKE payload")),
        (sign, 0x10, Malformed::Unsupported("signature type", 1)),
        (sign + 1, 0x80, Malformed::Unreadable("signature")),
    ];
    for (at, octet, error) in cases {
        let mut changed = octets.clone();
        changed[at] = octet;
        assert_eq!(IMessage::parse(&changed).unwrap_err(), error);
    }
}

#[test]
fn another_signer_receiver_period_or_kms_does_not_fit() {
    let (certificate, other) = (KMS.certificate(), Kms::generate(KMS_URI, 2_592_000, 100));
    let message = IMessage::parse(&composed()).unwrap();
    for (certificate, uri, period) in
        [(certificate, DOMAIN, PERIOD), (certificate, ALICE, PERIOD + 1), (other.certificate(), ALICE, PERIOD)]
    {
        assert_eq!(message.verify(certificate, certificate.uid(uri, period)), Err(Unauthentic::Signature));
    }
    let cases = [
        (Upload { receiver: ALICE, ..upload() }, Unauthentic::OtherReceiver),
        (Upload { time: certificate.period(PERIOD).end, ..upload() }, Unauthentic::OtherReceiver),
        (Upload { certificate: other.certificate(), ..upload() }, Unauthentic::Decryption),
    ];
    let recipient = Recipient::new(certificate, DOMAIN, PERIOD).unwrap();
    for (upload, error) in cases {
        assert_eq!(IMessage::parse(&upload.compose().unwrap()).unwrap().open(&RECEIVER).unwrap_err(), error);
        assert_eq!(upload.compose_for(&recipient), Err(ComposeError::OtherRecipient));
    }
}

#[test]
fn time_runs_on_past_2036() {
    for time in [-61_505_152, 2_085_978_495, 2_085_978_496, 4_233_462_143] {
        assert_eq!(IMessage::parse(&Upload { time, ..upload() }.compose().unwrap()).unwrap().time(), time);
    }
    for time in [i64::MIN, -61_505_153, 4_233_462_144, i64::MAX] {
        assert_eq!(Upload { time, ..upload() }.compose(), Err(ComposeError::Time));
    }
}

#[test]
fn periods_count_from_1900_and_the_offset() {
    let certificate = KMS.certificate();
    assert_eq!(certificate.period(PERIOD), 1_798_243_300..1_800_835_300);
    let times = [-2_208_988_701, -2_208_988_700, 1_800_835_299, 1_800_835_300];
    assert_eq!(times.map(|time| certificate.period_at(time)), [None, Some(0), Some(PERIOD), Some(PERIOD + 1)]);
    assert!(certificate.period(u64::MAX).is_empty());
}

#[test]
fn debug_shows_no_identity() {
    let shown = format!("{:?}", (&*KMS, &*KEYS, &*RECEIVER, upload(), IMessage::parse(&composed())));
    assert!(!shown.contains("sip:") && shown.len() < 600, "{shown}");
}

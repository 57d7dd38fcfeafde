//! No I_MESSAGE causes a panic, or verifies under a KMS that has issued no key.
//!
//! One input in 64 that parses is also opened, because that is slow.
#![no_main]

use std::sync::LazyLock;

use mcptt_crypto::mikey::{IMessage, Kms, Receiver};

const SEED: &[u8] = include_bytes!("../seeds/mikey/open");

static RECEIVER: LazyLock<Receiver> = LazyLock::new(|| {
    let kms = Kms::generate("kms.police.example", 2_592_000, 0);
    Receiver::new(kms.certificate(), &kms.issue("sip:mdsi@police.example", 1546)).expect("valid keys")
});

libfuzzer_sys::fuzz_target!(init: assert!(IMessage::parse(SEED).is_ok()), |input: &[u8]| {
    let Ok(message) = IMessage::parse(input) else { return };
    let again = IMessage::parse(message.octets()).expect("its binary form");
    assert_eq!((again.octets(), again.initiator()), (message.octets(), message.initiator()));
    assert!(message.verify(RECEIVER.certificate(), RECEIVER.uid()).is_err());
    if input.iter().fold(0, |sum, octet| sum ^ octet) % 64 == 0 {
        assert!(message.open(&RECEIVER).is_err());
    }
});

//! No offer causes a panic, no error holds anything but printable ASCII, and nothing is accepted but what the seed holds.
#![no_main]

use std::sync::LazyLock;

use mcptt_onboarding::Offer;

static GENUINE: LazyLock<Offer> = LazyLock::new(|| Offer::parse(include_bytes!("../seeds/offer/answer")).expect("the seed"));

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&GENUINE), |input: &[u8]| {
    match Offer::parse(input) {
        Ok(offer) => assert_eq!(offer.sheet(), GENUINE.sheet()),
        Err(why) => assert!(why.to_string().bytes().all(|octet| matches!(octet, b' '..=b'~')), "{why:?}"),
    }
});

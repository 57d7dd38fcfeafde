//! Floor control and RTCP at the border: what leaves is well formed and shows nothing hidden.
#![no_main]

use std::sync::LazyLock;

use mcptt_crypto::{KeyId, SrtcpKey};
use mcptt_fuzz::{SETTING, assert_nothing_hidden};
use mcptt_gateway::fuzzing::{FloorBorder, floor_border};

static BORDER: LazyLock<FloorBorder> = LazyLock::new(|| floor_border(&SETTING.config, "medic"));
static KEY: LazyLock<SrtcpKey> = LazyLock::new(|| SrtcpKey::from_master(KeyId::new(1), &[1; 16], &[2; 12]));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for is_outward in [true, false] {
        let Some(sent) = BORDER.floor(input, is_outward).filter(|sent| sent.len() >= 8) else { continue };
        assert!(BORDER.floor(&sent, false).is_some(), "what was sent cannot be read: {sent:02x?}");
        if is_outward {
            assert_nothing_hidden(&sent);
        }
    }
    BORDER.rtcp(input).iter().for_each(|sent| assert_nothing_hidden(sent));

    let mut packet = input.to_vec();
    assert!(KEY.unprotect(&mut packet).is_err() && packet == input);
    if KEY.protect(&mut packet, 7).is_ok() {
        assert_eq!((KEY.unprotect(&mut packet), &packet[..]), (Ok(7), input));
    }
});

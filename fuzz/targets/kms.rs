//! No KMS document causes a panic, what is read is written and read back the same, and under a transport key nothing
//! is accepted but what the seed `signed` holds.
#![no_main]

use std::sync::LazyLock;

use mcptt_crypto::mikey::{Request, Response, TransportKey};

static KEY: LazyLock<Option<TransportKey>> = LazyLock::new(|| TransportKey::new(7, &[1; 32]));
static GENUINE: LazyLock<String> =
    LazyLock::new(|| written(&Response::parse(include_bytes!("../seeds/kms/signed"), KEY.as_ref()).expect("the seed")));

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&GENUINE), |input: &[u8]| {
    let _ = Request::parse(input, None);
    if let Ok(response) = Response::parse(input, KEY.as_ref()) {
        assert_eq!(written(&response), *GENUINE);
    }
    if let Ok(response) = Response::parse(input, None) {
        let xml = written(&response);
        assert_eq!(written(&Response::parse(xml.as_bytes(), None).expect("our own document")), xml);
    }
});

fn written(response: &Response) -> String {
    response.to_xml("sip:mdsi@police.example", "https://kms.police.example", 0, None)
}

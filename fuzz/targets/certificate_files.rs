//! Any file is read or refused without a panic, and the PEM that is made of it is read back the same.
#![no_main]

use mcptt_certs::file::{Contents, Identity};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(contents) = Contents::read(input, Some("fuzz")) else { return };
    let again = |pem: &str| Contents::read(pem.as_bytes(), None).expect("PEM that was written");
    if let Ok(pem) = contents.authorities_pem() {
        assert_eq!(again(&pem).authorities_pem(), Ok(pem));
    }
    if let Ok(pem) = contents.lists_pem() {
        assert_eq!(again(&pem).lists_pem(), Ok(pem));
    }
    if let Ok(identity) = Identity::new(&contents, &contents) {
        let same = Identity::new(&again(&identity.chain_pem()), &again(&identity.key_pem())).expect("the same pair");
        assert_eq!(same.chain_pem(), identity.chain_pem());
    }
});

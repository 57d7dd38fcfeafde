//! Both directions against wolfSSL, through the small program in `wolfssl.c`.

use std::process::Command;

use mcptt_crypto::mikey::IMessage;

use super::*;

#[test]
#[ignore = "needs libwolfssl-dev"]
fn wolfssl_opens_our_uploads_and_we_open_its() {
    let folder = tempfile::tempdir().unwrap();
    let (source, program) = (concat!(env!("CARGO_MANIFEST_DIR"), "/tests/it/mikey/wolfssl.c"), folder.path().join("w"));
    let built = Command::new("cc").args([source, "-lwolfssl", "-lm", "-o"]).arg(&program).status().expect("cc runs");
    assert!(built.success(), "wolfssl.c needs libwolfssl-dev");
    let (ours, theirs) = (provision(&KEYS, None), provision(&SENDER, None));
    let run = |action: &str, message: &[u8], secrets: &[String]| {
        let mut command = Command::new(&program);
        command.arg(action).args(["PubEncKey", "PubAuthKey"].map(|name| field(&ours, name)));
        command.args([SENDER.uid().to_string(), KEYS.uid().to_string(), hex::encode(message)]).args(secrets);
        let output = command.output().expect("the program runs");
        output.status.success().then(|| hex::decode(output.stdout).unwrap())
    };

    let (mut octets, rsk) = (upload().compose().unwrap(), [field(&ours, "UserDecryptKey")]);
    assert_eq!(run("open", &octets, &rsk).unwrap(), SECRET);
    octets[4] ^= 1;
    assert_eq!(run("open", &octets, &rsk), None);

    let secrets = [field(&theirs, "UserSigningKeySSK"), field(&theirs, "UserPubTokenPVT"), hex::encode([9; 16])];
    let message = IMessage::parse(&run("send", &octets, &secrets).unwrap()).unwrap();
    assert_eq!(message.verify(KMS.certificate(), SENDER.uid()), Ok(()));
    assert_eq!(message.open(&RECEIVER).unwrap().expose(), &[9; 16]);
}

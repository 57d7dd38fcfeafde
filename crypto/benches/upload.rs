//! What a CSK upload costs: `cargo bench -p mcptt-crypto --bench upload`.
//!
//! If `WOLFSSL` names the program built from `tests/it/mikey/wolfssl.c`, that is timed on the same message.

use std::error::Error;
use std::hint::black_box;
use std::process::Command;
use std::time::Instant;

use mcptt_crypto::mikey::{IMessage, Kms, Receiver, Recipient, Response, Upload};
use mcptt_crypto::{KeyId, Xpk};
use mcptt_xml::Document;

const ALICE: &str = "sip:alice@police.example";
const DOMAIN: &str = "sip:mdsi@police.example";

fn main() -> Result<(), Box<dyn Error>> {
    let (kms, time) = (Kms::generate("kms.police.example", 2_592_000, 0), 1_800_000_000);
    let certificate = kms.certificate();
    let period = certificate.period_at(time).ok_or("no key period")?;
    println!("{:<24}{:>10}{:>10}", "microseconds", "least", "median");
    let keys = measure("issue", || kms.issue(DOMAIN, period));
    let sender = &measure("issue for signing", || kms.issue_for_signing(ALICE, period));
    let receiver = measure("prepare a receiver", || Receiver::new(certificate, &keys))?;
    let recipient = measure("prepare a recipient", || Recipient::new(certificate, DOMAIN, period))?;
    let (id, key) = (KeyId::new(0x2000_0001), &Xpk::new([7; 16]));
    let upload = Upload { certificate, sender, receiver: DOMAIN, id, key, rand: [1; 16], time, hides_identities: true };
    measure("compose", || upload.compose())?;
    let octets = measure("compose for a recipient", || upload.compose_for(&recipient))?;
    let message = measure("parse", || IMessage::parse(&octets))?;
    measure("verify", || message.verify(certificate, sender.uid()))?;
    assert_eq!(measure("open", || message.open(&receiver))?.expose(), key.expose());

    if let Some(program) = std::env::var_os("WOLFSSL") {
        let response = Response { certificates: vec![certificate.clone()], key_sets: vec![keys] };
        let document = Document::parse(response.to_xml(DOMAIN, "", time, None).as_bytes(), 8)?;
        let field = |name| document.elements().find(|e| e.local_name() == name).map(|e| e.text()).ok_or(name);
        let mut command = Command::new(program);
        command.args(["time", &field("PubEncKey")?, &field("PubAuthKey")?, &sender.uid().to_string()]);
        let output = command.args([&field("UserID")?, &*hex::encode(octets), &field("UserDecryptKey")?]).output()?;
        println!("wolfSSL, least: {}", String::from_utf8([output.stdout, output.stderr].concat())?);
    }
    Ok(())
}

/// Prints the time that `work` takes, of 200 tries, and gives one result.
fn measure<T>(name: &str, work: impl Fn() -> T) -> T {
    let mut times = [(); 200].map(|()| {
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_micros()
    });
    times.sort_unstable();
    println!("{name:<24}{:>10}{:>10}", times[0], times[100]);
    work()
}

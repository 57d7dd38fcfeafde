//! The police's KMS, for clients that log on.

use mcptt_crypto::mikey::{Kms, Response};
use mcptt_sim::logon::Client;

/// Whom the police's clients encrypt their CSKs to.
pub const MDSI: &str = "sip:mdsi@police.example";
/// The seconds of a key period.
pub const PERIOD: i64 = 2_592_000;
/// The settings for [`documents`].
pub const SETTINGS: &str = "kms = { identity = 'sip:mdsi@police.example', files = ['init.xml', 'keyprov.xml'] }";

/// Seconds since 1970.
pub fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// A KMS of this name that is in the middle of a key period, so that no test meets the end of one.
pub fn kms(name: &str) -> Kms {
    let since_1900 = now() + 2_208_988_800;
    Kms::generate(name, PERIOD.unsigned_abs(), ((since_1900 + PERIOD / 2) % PERIOD).unsigned_abs())
}

/// The names and texts of the files with its certificate, and the gateway's keys for the present period.
pub fn documents(kms: &Kms) -> [(&'static str, String); 2] {
    let period = kms.certificate().period_at(now()).expect("a key period");
    let init = Response { certificates: vec![kms.certificate().clone()], key_sets: Vec::new() };
    let keyprov = Response { certificates: Vec::new(), key_sets: vec![kms.issue(MDSI, period)] };
    [("init.xml", init), ("keyprov.xml", keyprov)]
        .map(|(name, response)| (name, response.to_xml(MDSI, "https://kms.police.example", now(), None)))
}

/// A new device of this user's.
pub fn client(kms: &Kms, user: &str) -> Client {
    Client::of(kms, user, MDSI).expect("a key period")
}

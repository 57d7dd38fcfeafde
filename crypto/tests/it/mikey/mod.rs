//! MIKEY-SAKKE and the KMS's documents.

mod documents;
mod known_answers;
mod messages;
mod wolfssl;
mod xmlsec;

use std::sync::LazyLock;

use mcptt_crypto::mikey::{KeySet, Kms, Receiver, Response, TransportKey, Upload};
use mcptt_crypto::{KeyId, Xpk};

use crate::{SECRET, parse};

const ALICE: &str = "sip:alice@police.example";
const DOMAIN: &str = "sip:mdsi@police.example";
const KMS_URI: &str = "kms.police.example";
const URL: &str = "https://kms.police.example/keymanagement/identity/v1/keyprov?a&b";
const TIME: i64 = 1_800_000_000;
/// The key period of [`TIME`].
const PERIOD: u64 = 1546;

static KMS: LazyLock<Kms> = LazyLock::new(|| Kms::generate(KMS_URI, 2_592_000, 100));
static SENDER: LazyLock<KeySet> = LazyLock::new(|| KMS.issue_for_signing(ALICE, PERIOD));
static KEYS: LazyLock<KeySet> = LazyLock::new(|| KMS.issue(DOMAIN, PERIOD));
static RECEIVER: LazyLock<Receiver> = LazyLock::new(|| Receiver::new(KMS.certificate(), &KEYS).expect("valid keys"));
static CSK: LazyLock<Xpk> = LazyLock::new(|| Xpk::new(SECRET));

fn upload() -> Upload<'static> {
    let (certificate, id, rand) = (KMS.certificate(), KeyId::new(0x2abc_def0), *b"sixteen  octets.");
    Upload { certificate, sender: &SENDER, receiver: DOMAIN, id, key: &CSK, rand, time: TIME, hides_identities: false }
}

/// The certificate and `keys` in one document.
fn provision(keys: &KeySet, key: Option<&TransportKey>) -> String {
    let response = Response { certificates: vec![KMS.certificate().clone()], key_sets: vec![keys.clone()] };
    response.to_xml(DOMAIN, URL, TIME, key)
}

/// The text of the first element `name`.
fn field(xml: &str, name: &str) -> String {
    parse(xml).elements().find(|element| element.local_name() == name).expect(name).text().into_owned()
}

//! The known answers of another implementation.

use std::path::Path;

use mcptt_crypto::mikey::{IMessage, KeySetError, Party};
use serde_json::Value;

use super::*;

fn read(name: &str) -> String {
    let folder = std::env::var_os("MCPTT_VECTORS").expect("MCPTT_VECTORS names the folder of vectors");
    std::fs::read_to_string(Path::new(&folder).join("mikey-sakke").join(name)).expect(name)
}

fn vectors() -> Value {
    serde_json::from_str(&read("vectors.json")).expect("JSON")
}

fn list(value: &Value, length: usize) -> &[Value] {
    value.as_array().filter(|list| list.len() == length).expect("a list of that length")
}

fn text(value: &Value) -> &str {
    value.as_str().expect("a string")
}

/// The element `name` with a child for each field.
fn element(name: &str, fields: &Value) -> String {
    let fields =
        fields.as_object().expect(name).iter().map(|(name, value)| format!("<{name}>{}</{name}>", text(value)));
    format!("<{name}>{}</{name}>", fields.collect::<String>())
}

#[test]
#[ignore = "needs MCPTT_VECTORS"]
fn uid_vectors() {
    for case in list(&vectors()["uids"], 5) {
        let number = |name: &str| case[name].as_u64().unwrap();
        let kms = Kms::generate(text(&case["kms_uri"]), number("key_period"), number("key_period_offset"));
        assert_eq!(kms.certificate().uid(text(&case["uri"]), number("key_period_no")).to_string(), case["uid"]);
    }
}

#[test]
#[ignore = "needs MCPTT_VECTORS"]
fn message_vectors() {
    let vectors = vectors();
    let sets = list(&vectors["key_sets"], 4).iter().map(|set| {
        let mut set = set.clone();
        set["KmsUri"] = vectors["kms"]["KmsUri"].clone();
        element("KmsKeySet", &set)
    });
    let (init, sets) = (element("KmsCertificate", &vectors["kms"]), sets.collect::<String>());
    let xml = format!(
        "<KmsResponse><KmsMessage><KmsInit>{init}</KmsInit><KmsKeyProv>{sets}</KmsKeyProv></KmsMessage></KmsResponse>"
    );
    let response = Response::parse(xml.as_bytes(), None).unwrap();
    let certificate = &response.certificates[0];
    let users: Vec<_> = response.key_sets.iter().map(|set| Receiver::new(certificate, set).unwrap()).collect();

    for (case, cs_id) in list(&vectors["messages"], 4).iter().zip([Some(4), Some(6), None, Some(1)]) {
        let user = |role: &str| users.iter().find(|user| user.user_uri() == case[role]).unwrap();
        let (from, to, kind) = (user("Initiator URI"), user("Responder URI"), &text(&case["kind"])[..3]);
        let message = IMessage::parse(text(&case["I-MESSAGE"]).as_bytes()).unwrap();
        assert_eq!([message.initiator(), message.responder()], [&Party::Uid(from.uid()), &Party::Uid(to.uid())]);
        assert_eq!([message.initiator_kms(), message.responder_kms()], [Some(certificate.kms_uri()); 2]);
        assert_eq!((certificate.period_at(message.time()), message.cs_id()), (Some(236), cs_id));
        assert_eq!(hex::encode(message.rand()), case[format!("{kind}-RAND")]);
        // A GMK travels under its GUK-ID, which the legacy case does not give.
        if let Some(id) = case.get(if kind == "GMK" { "GUK-ID".into() } else { format!("{kind}-ID") }) {
            assert_eq!(message.key_id().to_string(), *id);
        }
        assert_eq!(message.verify(certificate, from.uid()), Ok(()));
        let key = &message.open(to).unwrap();
        assert_eq!(hex::encode(key.expose()), case[kind]);

        let (id, rand, time) = (message.key_id(), message.rand().try_into().unwrap(), message.time());
        let (sender, receiver) = (from.key_set(), to.user_uri());
        let ours =
            Upload { certificate, sender, receiver, id, key, rand, time, hides_identities: true }.compose().unwrap();
        let (head, sakke) = ours[..ours.len() - 131].split_at(ours.len() - 131 - 278);
        assert!(message.octets().windows(277).any(|theirs| theirs == &sakke[1..]));
        assert!(kind != "CSK" || message.octets().starts_with(head));
    }
}

#[test]
#[ignore = "needs MCPTT_VECTORS"]
fn kms_document_vectors() {
    let [init, keyprov] = ["kms-init-response.xml", "kms-keyprov-response.xml"].map(read);
    let certificate = &Response::parse(init.as_bytes(), None).unwrap().certificates[0];
    let keys = &Response::parse(keyprov.as_bytes(), None).unwrap().key_sets[0];
    assert_eq!((keys.kms_uri(), keys.user_uri(), keys.period()), (certificate.kms_uri(), "alice@org.com", 625));
    assert_eq!(keys.uid().to_string(), field(&keyprov, "UserID"));
    // This KMS, unlike that of the messages, takes the UID's hex as the identifier. Both keys are valid for that.
    assert_eq!(Receiver::new(certificate, keys).unwrap_err(), KeySetError::UidAsText);
}

//! Keys from files, and what is wrong with `[kms]`.

use mcptt_crypto::mikey::Response;
use mcptt_tests::keys::LOCAL_SPK;
use mcptt_tests::{Result, Site};

use crate::support::*;

async fn check(site: &Site, status: i32) -> String {
    let outcome = site.command(&["check"]).await.expect(status);
    let said = outcome.stdout + &outcome.stderr;
    assert_no_secret(&said);
    said
}

#[tokio::test]
async fn check_status_and_the_metric_say_when_the_keys_run_out() {
    let kms = kms(30 * DAY);
    let (end, issuer) = (end_of(&kms, 102), kms.clone());
    // There is a gap before 104, and 98 is over.
    let rig = watched().with(move |site| write_files(site, &issuer, &[104, 98, 100, 102, 99, 101, 100])).start().await;
    assert_eq!(held(&rig).periods, [101, 100, 99]);
    assert_eq!(expiry(&rig), Some(end.as_second()));
    assert_says(&rig.site.command(&["status"]).await.expect(0).stdout, &format!("keys from the KMS until {end}"));
    let said = check(&rig.site, 0).await;
    assert_says(&said, &format!("keys until {end}"));
    assert!(!said.contains("[kms]"), "{said}");

    write_files(&rig.site, &kms, &[100]);
    assert_says(&check(&rig.site, 0).await, &format!("key of [kms] expires within 30 days, at {}", end_of(&kms, 100)));
    let early = end_of(&kms, 100).as_second() - 1000;
    let certificates = vec![kms.certificate().clone().with_validity(None, Some(early - 1))];
    rig.site.write("init.xml", &Response { certificates, key_sets: Vec::new() }.to_xml(MDSI, "-", 0, None));
    reload(&rig).await;
    assert_eq!(expiry(&rig), Some(early));
    assert_no_secret(&rig.gateway.log().join("\n"));
}

#[tokio::test]
async fn keys_that_have_run_out_stop_no_call() {
    let mut rig = watched().with(|site| write_files(site, &kms(DAY), &[98, 99])).start().await;
    assert_says(&check(&rig.site, 0).await, NO_KEY);
    assert_eq!(fails_with(&rig, NO_KEY).await.periods, [99]);
    assert_eq!((expiry(&rig), metric(&rig, r#"degraded{part="kms"}"#)), (Some(0), Some(1)));
    a_call_crosses(&rig).await;

    // The files move on with the clock, with no reload.
    write_files(&rig.site, &kms(2), &Vec::from_iter(100..130));
    rig.gateway.restart().await;
    let first = held(&rig).periods[0];
    let later = until(&rig, |held| held.periods[0] >= first + 2).await.periods;
    assert_eq!(later, [later[0], later[0] - 1, later[0] - 2]);
}

#[tokio::test]
async fn it_is_added_changed_and_removed_in_service_and_is_in_the_last_good_copy() -> Result {
    let (mut rig, kms) = (watched().start().await, kms(DAY));
    assert_eq!(expiry(&rig), None);
    write_files(&rig.site, &kms, &[100]);
    reload(&rig).await;
    assert_eq!(held(&rig).periods, [100]);
    write_files(&rig.site, &kms, &[100, 101]);
    reload(&rig).await;
    assert_eq!(held(&rig).periods, [101, 100]);

    rig.site.write("keyprov.xml", "<KmsResponse>");
    assert_says(&reload(&rig).await, "not reloaded");
    assert_eq!(held(&rig).periods, [101, 100]);
    std::fs::remove_file(rig.site.path("init.xml"))?;
    rig.gateway.restart_with(&["--last-good"]).await;
    assert_eq!(held(&rig).periods, [101, 100]);

    rig.site.unset("kms");
    reload(&rig).await;
    assert_eq!((held(&rig).periods, held(&rig).trouble, expiry(&rig)), (vec![], String::new(), None));
    Ok(())
}

#[tokio::test]
async fn the_local_side_needs_no_key_of_its_own() {
    let site = watched().write();
    site.remove_key(LOCAL_SPK);
    site.edit("keys.toml", |keys| drop(keys.remove("csk")));
    assert_says(&check(&site, 0).await, "[local] asks for protection but has no key");
    write_files(&site, &kms(DAY), &[100]);
    assert!(!check(&site, 0).await.contains("[local] asks"));
}

#[tokio::test]
async fn a_bad_document_is_named_with_its_cause() {
    let (site, other, kms) = (watched().write(), kms(DAY), kms(DAY));
    let (good, key) = (keyprov(&kms, MDSI, &[100], None), transport_key(7));
    let stranger = mcptt_crypto::mikey::Kms::generate("kms.fire.example", DAY, 0);
    for (document, cause) in [
        (keyprov(&kms, "sip:alice@police.example", &[100], None), "keyprov.xml: its keys are for another identity"),
        (keyprov(&stranger, MDSI, &[100], None), "there is no certificate of the key set's KMS"),
        (keyprov(&other, MDSI, &[100], None), "keyprov.xml: in key period 100, the key set's User"),
        (keyprov(&other, MDSI, &[110], None), "keyprov.xml: in key period 110, the key set's User"),
        (good.replace("<KeyPeriodNo>100", "<KeyPeriodNo>10"), "UserID does not follow"),
        (good[..good.len() - 400].into(), "keyprov.xml: unreadable KMS document"),
        ("<html>Please log in</html>".into(), "missing or malformed KmsResponse"),
        (keyprov(&kms, MDSI, &[100], Some(&key)), "set `transport_key_id` and `transport_key_file`"),
        (init(&kms, None), "none of these files has a key set"),
    ] {
        write_files(&site, &kms, &[]);
        site.write("keyprov.xml", &document);
        let said = check(&site, 1).await;
        [cause, "gateway.toml:"].iter().for_each(|wanted| assert_says(&said, wanted));
        assert!(!said.contains("alice"), "{said}");
    }

    site.config(TRANSPORT_KEY);
    site.write("trk", &hex::encode([7; 32]));
    site.write("keyprov.xml", &keyprov(&kms, MDSI, &[100], Some(&key)));
    assert_says(&check(&site, 1).await, "init.xml: the KMS document is not signed");
    site.write("init.xml", &init(&kms, Some(&key)));
    assert_says(&check(&site, 0).await, &format!("keys until {}", end_of(&kms, 100)));
    site.write("trk", &hex::encode([8; 32]));
    assert_says(&check(&site, 1).await, "signature does not fit");
}

#[tokio::test]
async fn a_bad_setting_is_named_with_its_cause() {
    let (site, kms, secret) = (watched().write(), kms(DAY), hex::encode([0xab; 32]));
    site.write("short", &secret[1..]);
    site.write("users", "# Staff\nsip:alice@police.example\nsip:bob@police.example;Bob\n");
    for (setting, cause) in [
        ("files = []", "does not say where its keys come from"),
        ("ca = 'certs/ca.pem'", "`ca` needs `url`"),
        ("url = 'https://kms.police.example'", "`url` needs `ca`"),
        ("url = 'http://kms.police.example'", "not an HTTPS URL"),
        ("url = 'https://127.0.0.1'\nca = 'certs/ca.pem'", "`tls_name`"),
        ("transport_key_id = '0a1b2c3d'", "go together"),
        ("transport_key_id = '0a1b2c3d'\ntransport_key_file = 'short'", "does not hold 32 or 64 hex digits"),
        (&format!("transport_key_id = '0a1b2c3d'\ntransport_key_file = '{secret}'"), "cannot read the file that"),
        ("users = 'users'", "users:3"),
    ] {
        write_files(&site, &kms, &[100]);
        site.config(&format!("[kms]\n{setting}"));
        let said = check(&site, 1).await;
        assert_says(&said, cause);
        assert!(!said.contains("bob"), "{said}");
        site.unset("kms");
    }
    write_files(&site, &kms, &[100]);
    site.config("kms.users = 'users'");
    site.write("users", "\u{feff}# Staff\r\n sip:alice@police.example \r\n\r\nsip:Bob@Police.example");
    assert_says(&check(&site, 0).await, "2 listed users");
    site.write("users", "");
    assert_says(&check(&site, 0).await, "this file lists no user");
}

//! Uploads that get their answer, and change nothing.

use mcptt_crypto::KeyId;
use mcptt_crypto::mikey::Kms;
use mcptt_sip::{Method, Status};
use mcptt_tests::Result;
use mcptt_tests::names::BOB;

use super::client::*;
use crate::node::{Admin, durable};

#[tokio::test]
async fn a_forged_outdated_foreign_or_truncated_upload_changes_nothing() -> Result {
    let rig = with_kms().start().await;
    let (erin, admin) = (Device::made(&KMS, ERIN, "radio", 10, |upload| upload.time -= 60), Admin::of(&rig));
    erin.log_on(&rig).await?;
    let before = admin.fetch("GET", "/api/v1/csks", None).await;

    let at = |seconds: i64| Device::made(&KMS, ERIN, "radio", 10, |upload| upload.time += seconds);
    let by = |kms| Device::made(&Kms::generate(kms, PERIOD as u64, 0), ERIN, "radio", 10, |_| {});
    let edited = |edit: fn(&mut Vec<u8>)| {
        let mut device = at(0);
        edit(&mut device.upload);
        device
    };
    for (device, status, why) in [
        (edited(|upload| upload[300] ^= 1), 403, "signature"),
        (
            Device { upload: [&erin.upload[..erin.upload.len() - 100], &[0; 100]].concat(), ..erin.clone() },
            403,
            "signature",
        ),
        (by("kms.police.example"), 403, "signature"),
        (by("kms.fire.example"), 403, "another KMS"),
        (at(-2 * PERIOD), 403, "key period"),
        (at(-9 * PERIOD), 403, "key period"),
        (at(3600), 403, "ahead"),
        (Device::new(BOB, "radio", 10), 403, "domains"),
        (Device::made(&KMS, ERIN, "radio", 10, |upload| upload.receiver = FRED), 403, "another identity"),
        (Device::made(&KMS, ERIN, "radio", 10, |upload| upload.id = KeyId::new(0x3000_0001)), 403, "no CSK"),
        (edited(|upload| upload.truncate(400)), 400, "malformed"),
        (edited(|upload| upload.truncate(1)), 400, "malformed"),
    ] {
        let reply = device.try_log_on(&rig).await?;
        assert_eq!((reply.status().code(), reply.warning()), (status, (status == 403).then_some(136)), "{why}");
        let (posted, text) = admin.fetch("POST", "/api/v1/csks", Some(device.in_base64())).await;
        assert!(posted == status && text.contains(why), "{why}: {posted} {text}");
    }
    assert_eq!(admin.fetch("GET", "/api/v1/csks", None).await, before);
    assert!(erin.crosses(&rig).await);
    Device::made(&KMS, FRED, "radio", 11, |upload| upload.time -= PERIOD).log_on(&rig).await
}

#[tokio::test]
async fn only_our_own_system_can_log_a_client_on_and_only_with_a_kms() -> Result {
    let (rig, plain, erin) = (with_kms().start().await, durable().start().await, Device::new(ERIN, "radio", 10));
    for core in [&rig.fire, &plain.local] {
        core.send(erin.register(core, 3600, &erin.upload))?.expect(Status::METHOD_NOT_ALLOWED).await?;
    }
    assert_eq!(Admin::of(&plain).fetch("POST", "/api/v1/csks", Some(erin.in_base64())).await.0, 405);
    let mut elsewhere = erin.register(&rig.local, 3600, &erin.upload);
    elsewhere.message.uri = "sip:fire.example".into();
    rig.local.send(elsewhere)?.expect(Status::METHOD_NOT_ALLOWED).await?;
    assert!(!rig.fire.send(erin.publish(&rig.fire))?.final_response().await?.status().is_success());
    assert!(!erin.crosses(&rig).await);
    assert!(rig.fire.transcript().received().all(|entry| entry.label() != Method::REGISTER.as_str()));
    Ok(())
}

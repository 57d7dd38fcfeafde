//! `inspect` on key uploads, held against what the running gateway answers.

use base64::prelude::{BASE64_STANDARD, Engine};
use mcptt_crypto::mikey::Kms;
use mcptt_sim::logon::{Client, Logon, third_party};
use mcptt_sim::{Draft, floor};
use mcptt_sip::Request;
use mcptt_tests::clients::{self, MDSI, PERIOD, client, now};
use mcptt_tests::names::{ALICE, BOB, DAVE, GATEWAY, INSIDE_PF};
use mcptt_tests::{Outcome, Result, Rig, command};

use crate::captures::{pcap, udp_between};
use crate::{assert_advises, assert_says};

const KMS: &str = "kms.police.example";

async fn start() -> (Rig, Kms) {
    let kms = clients::kms(KMS);
    let documents = clients::documents(&kms);
    let rig = Rig::builder().config(clients::SETTINGS).config("kms.users = 'users.txt'").with(move |site| {
        documents.iter().for_each(|(name, text)| site.write(name, text));
        site.write("users.txt", DAVE);
    });
    (rig.start().await, kms)
}

fn logon(mut client: Client, change: impl FnOnce(&mut Client)) -> Logon {
    change(&mut client);
    client.log_on().unwrap()
}

fn register(rig: &Rig, logon: &Logon) -> Draft<Request> {
    third_party(&rig.local, GATEWAY, logon.register(&rig.local, 600).unwrap())
}

/// The gateway's answer, and the request as it was sent.
async fn send(rig: &Rig, request: Draft<Request>) -> (u16, Vec<u8>) {
    let mut sent = rig.local.send(request).unwrap();
    (sent.final_response().await.unwrap().status().code(), sent.request.to_bytes().into())
}

async fn inspect(rig: &Rig, octets: impl AsRef<[u8]>, options: &[&str]) -> Outcome {
    let file = rig.site.path("recorded");
    std::fs::write(&file, octets).unwrap();
    rig.site.command(&[&["inspect", file.to_str().unwrap()], options].concat()).await
}

fn capture(rig: &Rig, messages: &[&[u8]]) -> Vec<u8> {
    let gateway = rig.site.network.address(mcptt_tests::Place::Inside);
    pcap(&messages.iter().map(|message| udp_between(rig.local.address(), gateway, message)).collect::<Vec<_>>())
}

#[tokio::test]
async fn an_upload_is_explained_in_every_form_and_its_key_is_never_shown() -> Result {
    let (rig, kms) = start().await;
    let time = now();
    let alice = logon(client(&kms, ALICE), |client| client.clock = Some(time));
    let mut forms = vec![alice.upload.to_vec()];
    let base64 = BASE64_STANDARD.encode(&alice.upload);
    forms.extend([format!("{base64}\n"), format!("\u{feff}mikey {base64}\r\n")].map(String::into_bytes));
    for request in [register(&rig, &alice), alice.publish(&rig.local, GATEWAY)?] {
        let (status, octets) = send(&rig, request).await;
        assert_eq!(status, 200);
        forms.extend([capture(&rig, &[&octets]), octets]);
    }
    let fields = [
        format!("key: {}, a CSK", alice.id),
        format!("made: {}", jiff::Timestamp::from_second(time)?),
        format!("signed by: {ALICE}, of the KMS {KMS}"),
        format!("encrypted to: {MDSI}"),
        format!("accepted: key {} is the CSK of {ALICE}", alice.id),
    ];
    for form in forms {
        let outcome = inspect(&rig, form, &[]).await.expect(0);
        assert_says(&outcome, &fields.each_ref().map(String::as_str));
        let secret = alice.key.expose();
        for secret in [hex::encode(secret), BASE64_STANDARD.encode(secret), format!("{secret:?}")] {
            assert!(!outcome.stdout.contains(&secret) && !outcome.stderr.contains(&secret));
        }
    }

    let (file, keys) = (rig.site.path("recorded"), rig.site.path("keys.toml"));
    let unjudged = command(["inspect".into(), file, "--keys".into(), keys]).await.expect(0);
    assert_says(&unjudged, &[&fields[2], "give -c"]);
    assert!(!unjudged.stdout.contains("accepted:"));

    let dave = logon(client(&kms, DAVE), |client| client.hides_identities = true);
    let outcome = inspect(&rig, &dave.upload, &[]).await.expect(0);
    assert_says(&outcome, &["signed by: a hidden identity", &format!("is the CSK of {DAVE}")]);
    Ok(())
}

#[tokio::test]
async fn each_refusal_is_the_gateways_own_and_comes_with_what_to_change() {
    let (rig, kms) = start().await;
    let alice = |change: fn(&mut Client)| logon(client(&kms, ALICE), change);
    let edited = |edit: fn(&mut Vec<u8>)| {
        let mut logon = alice(|_| {});
        let mut upload = logon.upload.to_vec();
        edit(&mut upload);
        logon.upload = upload.into();
        logon
    };
    let of = |kms: &Kms, user| logon(client(kms, user), |_| {});
    let (other, namesake) = (clients::kms("kms.fire.example"), clients::kms(KMS));
    for (logon, status, why, advice) in [
        (edited(|upload| upload.truncate(400)), 400, "cut short", "cuts or rewrites bodies"),
        (edited(|upload| upload[7] ^= 1), 403, "signature does not fit", "changed or forged"),
        (edited(|upload| upload[4] ^= 0x10), 403, "its key is no CSK", "begins with 2"),
        (of(&namesake, ALICE), 403, "does not fit", "compare the client's KMS certificate"),
        (of(&other, ALICE), 403, "another KMS", "from the KMS of [kms]"),
        (of(&kms, BOB), 403, "not in `domains`", "add the domain"),
        (alice(|it| it.domain = "sip:mdsi@fire.example".into()), 403, "another identity", "set `identity`"),
        (alice(|it| it.hides_identities = true), 403, "signer is hidden", "to `users`"),
        (alice(|it| it.clock = Some(now() + 3600)), 403, "ahead", "clock"),
        (alice(|it| it.clock = Some(now() - 3 * PERIOD)), 403, "key period", "a new upload"),
    ] {
        let (answer, octets) = send(&rig, register(&rig, &logon)).await;
        assert_eq!(answer, status, "{why}");
        for form in [octets, logon.upload.to_vec()] {
            let outcome = inspect(&rig, form, &[]).await;
            assert_says(&outcome, &[&format!("it gets {status}"), why]);
            assert_advises(outcome, advice);
        }
    }
}

#[tokio::test]
async fn a_good_upload_that_takes_the_wrong_way_is_a_fault() -> Result {
    let (rig, kms) = start().await;
    let alice = client(&kms, ALICE).log_on()?;
    let (status, elsewhere) = send(&rig, third_party(&rig.local, INSIDE_PF, alice.register(&rig.local, 600)?)).await;
    assert_eq!(status, 405);
    assert_advises(inspect(&rig, elsewhere, &[]).await, "have the core send it to sip:gw.police.example");

    let (_, own) = send(&rig, alice.register(&rig.local, 600)?).await;
    assert_says(&inspect(&rig, &own, &[]).await.expect(0), &["as if the core had passed it on", "accepted: key"]);
    assert_advises(inspect(&rig, capture(&rig, &[&own]), &[]).await, "have the core send it");

    let (_, good) = send(&rig, register(&rig, &alice)).await;
    assert_advises(inspect(&rig, &good, &["--from", "fire"]).await, "`listen` of [local]");
    rig.site.unset("kms");
    assert_advises(inspect(&rig, &good, &[]).await, "add [kms]");
    Ok(())
}

#[tokio::test]
async fn a_capture_is_read_with_the_keys_of_its_earlier_uploads() -> Result {
    let (rig, kms) = start().await;
    let dave = client(&kms, DAVE);
    let (old, new) = (logon(dave.clone(), |client| client.clock = Some(now() - 60)), dave.log_on()?);
    let ((_, newer), (status, older)) =
        (send(&rig, register(&rig, &new)).await, send(&rig, register(&rig, &old)).await);
    assert_eq!(status, 403);
    let invite = rig.local.under(new.protection()).send(rig.invite_out())?.request.to_bytes();

    let mut floor = floor::Message::datagram(&[floor::Message::new(floor::Kind::REQUEST)])?;
    new.floor_key().protect(&mut floor, 1)?;

    let outcome = inspect(&rig, capture(&rig, &[&newer, &invite, &floor]), &[]).await.expect(0);
    assert_says(&outcome, &[&format!("the first decrypts under key {}", new.id)]);
    assert_says(&outcome, &[&format!("verify under key {} of local", new.id), "mcptt-request-uri = sip:storm-1@"]);
    assert_advises(inspect(&rig, capture(&rig, &[&invite, &newer]), &[]).await, "before the client logs on");
    assert_says(&inspect(&rig, capture(&rig, &[&newer, &older]), &[]).await.expect(1), &["a newer upload"]);
    Ok(())
}

//! The steps `floor` and `speech` of `probe`, beside our running gateway and through the partner's.

use std::collections::HashSet;
use std::net::UdpSocket;

use mcptt_crypto::{KeyId, SrtcpKey, Xpk};
use mcptt_sim::floor::{Kind, Message};
use mcptt_sim::{Config, MediaEnd, Stream, System};
use mcptt_sip::{Method, Status, Transport};
use mcptt_tests::keys::{FIRE_SPK, Key, LOCAL_SPK, MEDIC_SPK};
use mcptt_tests::names::{ALICE, BOB, CAROL, FIRE_GROUP};
use mcptt_tests::{Outcome, PATIENCE, Pair, Result, Rig, Site};

use crate::probing::assert_fails_at;
use crate::{assert_says, assert_untested};

const RAND: [u8; 16] = *b"a rand of a test";
const CALL: [&str; 6] = ["probe", "fire", "--call", FIRE_GROUP, "--as", ALICE];
const LISTENER: [&str; 2] = ["--listener", CAROL];
/// For a test in which something never comes.
const BRIEF: &str = "timers.connect_ms = 2500";

fn relay(site: &Site) {
    site.config("media = { local = '{inside}.1', border = '{border}.3', ports = '16000-16099' }");
    site.config("timers = { t1_ms = 300, connect_ms = 15000 }");
    for key in [LOCAL_SPK, FIRE_SPK] {
        set_key(site, key, "rand", hex::encode(RAND));
    }
}

fn set_key(site: &Site, key: Key, field: &str, value: impl Into<toml::Value>) {
    site.edit("keys.toml", |keys| {
        let mut spks = keys["spk"].as_array_mut().unwrap().iter_mut();
        let spk = spks.find(|spk| spk["id"].as_str() == Some(&format!("{:08x}", key.id))).unwrap();
        spk.as_table_mut().unwrap().insert(field.into(), value.into());
    });
}

fn floor_key(key: Key) -> Option<SrtcpKey> {
    Some(SrtcpKey::new(KeyId::new(key.id), &Xpk::new(key.secret), &RAND, 6))
}

async fn relays(change: impl FnOnce(&Site, &Site)) -> Pair {
    let change = |police: &Site, fire: &Site| {
        [police, fire].into_iter().for_each(relay);
        change(police, fire);
    };
    Pair::start(Transport::Tls, change).await
}

/// The fire service's system, with floor control.
fn system(pair: &Pair) -> System {
    let config = Config::new("fire.example").user(BOB).group(FIRE_GROUP, &[ALICE, CAROL, BOB]);
    System::start(pair.fire.server.clone(), config.talking(pair.fire.server.address().ip(), floor_key(LOCAL_SPK)))
}

async fn probe(site: &Site, more: &[&str]) -> Outcome {
    site.command(&[&CALL, more].concat()).await
}

/// Probes with a listener, once `change` has planted a fault that ends in silence.
async fn with_fault(change: impl FnOnce(&Site, &Site)) -> Outcome {
    let pair = relays(change).await;
    let _system = system(&pair);
    pair.police.site.config(BRIEF);
    probe(&pair.police.site, &LISTENER).await
}

/// Answers the next call at the fire service's server, with a media end that the test drives.
async fn answer(pair: &Pair) -> Result<(MediaEnd, mcptt_sim::Session)> {
    let invite = pair.fire.server.expect(Method::INVITE).await?;
    let end = MediaEnd::bind(pair.fire.server.address().ip(), floor_key(LOCAL_SPK))?.with_patience(PATIENCE);
    end.connect(&invite.opened.sdp().unwrap());
    let session = invite.accept(vec![end.media().offer()])?;
    Ok((end, session))
}

#[tokio::test]
async fn speech_and_floor_control_cross_both_ways_and_the_gateways_state_is_left_alone() {
    let pair = relays(|_, fire| fire.config("timers.t1_ms = 80")).await;
    let (system, site) = (system(&pair), &pair.police.site);
    let outcome = probe(site, &[&LISTENER[..], &["--media-port", "16100"]].concat()).await.expect(0);
    assert_says(&outcome, &[":16102 was granted, protected", "speech       ok", "through the partner at", ":16104"]);
    pair.finish().await;
    assert!(system.media_ends().iter().any(|end| end.counts(Stream::Speech).received > 0));

    // Alone, the caller cannot know that it is heard.
    site.config("state = 'unused'");
    let outcome = probe(site, &[]).await.expect(0);
    assert_says(&outcome, &["floor        ok"]);
    assert_untested(&outcome, "speech", "--listener");
    assert!(!site.path("unused").exists());

    for port in ["16000", "15994", "16101", "65530"] {
        let refused = probe(site, &["--media-port", port]).await.expect(1);
        assert!(refused.stdout.is_empty() && refused.stderr.contains("outside `media.ports`"), "{refused:?}");
    }
    let _held = UdpSocket::bind((site.network.border(3), 16202)).unwrap();
    assert_fails_at(probe(site, &["--media-port", "16200"]).await, "floor", "eight free ports");
}

#[tokio::test]
async fn a_wrong_rand_cs_id_or_protection() {
    const CLEAR: &str = "partner.police.protection = ['confidentiality', 'integrity']";
    let (cs_id, rand, clear) = tokio::join!(
        with_fault(|_, fire| set_key(fire, FIRE_SPK, "cs_id", 4)),
        with_fault(|_, fire| set_key(fire, FIRE_SPK, "rand", "ab".repeat(16))),
        with_fault(|_, fire| fire.config(CLEAR)),
    );
    assert_untested(&cs_id, "speech", "needs the floor");
    assert_fails_at(cs_id, "floor", "set `cs_id = 4` for key 30000002");
    assert_fails_at(rand, "floor", "compare the `rand` of key 30000002");
    assert_fails_at(clear, "floor", "add \"floor-control\" to its `protection`");
}

#[tokio::test]
async fn a_wrong_media_from_at_either_end() {
    let (ours, theirs) = tokio::join!(
        with_fault(|police, _| police.config("partner.fire.media_from = ['{border}.9']")),
        with_fault(|_, fire| fire.config("partner.police.media_from = ['{border}.9']")),
    );
    assert_fails_at(ours, "floor", ".3 to `partner.fire.media_from`");
    assert_says(&theirs, &["no floor control comes"]);
    assert_fails_at(theirs, "floor", "the partner's `media_from` must hold");
}

#[tokio::test]
async fn a_wrong_advertise_at_either_end() {
    let (ours, theirs) = tokio::join!(
        with_fault(|police, _| police.config("media.advertise = '{border}.9'")),
        with_fault(|police, fire| {
            fire.config("media.advertise = '{border}.9'");
            police.config(&fire.network.fill("partner.fire.media_from = ['{border}.0/24']"));
        }),
    );
    // The partner learns our address from each port that sends, and so only listeners suffer.
    assert_says(&ours, &["floor        ok", "a user who only listens hears nothing"]);
    assert_fails_at(ours, "speech", "is our `media.advertise`");
    assert_fails_at(theirs, "floor", "the partner must announce");
}

#[tokio::test]
async fn floor_control_that_passes_one_way_only() -> Result {
    let pair = relays(|police, _| police.config(BRIEF)).await;
    let deaf = async {
        let (end, mut session) = answer(&pair).await?;
        end.expect_floor(Kind::REQUEST).await?;
        end.send_floor(&[Message::new(Kind::IDLE)])?;
        session.expect(Method::BYE).await?.ok()?;
        Result::Ok(())
    };
    let (outcome, played) = tokio::join!(probe(&pair.police.site, &[]), deaf);
    assert_says(&outcome, &["arrives, but our request is not answered"]);
    assert_fails_at(outcome, "floor", "in that direction");
    played
}

#[tokio::test]
async fn speech_that_is_lost_though_the_floor_is_granted() -> Result {
    let pair = relays(|police, _| police.config(BRIEF)).await;
    let mute = async {
        let ((talker, mut first), (_listener, mut second)) = (answer(&pair).await?, answer(&pair).await?);
        let request = talker.expect_floor(Kind::REQUEST).await?;
        assert_eq!((request.priority(), request.indicator().map(|bits| bits.0)), (Some(0), Some(0x8000)));
        talker.send_floor(&[Message::new(Kind::GRANTED)])?;
        second.expect(Method::BYE).await?.ok()?;
        // A server may end a call that has one member left, and that is not why the speech was lost.
        first.expect(Method::BYE).await?.reply(Status::DOES_NOT_EXIST)?;
        Result::Ok(())
    };
    let (outcome, played) = tokio::join!(probe(&pair.police.site, &LISTENER), mute);
    assert_says(&outcome, &["the listener does not hear our speech"]);
    assert_fails_at(outcome, "speech", "open UDP from");
    played
}

#[tokio::test]
async fn a_call_that_the_partner_ends_is_not_blamed_on_a_firewall() -> Result {
    let pair = relays(|police, _| police.config(BRIEF)).await;
    let curt = async {
        let (end, mut session) = answer(&pair).await?;
        end.expect_floor(Kind::REQUEST).await?;
        session.send(Method::BYE, Vec::new())?;
        Result::Ok(())
    };
    let (outcome, played) = tokio::join!(probe(&pair.police.site, &[]), curt);
    assert_says(&outcome, &["the partner ended the call"]);
    assert_fails_at(outcome, "floor", "its log");
    played
}

#[tokio::test]
async fn nobody_is_talked_over_and_no_nonce_is_the_gateways() -> Result {
    let rig = Rig::builder()
        .border(Transport::Tls)
        .with(relay)
        .with(|site| set_key(site, MEDIC_SPK, "rand", hex::encode(RAND)))
        .start()
        .await;
    let mut nonces = HashSet::new();
    for _ in 0..2 {
        // As a partner may, it asks for one SSRC in every call.
        let end = MediaEnd::bind(rig.fire.address().ip(), floor_key(FIRE_SPK))?.with_floor_ssrc(7);
        let end = end.with_patience(PATIENCE);
        let busy = async {
            crate::probing::answer_options(&rig.fire).await?;
            let invite = rig.fire.expect(Method::INVITE).await?;
            end.connect(&invite.opened.sdp().unwrap());
            let mut session = invite.accept(vec![end.media().offer()])?;
            end.expect_floor(Kind::REQUEST).await?;
            end.send_floor(&[Message::new(Kind::DENY)])?;
            while end.next_floor().await?.kind != Kind::RELEASE {}
            session.expect(Method::BYE).await?.reply(Status::OK)
        };
        let (outcome, played) = tokio::join!(probe(&rig.site, &[]), busy);
        played?;
        assert_untested(&outcome.expect(0), "speech", "somebody else talks");
        assert_eq!(end.counts(Stream::Speech).received, 0);
        for nonce in end.nonces_seen() {
            // The police's URI sorts last, so its gateway has the odd indexes.
            assert!(nonce.ssrc == 7 && nonce.index < 1 << 29 && nonce.index % 2 == 0, "{nonce:?}");
            assert!(nonces.insert(nonce), "{nonce:?} has come before");
        }
    }
    assert!(nonces.len() >= 4);
    Ok(())
}

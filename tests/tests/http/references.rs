//! Rosters that are given by reference (RFC 4483).

use mcptt_sim::body::Info;
use mcptt_sim::{Draft, Session};
use mcptt_sip::header::{EVENT, EXPIRES};
use mcptt_sip::mime::Entity;
use mcptt_sip::{Method, Request, Status};
use mcptt_tests::Result;
use mcptt_tests::names::*;
use mcptt_xml::BodyKind;

use crate::service::{exchange, fate_in, notify, roster, subscribe_in};
use crate::stage::*;

const ROSTER: &str = "/rosters/storm-1";

fn reference(url: &str, more: &str) -> Entity {
    let content_type = format!("message/external-body; access-type=\"URL\"; URL=\"{url}\"; size=1{more}");
    Entity::new(
        &content_type,
        "Content-Type: application/conference-info+xml\r\nContent-ID: <roster@x.example>\r\n\r\n",
    )
}

fn pointing(notifier: &mut Session, group: &str, reference: Entity) -> Draft<Request> {
    notify(notifier, "active").part(Info::default().with("mcptt-calling-group-id", group)).part(reference)
}

#[tokio::test]
async fn our_roster_is_fetched_filtered_and_protected_like_any_other() -> Result {
    let stage = Stage::start().await;
    let (rig, (mut subscriber, mut notifier)) = (&stage.rig, subscribe_in(&stage.rig).await?);
    let document = roster(&[ALICE, COVERT, BOB]).write().1;
    stage.server.store(ROSTER, document.clone());
    let hash = format!("; hash={}", hex::encode_upper(<sha1::Sha1 as sha1::Digest>::digest(&document)));
    for (host, more) in
        [(server_address(&rig.site).to_string(), ""), (format!("gms.{HIDDEN}"), &hash), (OURS.into(), "")]
    {
        let request = pointing(&mut notifier, POLICE_GROUP, reference(&format!("http://{host}{ROSTER}"), more));
        let opened = exchange(&notifier, request, &mut subscriber).await?.opened;
        assert_eq!(opened.attributes(BodyKind::ConferenceInfo, "user", "entity"), [ALICE, BOB]);
        assert_eq!(opened.value(BodyKind::ConferenceInfo, "user-count").as_deref(), Some("2"));
    }
    let wire = rig.fire.transcript();
    assert!(!wire.received().any(|entry| entry.mentions("external-body") || entry.mentions("covert")));
    assert!(!wire.received().any(|entry| String::from_utf8_lossy(&entry.wire).contains(ALICE)));
    rig.assert_nothing_leaked();
    Ok(())
}

#[tokio::test]
async fn a_partners_roster_is_fetched_from_its_proxy_and_from_nowhere_else() -> Result {
    let stage = Stage::start().await;
    let rig = &stage.rig;
    let request = rig.local.mcptt_request(Method::SUBSCRIBE, INSIDE_PF, FIRE_GROUPS).also(EVENT, "conference");
    let mut subscribing = rig.local.send(request.also(EXPIRES, 3600).part(Info::to_group(ALICE, FIRE_GROUP)))?;
    let mut notifier = rig.fire.expect(Method::SUBSCRIBE).await?.accept(vec![])?;
    let (mut subscriber, _) = subscribing.established().await?;
    for server in [&stage.server, &stage.fire_proxy] {
        server.store(ROSTER, roster(&[BOB, COVERT]).write().1);
    }
    let request = pointing(&mut notifier, FIRE_GROUP, reference(&format!("https://{THEIRS}{ROSTER}"), ""));
    let opened = exchange(&notifier, request, &mut subscriber).await?.opened;
    assert_eq!(opened.attributes(BodyKind::ConferenceInfo, "user", "entity"), [BOB]);
    assert_eq!(stage.fire_proxy.take_requests()[0].headers()["host"], THEIRS);

    for (url, more, why) in [
        (format!("http://{OURS}{ROSTER}"), "", "its host is not the sender's"),
        (format!("http://{}{ROSTER}", server_address(&rig.site)), "", "its host is not the sender's"),
        (format!("http://gms.medic.example{ROSTER}"), "", "its host is not the sender's"),
        (format!("file://{THEIRS}{ROSTER}"), "", "no HTTP URL"),
        (format!("http://{THEIRS}/missing"), "", "has not answered 200"),
        (format!("http://{THEIRS}{ROSTER}"), ";hash=00", "does not have the hash"),
    ] {
        let request = pointing(&mut notifier, FIRE_GROUP, reference(&url, more));
        let refusal = notifier.send_draft(request)?.expect(Status::FORBIDDEN).await?.response;
        assert!(refusal.reason.contains(why), "{url}: {}", refusal.reason);
    }
    assert!(stage.server.take_requests().is_empty());
    Ok(())
}

#[tokio::test]
async fn only_a_notify_is_followed_and_only_to_a_service() -> Result {
    let stage = Stage::start().await;
    let (rig, (_subscriber, mut notifier)) = (&stage.rig, subscribe_in(&stage.rig).await?);
    let elsewhere = format!("http://{}:{}{ROSTER}", rig.site.network.border(4), rig.site.network.port(8));
    let request = pointing(&mut notifier, POLICE_GROUP, reference(&elsewhere, ""));
    let refusal = notifier.send_draft(request)?.expect(Status::FORBIDDEN).await?.response;
    assert!(refusal.reason.contains("no [[http.service]]"), "{}", refusal.reason);

    let invite = rig.invite_in().part(reference(&format!("http://{THEIRS}{ROSTER}"), ""));
    assert_eq!(fate_in(rig, invite).await?, crate::service::DENIED_IN);
    assert_eq!(stage.fire_proxy.connections() + stage.server.connections(), 0);
    Ok(())
}

#[tokio::test]
async fn a_server_that_does_not_answer_is_waited_for_once() -> Result {
    let stage = Stage::with("http.response_seconds = 1\ntimers.t1_ms = 500").await;
    let Stage { rig, server, .. } = stage;
    drop(server);
    let silent = loop {
        match tokio::net::TcpListener::bind(server_address(&rig.site)).await {
            Ok(listener) => break listener,
            Err(_) => tokio::task::yield_now().await,
        }
    };
    let (_subscriber, mut notifier) = subscribe_in(&rig).await?;
    for _ in 0..3 {
        let request = pointing(&mut notifier, POLICE_GROUP, reference(&format!("http://{OURS}{ROSTER}"), ""));
        let refusal = notifier.send_draft(request)?.expect(Status::FORBIDDEN).await?.response;
        assert!(refusal.reason.contains("does not answer"), "{}", refusal.reason);
    }
    let silent = silent.into_std()?;
    assert_eq!(std::iter::from_fn(|| silent.accept().ok()).count(), 1);
    Ok(())
}

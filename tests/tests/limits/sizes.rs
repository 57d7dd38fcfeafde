//! The limits on one message, and large messages below them.

use std::time::Instant;

use mcptt_sim::body::{self, Info};
use mcptt_sim::{Draft, Session};
use mcptt_sip::header::{EVENT, EXPIRES};
use mcptt_sip::mime::Entity;
use mcptt_sip::{Message, Method, Request, Status};
use mcptt_tests::names::*;
use mcptt_tests::{Place, Result, Rig};
use mcptt_xml::BodyKind;
use tokio::net::TcpListener;

use crate::gauges::{memory, processor_time};
use crate::raw::*;
use crate::requests::{Fate, fate_in, notify, roster};

fn text() -> Entity {
    Entity::new("text/plain", "a")
}

fn nested(depth: usize) -> Entity {
    (0..depth).fold(text(), |inner, _| Entity::mixed(vec![inner, text()]))
}

fn document(root: &str) -> Entity {
    Entity::new("application/xml", root.to_owned())
}

fn deep(depth: usize) -> Entity {
    document(&("<a>".repeat(depth) + &"</a>".repeat(depth)))
}

fn with_headers(request: Draft<Request>, count: usize, length: usize) -> Draft<Request> {
    (0..count).fold(request, |request, _| request.also("X-Filler", "a".repeat(length)))
}

#[tokio::test]
async fn a_message_past_a_limit_is_refused_with_the_reason_and_the_next_call_works() -> Result {
    let rig = over_tcp().config("limits.signatures = 4").start().await;
    let signing = rig.fire.protection().clone().with(false, true);
    let signed = |parts: Vec<Entity>| finished(message(&rig).parts(parts), &signing).to_bytes();
    let attributes: String = (0..257).map(|n| format!(" a{n}=''")).collect();
    let list = format!("<resource-lists>{}</resource-lists>", "<entry uri='a'/>".repeat((1 << 17) + 1));
    let cases = [
        (announcing(&rig, 16 * MIB), 513, "16777216 octets in a message"),
        (unprotected(with_headers(message(&rig), 1, 64 << 10)), 513, "65536 octets of headers"),
        (unprotected(with_headers(message(&rig), 256, 1)), 513, "256 headers"),
        (unprotected(message(&rig).parts(vec![text(); 33])), 513, "32 MIME parts"),
        (unprotected(message(&rig).part(nested(5))), 400, "nested over the limit of 4"),
        (signed(vec![deep(65)]), 400, "64"),
        (signed(vec![document("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>")]), 400, "DOCTYPE"),
        (signed(vec![document(&format!("<a{attributes}/>"))]), 513, "256 attributes"),
        (signed(vec![document(&list)]), 513, "131072 URIs to encrypt"),
        (signed(vec![deep(1); 5]), 403, "Forbidden"),
    ];
    for (octets, status, reason) in cases {
        let (mut raw, began) = (Raw::fire(&rig).await?, Instant::now());
        raw.send(&octets).await?;
        let refusal = raw.final_response().await?;
        println!("{:?}: {} {}", began.elapsed(), refusal.status, refusal.reason);
        assert!(refusal.status.code() == status && refusal.reason.contains(reason), "{refusal:?} for `{reason}`");
        assert_unharmed(&rig).await?;
    }
    rig.gateway.wait_for_line(0, "more than 4 signatures").await;

    let just_within =
        with_headers(message(&rig), 230, 250).part(alert()).parts([deep(64), nested(3), deep(1), deep(1)]);
    assert_eq!(fate_in(&rig, just_within).await?, Fate::Crossed);
    Ok(())
}

#[tokio::test]
async fn a_body_that_is_too_long_is_skipped_and_its_connection_goes_on() -> Result {
    let rig = over_tcp().start().await;
    let (mut raw, before) = (Raw::fire(&rig).await?, memory(&rig.gateway, "VmHWM"));
    raw.send(&announcing(&rig, 64 * MIB)).await?;
    assert_eq!(raw.final_response().await?.status, Status::MESSAGE_TOO_LARGE);
    raw.send(&vec![b'a'; 64 * MIB]).await?;
    assert!(raw.is_served(&rig).await?);
    assert!(memory(&rig.gateway, "VmHWM") < before + 16 * 1024, "the body was kept");
    assert_unharmed(&rig).await
}

/// Bob's subscription to a roster, at a gateway with one worker: the subscriber and the notifier.
async fn subscribed() -> Result<(Rig, Session, Session)> {
    let rig = over_tcp().config("workers = 1").start().await;
    let request = rig.fire.mcptt_request(Method::SUBSCRIBE, FIRE_USERS, POLICE_GROUPS).also(EVENT, "conference");
    let mut subscribing = rig.fire.send(request.also(EXPIRES, 3600).part(Info::to_group(BOB, POLICE_GROUP)))?;
    let notifier = rig.local.expect(Method::SUBSCRIBE).await?.accept(vec![])?;
    let (subscriber, _) = subscribing.established().await?;
    Ok((rig, subscriber, notifier))
}

fn roster_of(notifier: &mut Session, count: usize) -> Draft<Request> {
    let members: Vec<_> = (0..count).map(|n| format!("sip:member-{n}@police.example")).collect();
    notify(notifier, "active").part(roster(&members.iter().map(String::as_str).collect::<Vec<_>>()))
}

async fn expect_roster(subscriber: &mut Session, count: usize) -> Result {
    // A debug build on a busy machine can take longer over a roster than an endpoint waits.
    let mut arrived = subscriber.expect(Method::NOTIFY).await;
    for _ in 0..5 {
        if matches!(arrived, Err(mcptt_sim::Error::TimedOut(..))) {
            arrived = subscriber.expect(Method::NOTIFY).await;
        }
    }
    let arrived = arrived?;
    assert_eq!(arrived.opened.parts[0].text().matches("sip:member-").count(), count);
    Ok(arrived.ok()?)
}

#[tokio::test]
async fn rosters_of_1000_and_10000_members_cross_whole() -> Result {
    let (rig, mut subscriber, mut notifier) = subscribed().await?;
    let idle = memory(&rig.gateway, "VmHWM");
    for count in [1000, 10_000] {
        let request = roster_of(&mut notifier, count);
        let before = processor_time(&rig.gateway);
        let mut sent = notifier.send_draft(request)?;
        expect_roster(&mut subscriber, count).await?;
        sent.success().await?;
        let (time, grown) = (processor_time(&rig.gateway) - before, memory(&rig.gateway, "VmHWM") - idle);
        println!("{count} members, {} octets: {time:?} of processor time, {grown} KiB", sent.request.body.len());
        assert!(grown < 8 * 1024 + 6 * count, "{grown} KiB for {count} members");
    }
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn a_large_document_holds_up_no_other_call_and_keeps_its_place_in_its_own() -> Result {
    let (rig, mut subscriber, mut notifier) = subscribed().await?;
    let counts = [1, 2, 5000, 3, 500, 4];
    let requests = counts.map(|count| finished(roster_of(&mut notifier, count), rig.local.protection()).to_bytes());
    let alert = Info::to_group(ALICE, FIRE_GROUP).with("alert-ind", true);
    let alert = rig.local.mcptt_request(Method::MESSAGE, INSIDE_PF, FIRE_GROUPS).part(alert);
    let alert = finished(alert, rig.local.protection()).to_bytes();
    let inside = rig.site.network.address(Place::Inside);
    let mut server = Raw::connect(rig.local.address().ip(), inside).await?;
    // The roster's dialog has an inbox of its own, and so the order of the rest shows in the transcript alone.
    subscriber.endpoint = rig.fire.for_call(subscriber.dialog.call_id());
    server.send(&[&requests.concat()[..], &alert].concat()).await?;

    rig.fire.expect(Method::MESSAGE).await?.ok()?;
    for count in counts {
        expect_roster(&mut subscriber, count).await?;
    }
    let transcript = rig.fire.transcript();
    let first = transcript.received().find(|entry| entry.label() == "MESSAGE" || entry.wire.len() > MIB / 2);
    assert_eq!(first.unwrap().label(), "MESSAGE", "the alert waited for the roster");
    Ok(())
}

/// A part of this kind and just under 16 MiB, in which `unit` is repeated.
fn filled(kind: BodyKind, open: &str, unit: &str, close: &str) -> Entity {
    body::xml(kind, &[open, &unit.repeat((16 * MIB - 16_384) / unit.len()), close].concat())
}

/// The bodies that cost most for their size.
fn worst_shapes() -> Vec<(&'static str, Vec<Entity>)> {
    let other = |unit: &str| vec![filled(BodyKind::Other, "<a>", unit, "</a>")];
    let attributes: String = ('a'..='z').map(|name| format!(" {name}=''")).collect();
    let list = "<resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'><list>";
    let list = |unit: &str| vec![filled(BodyKind::ResourceLists, list, unit, "</list></resource-lists>")];
    let location = "<location-info xmlns='urn:3gpp:ns:mcpttLocationInfo:1.0'>";
    let location = |unit| vec![filled(BodyKind::Location, location, unit, "</location-info>")];
    let lines =
        |kind, first: &str, line: &str| Entity::new(kind, first.to_owned() + &line.repeat(16_700_000 / line.len()));
    let session = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n";
    vec![
        ("one text", other("a")),
        ("references", other("&#65;")),
        ("tiny nodes", other("<a/>b")),
        ("small nodes", other("<a>bbbbbbbbbbbbbbbbbbbbb</a>")),
        ("tiny nodes in many parts", vec![document(&format!("<a>{}</a>", "<a/>b".repeat(110_000))); 29]),
        ("attributes", other(&format!("<a{attributes}/>"))),
        ("identities", list("<entry uri='sip:a@police.example'/>")),
        ("long identities", list(&format!("<entry uri='sip:{}@police.example'/>", "a".repeat(96)))),
        ("fields to encrypt", location("<longitude>1234567</longitude>")),
        ("lines of SDP", vec![lines("application/sdp", session, "a=b\r\n")]),
        ("boundaries", vec![lines("text/plain", "", "\r\n--")]),
    ]
}

#[tokio::test]
#[ignore = "takes minutes in a debug build"]
async fn long_the_worst_bodies_of_16_mib_stay_within_512_mb() -> Result {
    let mut peaks = Vec::new();
    for (name, parts) in worst_shapes() {
        let rig = over_tcp().config("local.next_hop = ['tcp://{inside}.2:{port7}']").start().await;
        let server = TcpListener::bind((rig.local.address().ip(), rig.site.network.port(7))).await?;
        tokio::spawn(async move {
            let mut gateway = Raw::over(server.accept().await?.0);
            while let Some(Message::Request(request)) = gateway.next().await? {
                gateway.send(&request.response(Status::OK).with_tag("server").to_bytes()).await?;
            }
            Result::Ok(())
        });
        // One field is encrypted, as the gateway demands, and it must encrypt the rest.
        let (protection, mut raw) = (rig.fire.protection(), Raw::fire(&rig).await?);
        let info = protection.clone().with(true, false).protect(vec![alert().into()])?;
        let request = finished(message(&rig).part(info).parts(parts), &protection.clone().with(false, true));
        assert!((15 * MIB..16 * MIB).contains(&request.length()), "{name}");
        raw.send(&request.to_bytes()).await?;
        let Some(Message::Response(answer)) = raw.next().await? else { panic!("{name} has no answer") };
        let (time, peak) = (processor_time(&rig.gateway), memory(&rig.gateway, "VmHWM"));
        println!("{name}: {} {}, {time:?} of processor time, {} MiB", answer.status, answer.reason, peak / 1024);
        peaks.push((name, peak));

        raw.send(&finished(message(&rig).part(alert()), protection).to_bytes()).await?;
        assert_eq!(raw.final_response().await?.status, Status::OK);
    }
    peaks.retain(|(_, peak)| *peak >= MEMORY_CAP_KIB);
    assert_eq!(peaks, []);
    Ok(())
}

#[tokio::test]
#[ignore = "takes minutes in a debug build"]
async fn long_twenty_of_the_worst_bodies_at_once_stay_within_512_mb() -> Result {
    const AT_ONCE: usize = 20;
    // Each has its own Call-ID, and so they spread over the workers.
    let rig = over_tcp().config("workers = 8\nlimits.receive_queue_bytes = 1073741824").start().await;
    let signing = rig.fire.protection().clone().with(false, true);
    let (_, parts) = worst_shapes().into_iter().find(|(name, _)| *name == "tiny nodes").unwrap();
    let requests: Vec<_> =
        (0..AT_ONCE).map(|_| finished(message(&rig).parts(parts.clone()), &signing).to_bytes()).collect();
    let mut senders = tokio::task::JoinSet::new();
    for request in requests {
        let mut socket = Raw::fire(&rig).await?;
        senders.spawn(async move {
            socket.send(&request).await?;
            socket.next().await
        });
    }
    assert_unharmed(&rig).await?;
    for answer in senders.join_all().await {
        let Some(Message::Response(answer)) = answer? else { panic!("no answer") };
        assert_eq!(answer.status, Status::MESSAGE_TOO_LARGE, "{}", answer.reason);
        assert!(answer.reason.contains("nodes"), "{}", answer.reason);
    }
    let peak = memory(&rig.gateway, "VmHWM");
    println!("{AT_ONCE} at once: {} MiB", peak / 1024);
    assert!(peak < MEMORY_CAP_KIB);
    Ok(())
}

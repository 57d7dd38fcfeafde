//! Messages as real equipment writes them, protected as usual.

use std::io::Write;

use base64::Engine;
use flate2::Compression;
use flate2::write::GzEncoder;
use mcptt_sim::Priority::Emergency;
use mcptt_sip::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TRANSFER_ENCODING, CONTENT_TYPE, VIA};
use mcptt_sip::mime::{Content, Entity};
use mcptt_sip::{Message, Method, Request, Response, Status, Transport};
use mcptt_tests::names::*;
use mcptt_tests::{Result, Rig};

use crate::support::*;

pub(crate) fn gzip(plain: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(plain).and_then(|()| encoder.finish()).unwrap()
}

fn base64(octets: &[u8]) -> Vec<u8> {
    base64::engine::general_purpose::STANDARD.encode(octets).into()
}

/// Bob's emergency call, with `change` made to its protected body.
fn invite(rig: &Rig, change: impl FnOnce(Entity) -> Entity) -> Result<Request> {
    let draft = invite_in(rig, bobs_call(Emergency));
    let (mut request, (fields, body)) = (draft.message, change(rig.fire.protection().protect(draft.parts)?).write());
    request.headers.push_front(VIA, format!("SIP/2.0/TLS gw.fire.example;branch=z9hG4bK{:x}", rand::random::<u64>()));
    request.headers.append(fields);
    Ok(Request { body, ..request })
}

fn encoded(entity: Entity, field: &str, name: &str, encode: fn(&[u8]) -> Vec<u8>) -> Entity {
    let (mut headers, octets) = entity.write();
    headers.push(field, name);
    Entity { headers, content: Content::Octets(encode(&octets).into()) }
}

fn each_part(entity: Entity, change: impl FnMut(Entity) -> Entity) -> Entity {
    let Content::Parts(parts) = entity.content else { panic!("no multipart") };
    Entity::mixed(parts.into_iter().map(change).collect())
}

fn respelt(entity: Entity, from: &str, to: &str) -> Entity {
    let (headers, octets) = entity.write();
    let text = String::from_utf8(octets.into()).unwrap();
    assert!(text.contains(from));
    Entity { headers, content: Content::Octets(text.replace(from, to).into()) }
}

/// The request with `change` made to its head.
fn written(request: &Request, change: impl FnOnce(String) -> String) -> Vec<u8> {
    let octets = request.to_bytes();
    let head = String::from_utf8(octets[..octets.len() - request.body.len()].into()).unwrap();
    [change(head).as_bytes(), &request.body].concat()
}

async fn final_response(rig: &Rig, request: &Request) -> Result<Response> {
    let fits =
        |response: &Response| response.status.is_final() && response.headers.call_id() == request.headers.call_id();
    let entry =
        rig.fire.wait_for(|entry| matches!(&entry.message, Some(Message::Response(response)) if fits(response)));
    let Some(Message::Response(response)) = entry.await?.message else { unreachable!() };
    Ok(response)
}

async fn assert_crosses(rig: &Rig, request: &Request, octets: Vec<u8>, how: &str) -> Result {
    rig.fire.send_raw(octets)?;
    let arrived = tokio::select! {
        arrived = rig.local.expect(Method::INVITE) => arrived?,
        refusal = final_response(rig, request) => panic!("{how}: {}", refusal?.reason),
    };
    assert_eq!(arrived.opened.info("mcptt-calling-user-id").as_deref(), Some(BOB), "{how}");
    assert!(arrived.opened.flag("emergency-ind") == Some(true) && arrived.opened.sdp().is_some(), "{how}");
    let wire = rig
        .local
        .transcript()
        .received()
        .filter(|entry| entry.wire.starts_with(b"INVITE"))
        .last()
        .unwrap()
        .wire
        .clone();
    let text = String::from_utf8(wire.into())?;
    let head = text.split_once("\r\n\r\n").unwrap().0;
    assert!(!head.replace("\r\n", "").contains(['\r', '\n']) && text.ends_with("--\r\n"), "{how}");
    assert!(!text.contains("-Encoding"), "{how}");
    Ok(arrived.reply(Status::BUSY_HERE)?)
}

async fn over_tls() -> Rig {
    Rig::builder().border(Transport::Tls).local(Transport::Tcp).config("timers.t1_ms = 500").start().await
}

#[tokio::test]
async fn a_sloppy_head_crosses_written_strictly() -> Result {
    let rig = over_tls().await;
    for (from, to) in [("\r\n", "\n"), ("\r\n", "\r\r\n"), ("\r\nTo:", "\nTo:"), (" SIP/2.0\r", "  SIP/2.0 \r")] {
        let request = invite(&rig, |body| body)?;
        assert_crosses(&rig, &request, written(&request, |head| head.replace(from, to)), to).await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_sloppy_or_encoded_body_crosses_plain_and_properly_closed() -> Result {
    const LAST: &str = "--mime-part-00000000--\r\n";
    type Change = fn(Entity) -> Entity;
    let changes: [(&str, Change); 8] = [
        ("a last boundary without dashes", |body| respelt(body, LAST, "--mime-part-00000000\r\n")),
        ("no last boundary", |body| respelt(body, LAST, "")),
        ("no line break after XML", |body| respelt(body, ">\r\n--mime", ">--mime")),
        ("no empty line before a part", |body| respelt(body, "\r\n\r\nv=", "\r\nv=")),
        ("gzip", |body| encoded(body, CONTENT_ENCODING, "gzip", gzip)),
        ("gzip in parts", |body| each_part(body, |part| encoded(part, CONTENT_ENCODING, "gzip", gzip))),
        ("base64 in parts", |body| each_part(body, |part| encoded(part, CONTENT_TRANSFER_ENCODING, "base64", base64))),
        ("large once expanded", |body| {
            let Content::Parts(mut parts) = body.content else { panic!("no multipart") };
            parts.push(Entity::new("text/plain", vec![b'a'; 200_000]));
            encoded(Entity::mixed(parts), CONTENT_ENCODING, "gzip", gzip)
        }),
    ];
    let rig = over_tls().await;
    for (how, change) in changes {
        let request = invite(&rig, change)?;
        assert_crosses(&rig, &request, request.to_bytes().into(), how).await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_part_that_was_signed_after_its_compression_crosses_too() -> Result {
    let rig = Rig::builder().config("partner.fire.protection = ['integrity']").start().await;
    let signing = rig.fire.protection().clone().with(false, true);
    let request = rig.fire.mcptt_request(Method::INVITE, FIRE_USERS, POLICE_GROUPS).part(mcptt_tests::offer());
    let request = request.part(encoded(bobs_call(Emergency).into(), CONTENT_ENCODING, "gzip", gzip));
    assert_eq!(fate(&rig.fire.under(&signing), request, &rig.local).await?, Fate::Crossed);
    Ok(())
}

#[tokio::test]
async fn compression_hides_nothing_from_policy() -> Result {
    let rig = over_tls().await;
    change_rules(&rig, &(deny(&format!("users = ['{BOB}']")) + &allow_all())).await;
    let request = invite(&rig, |body| encoded(body, CONTENT_ENCODING, "gzip", gzip))?;
    rig.fire.send_raw(request.to_bytes())?;
    assert_eq!(final_response(&rig, &request).await?.status, Status::FORBIDDEN);
    Ok(())
}

#[tokio::test]
async fn what_stays_refused_gets_an_answer_that_names_the_cause() -> Result {
    let rig = Rig::builder().border(Transport::Tls).config("timers.message_seconds = 3").start().await;
    let bomb = |body: Entity| {
        let mut bomb = Entity::new(body.media_type(), gzip(&vec![0; 1 << 20]).repeat(100));
        bomb.headers.set(CONTENT_TYPE, "multipart/mixed;boundary=b");
        bomb.headers.push(CONTENT_ENCODING, "gzip");
        bomb
    };
    let bodies = [
        (invite(&rig, bomb)?, 513, "octets once expanded"),
        (invite(&rig, |body| encoded(body, CONTENT_ENCODING, "gzip", base64))?, 400, "compression of the body"),
        (invite(&rig, |body| encoded(body, CONTENT_ENCODING, "br", gzip))?, 415, "Unsupported Media Type"),
        (invite(&rig, |body| each_part(body, |part| encoded(part, CONTENT_ENCODING, "br", gzip)))?, 415, "Unsupported"),
    ];
    let mut trials: Vec<_> =
        bodies.map(|(request, status, why)| (request.to_bytes().to_vec(), request, status, why)).into();
    for (from, to, why) in [
        ("\r\nCSeq", "\r\nSubject: a\nP-Asserted-Identity: <sip:x@fire.example>\r\nCSeq", "line ending"),
        ("Content-Length: ", "Content-Length: 1", "Body shorter than Content-Length"),
    ] {
        let request = invite(&rig, |body| body)?;
        trials.push((written(&request, |head| head.replace(from, to)), request, 400, why));
    }
    for (octets, request, status, why) in trials {
        rig.fire.send_raw(octets)?;
        let refusal = final_response(&rig, &request).await?;
        assert!(refusal.status.code() == status && refusal.reason.contains(why), "{why}: {}", refusal.reason);
        assert_eq!(refusal.headers.get(ACCEPT_ENCODING), (status == 415).then_some("gzip, deflate, identity"));
    }
    assert_eq!(rig.local.transcript().received().count(), 0);
    Ok(())
}

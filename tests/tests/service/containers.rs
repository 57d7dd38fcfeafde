//! A denied user's name crosses in nothing that policy does not read.

use base64::Engine;
use mcptt_sim::Priority::Normal;
use mcptt_sim::body::Info;
use mcptt_sip::Method;
use mcptt_sip::header::{CONTENT_ENCODING, CONTENT_TRANSFER_ENCODING};
use mcptt_sip::mime::Entity;
use mcptt_tests::names::*;
use mcptt_tests::{Call, Result, Rig, offer};

use crate::sloppy::gzip;
use crate::support::*;

fn with_field(mut part: Entity, name: &str, value: &str) -> Entity {
    part.headers.push(name, value);
    part
}

/// Parts that name `user`, each with whether it may cross if nobody is denied.
fn parts(user: &str) -> Vec<(Entity, bool)> {
    let message = |fields: &str, body: &[u8]| {
        [format!("MESSAGE sip:x@y.example SIP/2.0\r\n{fields}\r\n\r\n").as_bytes(), body].concat()
    };
    let from = format!("From: <{user}>");
    let base64 = base64::engine::general_purpose::STANDARD.encode(&from);
    let escaped = format!("<a>{}</a>", user.replace('@', "&#64;"));
    let utf16: Vec<u8> = from.encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![
        (Entity::new("message/sip", message(&from, b"")), true),
        (Entity::new("Message/SIPfrag", user.replace("sip:", "Subject: ").replace('@', "%40")), true),
        (Entity::new("message/cpim", from.clone()), true),
        (Entity::mixed(vec![Entity::new("message/rfc822", from.clone())]), true),
        (Entity::new("text/plain", format!("Ask {user}.")), true),
        (Entity::new("text/plain;charset=utf-16le", utf16), true),
        (Entity::new("application/json", format!("{{\"who\":\"{user}\"}}")), true),
        (Entity::new("application/x-vendor", [&[1, 200][..], user.as_bytes(), &[2, 255]].concat()), true),
        (with_field(Entity::new("text/plain", base64.clone()), CONTENT_TRANSFER_ENCODING, "base64"), true),
        (with_field(Entity::new("text/plain", gzip(from.as_bytes())), CONTENT_ENCODING, "gzip"), true),
        (Entity::new("message/sip", message("c: application/xml", escaped.as_bytes())), false),
        (Entity::new("message/sip", message("Content-Transfer-Encoding: base64", base64.as_bytes())), false),
        (Entity::new("message/sip", message("e: gzip", &gzip(from.as_bytes()))), false),
        (Entity::new("application/octet-stream", gzip(from.as_bytes())), false),
    ]
}

#[tokio::test]
async fn a_part_that_names_a_denied_user_or_cannot_be_looked_into_is_removed_and_the_rest_crosses() -> Result {
    let rig = Rig::builder().policy("fire", deny(&format!("users = ['{COVERT}']")) + &allow_all()).start().await;
    let mut call = call_out(&rig, Normal).await?;
    for user in [COVERT, CAROL] {
        for (part, is_plain) in parts(user) {
            let (how, expected) = (format!("{part:?}"), 1 + usize::from(is_plain && user == CAROL));
            let alert = rig.local.mcptt_request(Method::MESSAGE, INSIDE_PF, FIRE_GROUPS);
            let alert = alert.part(Info::to_group(ALICE, FIRE_GROUP).with("alert-ind", true)).part(part.clone());
            let mut sent = rig.local.send(alert)?;
            let arrived = rig.fire.expect(Method::MESSAGE).await?;
            assert_eq!(arrived.opened.parts.len(), expected, "{how}");
            arrived.ok()?;
            sent.success().await?;

            let info = call.callee.request(Method::INFO).part(part);
            assert_eq!(exchange(&call.callee, info, &mut call.caller).await?.opened.parts.len(), expected - 1, "{how}");
        }
    }
    assert!(!rig.fire.transcript().received().any(|entry| entry.mentions("covert-1")));
    Ok(())
}

#[tokio::test]
async fn a_denied_user_is_taken_out_of_headers_sdp_and_the_reason_phrase() -> Result {
    let rig = Rig::builder().policy("fire", deny(&format!("users = ['{COVERT}']")) + &allow_all()).start().await;
    let (headers, sdp) = offer().write();
    let sdp = format!("{}a=label:{COVERT}\r\na=label:{CAROL}\r\n", String::from_utf8(sdp.into())?);
    let sdp = with_field(Entity::new(headers.get("Content-Type").unwrap(), sdp), "Content-Description", COVERT);
    let call = Call::place_with(&rig.fire, rig.invite_in(), &rig.local, |mut ok| {
        ok.message.reason = format!("OK, {COVERT} is here");
        ok.parts = vec![sdp, Entity::new("text/plain", "hello")];
        ok.also("P-Refused-URI-List", format!("<{COVERT}>")).also("Reason", format!("x;text=\"{CAROL}\""))
    });
    let answer = call.await?.answer;
    assert_eq!(answer.response.reason, "OK");
    assert!(answer.response.headers.get("Reason").is_some() && answer.opened.sdp().is_some());
    let received = rig.fire.transcript();
    assert!(received.received().any(|entry| entry.mentions(&format!("a=label:{CAROL}"))));
    assert!(!received.received().any(|entry| entry.mentions("covert-1")));
    Ok(())
}

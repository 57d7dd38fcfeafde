//! Calls and lone requests that cross.

use std::collections::HashSet;

use mcptt_sim::body::{Info, Location, Media};
use mcptt_sim::{Draft, Endpoint, Priority, Session};
use mcptt_sip::header::{ALLOW, CONTACT, FROM, MAX_FORWARDS, P_ASSERTED_IDENTITY, VIA};
use mcptt_sip::{Message, Method, Request, Status, Transport};
use mcptt_tests::names::*;
use mcptt_tests::{Builder, Call, Pair, Result, Rig};

use crate::{answer_to, assert_heard_nothing, invite};

/// Each way, one call that the caller ends and one that the callee ends.
async fn calls_cross_each_way(builder: Builder) -> Result<Rig> {
    let rig = builder.start().await;
    let call = Call::place(&rig.local, rig.invite_out(), &rig.fire).await?;
    assert_eq!(call.invite.request.uri, FIRE_GROUPS);
    assert_eq!(call.invite.request.headers.address(P_ASSERTED_IDENTITY).unwrap().uri.as_str(), POLICE_USERS);
    assert_eq!(call.invite.opened.info("mcptt-calling-user-id").as_deref(), Some(ALICE));
    assert!(Media::has_speech(&call.answer.opened.sdp().unwrap()));
    call.hang_up().await?;
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.release().await?;

    let call = Call::place(&rig.fire, rig.invite_in(), &rig.local).await?;
    assert_eq!(call.invite.request.uri, INSIDE_CF);
    assert_eq!(call.invite.opened.info("mcptt-calling-user-id").as_deref(), Some(BOB));
    call.hang_up().await?;
    Call::place(&rig.fire, rig.invite_in(), &rig.local).await?.release().await?;
    rig.finish().await;
    assert_heard_nothing(&rig.medic);
    Ok(rig)
}

/// Four calls made the gateway open one connection to this neighbour, and the neighbour one to the gateway.
#[track_caller]
fn assert_reused_connections(neighbour: &Endpoint, transport: Transport) {
    let transcript = neighbour.transcript();
    assert!(transcript.entries.iter().all(|entry| entry.transport == transport), "{transcript}");
    let connections: HashSet<_> = transcript.entries.iter().map(|entry| entry.peer).collect();
    assert!(connections.len() <= 2, "{transcript}");
}

#[tokio::test]
async fn calls_cross_over_udp() -> Result {
    calls_cross_each_way(Rig::builder()).await.map(drop)
}

#[tokio::test]
async fn calls_cross_over_tcp_and_mutual_tls_on_connections_that_are_reused() -> Result {
    let over = async |transport| -> Result {
        let rig = calls_cross_each_way(Rig::builder().local(transport).border(transport)).await?;
        assert_reused_connections(&rig.fire, transport);
        assert_reused_connections(&rig.local, transport);
        Ok(())
    };
    tokio::try_join!(over(Transport::Tcp), over(Transport::Tls)).map(drop)
}

#[tokio::test]
async fn calls_cross_between_ipv4_and_ipv6() -> Result {
    let (outside, inside) = tokio::try_join!(
        calls_cross_each_way(Rig::builder().fire_ipv6().border(Transport::Tls)),
        calls_cross_each_way(Rig::builder().local_ipv6()),
    )?;
    for neighbour in [outside.fire, inside.local] {
        assert!(neighbour.transcript().entries.iter().all(|entry| entry.peer.is_ipv6()));
    }
    Ok(())
}

#[tokio::test]
async fn a_call_outlives_its_connections() -> Result {
    let rig = Rig::builder().local(Transport::Tcp).border(Transport::Tls).start().await;
    let call = Call::place(&rig.local, rig.invite_out(), &rig.fire).await?;
    rig.fire.disconnect();
    call.release().await?;
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn an_emergency_call_crosses_two_gateways() -> Result {
    let pair = Pair::start(Transport::Tls, |_, _| {}).await;
    let alice = pair.police.server.under(&mcptt_tests::keys::alice());
    let info = Info::group_call(ALICE, FIRE_GROUP).priority(Priority::Emergency);
    let call = Call::place(&alice, invite(&alice, INSIDE_PF, FIRE_GROUPS, info), &pair.fire.server).await?;
    assert_eq!(call.invite.request.uri, "sip:cf@as1.core.fire.example");
    assert_eq!(call.invite.request.headers.number(MAX_FORWARDS), Some(68));
    assert_eq!(call.invite.opened.flag("emergency-ind"), Some(true));
    call.release().await?;
    pair.finish().await;
    assert!(!pair.fire.server.transcript().received().any(|entry| entry.mentions(HIDDEN)));
    assert!(!pair.police.server.transcript().received().any(|entry| entry.mentions("core.fire.example")));
    Ok(())
}

#[tokio::test]
async fn each_leg_has_its_own_identifiers() -> Result {
    let rig = Rig::start().await;
    let sent = rig.invite_out();
    let ours = sent.message.headers.clone();
    let call = Call::place(&rig.local, sent, &rig.fire).await?;
    let theirs = &call.invite.request.headers;
    assert_ne!(theirs.call_id(), ours.call_id());
    assert_ne!(theirs.tag(FROM), ours.tag(FROM));
    assert_eq!((theirs.list(VIA).count(), theirs.number(MAX_FORWARDS)), (1, Some(69)));
    assert_eq!(theirs.get("User-Agent"), None);
    assert!(theirs.get("P-Charging-Vector").unwrap().ends_with(";icid-generated-at=gw.police.example"));
    let contact = theirs.address(CONTACT).unwrap();
    assert!(contact.uri.as_str().ends_with("@gw.police.example;gr") && contact.params.has("+g.3gpp.mcptt"));
    call.hang_up().await?;
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn a_call_can_be_cancelled_or_declined_each_way() -> Result {
    let rig = Rig::start().await;
    for (from, request, to) in
        [(&rig.local, Rig::invite_out as fn(&_) -> _, &rig.fire), (&rig.fire, Rig::invite_in, &rig.local)]
    {
        Call::abandon(from, request(&rig), to).await?;

        let mut calling = from.send(request(&rig))?;
        to.expect(Method::INVITE).await?.refuse(Status::FORBIDDEN, Some(mcptt_sim::Warning::NOT_AFFILIATED))?;
        assert_eq!(calling.expect(Status::FORBIDDEN).await?.warning(), Some(120));
    }
    rig.finish().await;
    Ok(())
}

/// Moves speech to another port, and has the other end do the same.
async fn renegotiate(from: &mut Session, to: &mut Session, port: u16) -> Result {
    let at = |speech_port| Media { speech_port, ..Media::default() }.offer();
    let port_in = |body: &mcptt_sim::Opened| body.sdp().unwrap().media[0].media().unwrap().port;
    let mut asking = from.send(Method::INVITE, vec![at(port)])?;
    let mut asked = to.expect(Method::INVITE).await?;
    assert_eq!(port_in(&asked.opened), port);
    asked.respond(asked.response(Status::OK).part(at(port + 2)))?;
    assert_eq!(port_in(&asking.success().await?.opened), port + 2);
    asked.acknowledged().await?;
    Ok(())
}

#[tokio::test]
async fn either_end_can_change_a_call_by_re_invite() -> Result {
    let rig = Rig::start().await;
    for (from, request, to) in [(&rig.local, rig.invite_out(), &rig.fire), (&rig.fire, rig.invite_in(), &rig.local)] {
        let mut call = Call::place(from, request, to).await?;
        renegotiate(&mut call.caller, &mut call.callee, 50_000).await?;
        renegotiate(&mut call.callee, &mut call.caller, 50_010).await?;
        call.hang_up().await?;
    }
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn an_alert_crosses_each_way_with_its_location() -> Result {
    let (rig, place) = (Rig::start().await, Location::from_degrees(51.5, -0.1));
    let alert = |request: Draft<Request>, user, group| {
        request.part(Info::to_group(user, group).with("alert-ind", true)).part(place)
    };
    let out = alert(rig.local.mcptt_request(Method::MESSAGE, INSIDE_PF, FIRE_GROUPS), ALICE, FIRE_GROUP);
    let back = alert(rig.fire.mcptt_request(Method::MESSAGE, FIRE_USERS, POLICE_GROUPS), BOB, POLICE_GROUP);
    for (from, request, to) in [(&rig.local, out, &rig.fire), (&rig.fire, back, &rig.local)] {
        let mut sending = from.send(request)?;
        let got = to.expect(Method::MESSAGE).await?;
        assert_eq!((got.opened.flag("alert-ind"), Location::reported_in(&got.opened)), (Some(true), Some(place)));
        got.ok()?;
        sending.success().await?;
    }
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn options_is_answered_by_the_gateway_or_by_the_function_that_it_names() -> Result {
    let rig = Rig::start().await;
    for (neighbour, from) in [(&rig.local, INSIDE_PF), (&rig.fire, FIRE_USERS)] {
        let reply = answer_to(neighbour, neighbour.request(Method::OPTIONS, from, GATEWAY)).await;
        assert!(reply.status() == Status::OK && reply.response.headers.lists(ALLOW, "INVITE"));
        assert!(!neighbour.transcript().received().any(|entry| matches!(entry.message, Some(Message::Request(_)))));
    }
    let mut asking = rig.fire.send(rig.fire.mcptt_request(Method::OPTIONS, FIRE_USERS, POLICE_GROUPS))?;
    rig.local.expect(Method::OPTIONS).await?.reply(Status::BUSY_HERE)?;
    asking.expect(Status::BUSY_HERE).await?;
    rig.finish().await;
    Ok(())
}

//! Connections that die without a word are found and replaced, and slow ones are kept.

use bytes::{Bytes, BytesMut};
use mcptt_sim::Priority::{Emergency, Normal};
use mcptt_sip::{Frame, Framer, Limits, Message, Method, Request, Status, Transport};
use mcptt_tests::{Call, PATIENCE, Place, Result, Rig, offer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::timeout;

use crate::middlebox::{Fault, Middlebox};
use crate::service::{alices_call, assert_alive, call_in, call_out, change, exchange, invite_out};
use crate::support::*;

const QUICK: &str = "timers = { t1_ms = 500, failover_ms = 100 }";

/// A rig whose connections to the fire service go through the first box, and those from it through the second.
async fn behind_boxes(transport: Transport) -> Result<(Rig, [Middlebox; 2])> {
    let rig = Rig::builder().border(transport).config(QUICK).start().await;
    let (network, fire) = (&rig.site.network, rig.fire.address());
    let mut border = network.address(Place::Border);
    if transport == Transport::Tls {
        border.set_port(network.port(6));
    }
    let outward = Middlebox::start(spare_address(&rig, 7), border.ip(), fire).await?;
    let inward = Middlebox::start(spare_address(&rig, 8), fire.ip(), border).await?;
    reload(&rig, &[&hops(transport.as_str(), &[outward.address])]).await;
    rig.fire.set_next_hop(transport, inward.address);
    Ok((rig, [outward, inward]))
}

#[tokio::test]
async fn an_emergency_call_and_an_alert_cross_whatever_has_befallen_the_connection() -> Result {
    for transport in [Transport::Tcp, Transport::Tls] {
        let (rig, [outward, _inward]) = behind_boxes(transport).await?;
        let _first = call_out(&rig, Normal).await?;
        for fault in [Fault::Deaf, Fault::Forgotten, Fault::Deaf] {
            outward.inflict(fault);
            let _emergency = call_out(&rig, Emergency).await?;
            outward.inflict(fault);
            let mut alerting = rig.local.send(alert(&rig))?;
            rig.fire.expect(Method::MESSAGE).await?.ok()?;
            alerting.success().await?;
        }
        rig.gateway.wait_for_line(0, "a connection does not answer; trying another side=fire").await;
    }
    Ok(())
}

#[tokio::test]
async fn an_upgrade_crosses_when_the_connections_of_both_ends_have_died() -> Result {
    for fault in [Fault::Deaf, Fault::Forgotten] {
        let (rig, boxes) = behind_boxes(Transport::Tls).await?;
        let (mut ours, theirs) = (call_out(&rig, Normal).await?, call_in(&rig, Normal).await?);
        boxes.iter().for_each(|middlebox| middlebox.inflict(fault));
        let mut theirs = Call { caller: theirs.callee, callee: theirs.caller, ..theirs };
        for call in [&mut theirs, &mut ours] {
            let upgrade = change(call, Normal, Emergency);
            exchange(&call.caller, upgrade, &mut call.callee).await?;
        }
    }
    Ok(())
}

#[tokio::test]
async fn a_peer_whose_answers_were_lost_sees_a_repeat_and_is_called_once() -> Result {
    let (rig, [outward, _inward]) = behind_boxes(Transport::Tcp).await?;
    let _first = call_out(&rig, Normal).await?;
    outward.inflict(Fault::Mute);
    let before = rig.fire.transcript().received().count();
    let mut calling = rig.local.send(invite_out(&rig, alices_call(Emergency)))?;
    let invite = rig.fire.expect(Method::INVITE).await?;
    invite.reply(Status::RINGING)?;
    calling.expect(Status::RINGING).await?;
    let _callee = invite.accept(vec![offer()])?;
    calling.established().await?;

    let transcript = rig.fire.transcript();
    let copies: Vec<_> = transcript.received().skip(before).filter(|entry| entry.wire.starts_with(b"INVITE")).collect();
    assert!(copies.len() >= 2 && copies.iter().all(|copy| copy.wire == copies[0].wire));
    Ok(())
}

#[tokio::test]
async fn a_ringing_call_is_answered_over_the_connection_that_replaces_its_own() -> Result {
    let (rig, [outward, _inward]) = behind_boxes(Transport::Tls).await?;
    let mut calling = rig.local.send(invite_out(&rig, alices_call(Emergency)))?;
    let invite = rig.fire.expect(Method::INVITE).await?;
    invite.reply(Status::RINGING)?;
    calling.expect(Status::RINGING).await?;
    outward.inflict(Fault::Deaf);
    invite.reply(Status::BUSY_HERE)?;
    // Any request finds the fault.
    let _alerting = rig.local.send(alert(&rig))?;
    assert_eq!(calling.final_response().await?.status(), Status::BUSY_HERE);
    Ok(())
}

/// One end of a bare connection.
struct Line {
    stream: TcpStream,
    framer: Framer,
    buffer: BytesMut,
}

impl Line {
    fn over(stream: TcpStream) -> Self {
        Self { stream, framer: Framer::new(Limits::default()), buffer: BytesMut::new() }
    }

    async fn accept(listener: &TcpListener) -> Result<Self> {
        Ok(Self::over(timeout(PATIENCE, listener.accept()).await??.0))
    }

    async fn to_border(rig: &Rig) -> Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.bind((rig.fire.address().ip(), 0).into())?;
        Ok(Self::over(socket.connect(rig.site.network.address(Place::Border)).await?))
    }

    async fn frame(&mut self) -> Result<Option<Frame>> {
        loop {
            if let Some(frame) = self.framer.next(&mut self.buffer) {
                return Ok(Some(frame));
            }
            if timeout(PATIENCE, self.stream.read_buf(&mut self.buffer)).await?? == 0 {
                return Ok(None);
            }
        }
    }

    async fn message(&mut self) -> Result<Message> {
        loop {
            if let Frame::Message(message) = self.frame().await?.ok_or("the connection is closed")? {
                return Ok(message);
            }
        }
    }

    async fn request(&mut self) -> Result<Request> {
        let Message::Request(request) = self.message().await? else { panic!("a response has come") };
        Ok(request)
    }

    async fn send(&mut self, octets: Bytes) -> Result {
        Ok(self.stream.write_all(&octets).await?)
    }

    async fn ok(&mut self, request: &Request) -> Result {
        self.send(request.response(Status::OK).with_tag("bare").to_bytes()).await
    }
}

async fn with_bare_hop(timers: &str) -> Result<(Rig, TcpListener)> {
    let rig = Rig::builder().border(Transport::Tcp).config(QUICK).start().await;
    let listener = TcpListener::bind(spare_address(&rig, 7)).await?;
    reload(&rig, &[&hops("tcp", &[listener.local_addr()?]), timers]).await;
    Ok((rig, listener))
}

#[tokio::test]
async fn a_slow_peer_that_answers_the_keep_alive_gets_no_second_connection() -> Result {
    let (rig, listener) = with_bare_hop("timers = { failover_ms = 1000, keep_alive_seconds = 3 }").await?;
    let mut alerting = rig.local.send(alert(&rig))?;
    let mut line = Line::accept(&listener).await?;
    let alert = line.request().await?;
    // The second is the idle one, long after the connection would have been passed over.
    for _ in 0..2 {
        assert!(matches!(line.frame().await?, Some(Frame::Ping)));
        line.send("\r\n".into()).await?;
    }
    line.ok(&alert).await?;
    alerting.success().await?;
    assert!(!rig.gateway.log().iter().any(|line| line.contains("does not answer")));
    Ok(())
}

#[tokio::test]
async fn a_slow_peer_that_ignores_keep_alives_keeps_its_connection_and_the_spare_one_is_closed() -> Result {
    let (rig, listener) = with_bare_hop("timers = { failover_ms = 500, keep_alive_seconds = 1 }").await?;
    let mut alerting = rig.local.send(alert(&rig))?;
    let (mut first, mut second) = (Line::accept(&listener).await?, Line::accept(&listener).await?);
    let (slow, copy) = (first.request().await?, second.request().await?);
    assert_eq!(slow, copy);
    first.ok(&slow).await?;
    second.ok(&copy).await?;
    alerting.success().await?;

    while second.frame().await?.is_some() {}
    let mut alerting = rig.local.send(alert(&rig))?;
    let next = first.request().await?;
    first.ok(&next).await?;
    Ok(alerting.success().await.map(drop)?)
}

#[tokio::test]
async fn a_slow_peer_that_takes_no_second_connection_gets_each_request_once_on_its_first() -> Result {
    let (rig, listener) = with_bare_hop("").await?;
    let mut sent = vec![rig.local.send(alert(&rig))?];
    let mut line = Line::accept(&listener).await?;
    drop(listener);
    rig.gateway.wait_for_line(0, "cannot connect").await;
    sent.push(rig.local.send(alert(&rig))?);
    let received = [line.request().await?, line.request().await?];
    assert_ne!(received[0], received[1]);
    for (request, sent) in received.iter().zip(&mut sent) {
        line.ok(request).await?;
        sent.success().await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_connection_that_stays_silent_is_closed() -> Result {
    let (rig, listener) = with_bare_hop("timers.message_seconds = 1").await?;
    let _alerting = rig.local.send(alert(&rig))?;
    let mut deaf = Line::accept(&listener).await?;
    while deaf.frame().await?.is_some() {}
    rig.gateway.wait_for_line(0, "the peer does not answer").await;
    Ok(())
}

#[tokio::test]
async fn an_alert_outlasts_its_only_peers_restart_and_a_normal_call_does_not_wait() -> Result {
    let (rig, listener) = with_bare_hop("timers.failover_ms = 60000").await?;
    let address = listener.local_addr()?;
    drop(listener);
    rig.local.send(rig.invite_out())?.expect(Status::SERVER_TIMEOUT).await?;

    let mark = rig.gateway.mark();
    let mut alerting = rig.local.send(alert(&rig))?;
    rig.gateway.wait_for_line(mark, " allowed ").await;
    rig.gateway.wait_for_line(rig.gateway.mark(), "cannot connect").await;
    let mut line = Line::accept(&TcpListener::bind(address).await?).await?;
    let alert = line.request().await?;
    line.ok(&alert).await?;
    Ok(alerting.success().await.map(drop)?)
}

#[tokio::test]
async fn a_request_that_a_partner_repeats_on_a_new_connection_gets_its_answer_and_crosses_once() -> Result {
    let rig = Rig::builder().border(Transport::Tcp).config("timers.t1_ms = 500").start().await;
    let mut call = call_in(&rig, Emergency).await?;
    let mut sent = call.caller.send(Method::INFO, vec![])?;
    call.callee.expect(Method::INFO).await?.ok()?;
    sent.success().await?;

    let mut line = Line::to_border(&rig).await?;
    let transcript = rig.fire.transcript();
    line.send(transcript.sent().find(|entry| entry.wire.starts_with(b"INFO")).ok_or("no INFO")?.wire.clone()).await?;
    assert!(matches!(line.message().await?, Message::Response(response) if response.status == Status::OK));
    let crossed = rig.local.transcript().received().filter(|entry| entry.wire.starts_with(b"INFO")).count();
    assert_eq!(crossed, 1);
    assert_alive(&mut call).await
}

#[tokio::test]
async fn a_large_call_goes_by_udp_beside_a_silent_connection_whose_answer_still_counts() -> Result {
    let rig = Rig::builder().config(QUICK).start().await;
    let server = Server::start(&rig, 7, Manner(None, Some(Status::LOOP_DETECTED))).await?;
    let listener = TcpListener::bind(server.address).await?;
    reload(&rig, &[&hops("udp", &[server.address]), "timers.failover_ms = 400"]).await;
    let mut calling = rig.local.send(invite_out(&rig, alices_call(Emergency)))?;
    let mut line = Line::accept(&listener).await?;
    drop(listener);
    let invite = line.request().await?;
    server.wait_for(Method::ACK, 1).await?;
    line.send(invite.response(Status::BUSY_HERE).with_tag("bare").to_bytes()).await?;
    calling.expect(Status::BUSY_HERE).await?;
    Ok(())
}

#[tokio::test]
async fn a_copy_of_an_answered_call_under_another_branch_calls_nobody() -> Result {
    let rig = Rig::builder().border(Transport::Tcp).config("timers.t1_ms = 500").start().await;
    let mut call = call_in(&rig, Emergency).await?;
    let transcript = rig.fire.transcript();
    let copy = String::from_utf8(transcript.sent().next().ok_or("no INVITE")?.wire.to_vec())?;
    let mut line = Line::to_border(&rig).await?;
    line.send(copy.replacen("branch=z9hG4bK", "branch=z9hG4bKcopy", 1).into()).await?;
    assert!(matches!(line.message().await?, Message::Response(response) if response.status == Status::LOOP_DETECTED));
    assert_alive(&mut call).await
}

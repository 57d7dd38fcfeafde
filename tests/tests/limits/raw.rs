//! A bare TCP connection, for what a well-behaved endpoint would not do, and the rig that these tests share.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use mcptt_sim::Priority::Normal;
use mcptt_sim::body::Info;
use mcptt_sim::{Draft, Endpoint, Protection};
use mcptt_sip::header::{CONTENT_TYPE, RETRY_AFTER, VIA};
use mcptt_sip::{Frame, Framer, Limits, Message, Method, Request, Response, Status, Transport};
use mcptt_tests::names::*;
use mcptt_tests::{Builder, Place, Result, Rig};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::timeout;

use crate::gauges::memory;
use crate::requests::call_in;

pub(crate) const MIB: usize = 1 << 20;
pub(crate) const MEMORY_CAP_KIB: usize = 512_000_000 / 1024;
/// A debug build takes its time over 16 MiB.
const PATIENCE: Duration = Duration::from_secs(240);

pub(crate) struct Raw {
    pub(crate) stream: TcpStream,
    framer: Framer,
    buffer: BytesMut,
}

/// TCP on both sides, with a T1 that leaves time for large messages.
pub(crate) fn over_tcp() -> Builder {
    Rig::builder().local(Transport::Tcp).border(Transport::Tcp).config("timers.t1_ms = 2000")
}

/// Checks that a call works, and that the gateway has never needed 512 MB.
pub(crate) async fn assert_unharmed(rig: &Rig) -> Result {
    call_in(rig, Normal).await?.hang_up().await?;
    assert_within_cap(rig);
    Ok(())
}

pub(crate) fn assert_within_cap(rig: &Rig) {
    let peak = memory(&rig.gateway, "VmHWM");
    println!("peak memory: {} MiB", peak / 1024);
    assert!(peak < MEMORY_CAP_KIB, "the gateway has used {peak} KiB");
}

#[track_caller]
pub(crate) fn assert_try_later(response: &Response, reason: &str) {
    assert_eq!((response.status, &*response.reason), (Status::SERVER_INTERNAL_ERROR, reason));
    assert_eq!(response.headers.get(RETRY_AFTER), Some("1"));
}

/// The fire service's MESSAGE to our controlling function, with no body yet.
pub(crate) fn message(rig: &Rig) -> Draft<Request> {
    rig.fire.mcptt_request(Method::MESSAGE, FIRE_USERS, POLICE_GROUPS)
}

pub(crate) fn alert() -> Info {
    Info::to_group(BOB, POLICE_GROUP).with("alert-ind", true)
}

/// A question for the gateway itself.
pub(crate) fn options(from: &Endpoint) -> Draft<Request> {
    from.request(Method::OPTIONS, FIRE_USERS, GATEWAY)
}

/// The request with its Via and its protected body.
pub(crate) fn finished(Draft { message: mut request, parts }: Draft<Request>, protection: &Protection) -> Request {
    request.headers.push_front(VIA, format!("SIP/2.0/TCP sim.example;branch=z9hG4bK{:x}", rand::random::<u64>()));
    if !parts.is_empty() {
        let (headers, body) = protection.protect(parts).unwrap().write();
        request.headers.append(headers);
        request.body = body;
    }
    request
}

pub(crate) fn unprotected(draft: Draft<Request>) -> Bytes {
    finished(draft, &Protection::none()).to_bytes()
}

/// The head of a MESSAGE that announces a body of this length.
pub(crate) fn announcing(rig: &Rig, length: usize) -> Bytes {
    let head = String::from_utf8(unprotected(message(rig).also(CONTENT_TYPE, "text/plain")).into()).unwrap();
    head.replace("Content-Length: 0", &format!("Content-Length: {length}")).into()
}

impl Raw {
    pub(crate) fn over(stream: TcpStream) -> Self {
        let limits = Limits { message_bytes: 1 << 30, header_bytes: MIB, headers: 1024, ..Limits::default() };
        Self { stream, framer: Framer::new(limits), buffer: BytesMut::new() }
    }

    /// To the border, from the fire service's address.
    pub(crate) async fn fire(rig: &Rig) -> Result<Self> {
        Self::connect(rig.fire.address().ip(), rig.site.network.address(Place::Border)).await
    }

    pub(crate) async fn connect(from: IpAddr, to: SocketAddr) -> Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.bind((from, 0).into())?;
        Ok(Self::over(socket.connect(to).await?))
    }

    pub(crate) async fn send(&mut self, octets: &[u8]) -> Result {
        Ok(timeout(PATIENCE, self.stream.write_all(octets)).await??)
    }

    /// `None` once the gateway has closed the connection.
    pub(crate) async fn next(&mut self) -> Result<Option<Message>> {
        loop {
            match self.framer.next(&mut self.buffer) {
                Some(Frame::Message(message)) => return Ok(Some(message)),
                Some(Frame::Ping) => continue,
                Some(other) => panic!("the gateway sent {other:?}"),
                None => self.buffer.reserve(1 << 16),
            }
            if timeout(PATIENCE, self.stream.read_buf(&mut self.buffer)).await?.unwrap_or(0) == 0 {
                return Ok(None);
            }
        }
    }

    pub(crate) async fn final_response(&mut self) -> Result<Response> {
        loop {
            match self.next().await?.expect("the connection stays open") {
                Message::Response(response) if response.status.is_final() => return Ok(response),
                _ => {}
            }
        }
    }

    /// Whether the gateway answers on this connection.
    pub(crate) async fn is_served(&mut self, rig: &Rig) -> Result<bool> {
        let is_sent = self.stream.write_all(&unprotected(options(&rig.fire))).await.is_ok();
        Ok(is_sent && self.next().await?.is_some())
    }
}

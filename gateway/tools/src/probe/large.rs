//! The step `large`: messages of many packets, both ways, over the transport that the gateway would give them.

use std::io;

use mcptt_config::{Endpoint, Path};
use mcptt_sip::header::{CONTENT_TYPE, VIA};
use mcptt_sip::{Method, Request, Response, Status, Transport};

use super::link::{Link, token};
use super::steps::{Miss, Probe, Progress, Step, summary};
use crate::report::{Line, Report};

/// A protected call with a location, or a notification about a group of some size.
const BODY: usize = 16_000;
/// An answer repeats its request's Vias, and that is the one way to make any server send a large one.
const VIAS: usize = 12;
/// More than a packet on Ethernet.
const LARGE_ANSWER: usize = 1500;

impl Probe<'_> {
    /// Leaves `link` as the one that a large request would take. `small` is the answer to a small OPTIONS.
    pub(super) async fn large(&self, link: &mut Link, small: &Response) -> Result<(), Miss> {
        let detour = self.prefer_tcp(link).await;
        let path = link.path().clone();
        let way = if path.transport == Transport::Udp { "UDP, in fragments" } else { path.transport.via_name() };

        let mut request = self.options_request();
        request.headers.push(CONTENT_TYPE, "text/plain");
        request.headers.push("Content-Disposition", "render;handling=optional");
        request.body = filler(BODY).into();
        let sent = request.length();
        let answer = link.request(request).await.map_err(|error| {
            let what = format!("a small request is answered, but one of {sent} octets over {way} is not: {error}");
            self.fail(Step::Large, what, self.let_through(&path, &error, "to"))
        })?;
        self.was_read(&answer, small, sent)?;

        let request = self.with_long_answer();
        let length = request.length();
        let answer = link.request(request).await.map_err(|error| {
            let what = format!("a large request arrives, but a large answer over {way} does not come back: {error}");
            self.fail(Step::Large, what, self.let_through(&path, &error, "from"))
        })?;
        let received = answer.to_bytes().len();
        if received <= LARGE_ANSWER {
            let answer = summary(&answer);
            return Err(format!("{sent} octets arrive, but {length} of headers draw only a small {answer}").into());
        }
        self.pass(Step::Large, &format!("{sent} octets there and {received} back, over {way}"));
        detour.into_iter().for_each(|note| (self.tell)(Progress::Details(&Report::of(note))));
        Ok(())
    }

    /// The gateway leaves UDP for a large request if TCP connects (RFC 3261 18.1.1). Gives a note if that costs time.
    async fn prefer_tcp(&self, link: &mut Link) -> Option<Line> {
        let udp = Some(link.path()).filter(|path| path.transport == Transport::Udp)?;
        let tcp = self.partner.side.path_to(Endpoint { transport: Transport::Tcp, address: udp.remote })?;
        match self.open(&tcp).await {
            Ok((socket, local)) => *link = self.link(socket, local, &tcp),
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                return Some(Line::Note(format!(
                    "TCP to {} is dropped without an answer, which delays large requests; open it, or have the \
                     firewall reject it",
                    tcp.remote
                )));
            }
            Err(_) => {}
        }
        None
    }

    fn with_long_answer(&self) -> Request {
        let mut request = self.options_request();
        for _ in 0..VIAS {
            request.headers.push(VIA, format!("SIP/2.0/UDP probe.invalid;branch=z9hG4bK{}", filler(192)));
        }
        request
    }

    /// A server that refuses the body for its type has still had all of it.
    fn was_read(&self, answer: &Response, small: &Response, sent: usize) -> Result<(), Miss> {
        match answer.status.code() {
            413 | 513 => {
                let what = format!("a request of {sent} octets gets {}", summary(answer));
                Err(self.fail(Step::Large, what, "the partner must raise its `limits.message_bytes`").into())
            }
            200..300 | 415 | 488 => Ok(()),
            _ if answer.status == small.status && answer.status != Status::BAD_REQUEST => Ok(()),
            _ => Err(format!("the partner answers an OPTIONS that has a body with {}", summary(answer)).into()),
        }
    }

    fn let_through(&self, path: &Path, error: &io::Error, way: &str) -> String {
        let remote = path.remote;
        match (path.transport, error.kind()) {
            (Transport::Udp, _) => format!(
                "a firewall or NAT probably drops IP fragments {way} {remote}: let them through, or open TCP to that \
                 port, or write `tls://` in {}",
                self.setting("next_hop")
            ),
            (_, io::ErrorKind::TimedOut) => format!(
                "full packets {way} {remote} are probably lost in a tunnel with a smaller MTU: let ICMP \"too big\" \
                 through, or clamp TCP's MSS"
            ),
            _ => "the partner, or a firewall that reads SIP, must allow larger messages (its `limits.message_bytes` \
                  and `limits.header_bytes`)"
                .into(),
        }
    }

    pub(super) fn options_request(&self) -> Request {
        self.request(Method::OPTIONS, &self.config.uri, &self.partner.uri)
    }
}

/// Random, so that a tunnel that compresses cannot fit it into one packet.
fn filler(length: usize) -> String {
    std::iter::repeat_with(token).take(length / 16).collect()
}

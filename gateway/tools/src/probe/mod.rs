//! `probe`: the way to a partner, step by step, from the gateway's own address and with its own keys.

pub(crate) mod call;
mod certificate;
mod clock;
mod large;
mod link;
mod media;
mod ports;
mod proxy;
mod srtcp;
pub(crate) mod steps;
mod talk;

use std::io;
use std::net::SocketAddr;

use jiff::Timestamp;
use mcptt_config::Path;
use mcptt_node::resolve_once;
use mcptt_sip::header::{CALL_ID, CSEQ, FROM, MAX_FORWARDS, TO};
use mcptt_sip::{Method, Request, Response, Status, Transport};
use mcptt_transport::connect_from;
use tokio::time::timeout;

use self::call::TestCall;
use self::link::{Link, Socket, token};
use self::steps::{Extras, Failed, Probe, Progress, Step, Verdict, summary};
use crate::report::{Line, Report};
use crate::words::Failure;

const STOPPED: &str = "an earlier step failed";

impl Probe<'_> {
    /// [`survey`](Self::survey) with no extras. What could not be tested is told as notes.
    pub async fn run(&self, call: Option<&TestCall<'_>>) -> Result<(), Failure> {
        let verdict = self.survey(call, Extras::default()).await?;
        for (step, why) in verdict.untested() {
            (self.tell)(Progress::Details(&Report::of(Line::Note(format!("`{step}` is not tested: {why}")))));
        }
        verdict.result(self.partner)
    }

    /// Tests every next hop, and the HTTP proxy. The call goes to the first hop that has come that far.
    ///
    /// An error is about `extras`, and nothing has been sent then.
    pub async fn survey(&self, mut call: Option<&TestCall<'_>>, extras: Extras<'_>) -> Result<Verdict, Failure> {
        let user = call.map_or(&*self.config.uri, |call| call.caller);
        let document = extras.document.map(|url| self.document_request(url, user)).transpose()?;
        self.check_media_port(extras.media_port)?;
        let (mut verdict, is_call_asked) = (Verdict::default(), call.is_some());
        match self.name(&mut verdict.failures).await {
            Ok(paths) => {
                for path in paths {
                    (self.tell)(Progress::Hop(&path));
                    let outcome = self.hop(&path, &mut call, extras, &mut verdict).await;
                    verdict.failures.extend(outcome.err());
                }
            }
            Err(failed) => verdict.failures.push(failed),
        }
        verdict.leave_out(&[Step::Clock, Step::Large], STOPPED);
        let why = if is_call_asked { STOPPED } else { "give --call and --as" };
        verdict.leave_out(&[Step::Call, Step::Floor, Step::Speech], why);
        if verdict.take(Step::Proxy, self.proxy().await) {
            verdict.take(Step::Document, self.document(document).await);
        }
        verdict.leave_out(&[Step::Document], STOPPED);
        Ok(verdict)
    }

    /// The step `name`: from `next_hop` to the ways that the gateway would take, in its order.
    async fn name(&self, failures: &mut Vec<Failed>) -> Result<Vec<Path>, Failed> {
        let (paths, faults) = resolve_once(self.config, &self.partner.side).await;
        if !faults.is_empty() {
            let remedy = format!("{} and `allow_from`, `dns.servers`, and the name's records", self.check("next_hop"));
            let failed = self.fail(Step::Name, faults.join("; "), remedy);
            if paths.is_empty() {
                return Err(failed);
            }
            failures.push(failed);
        }
        if paths.is_empty() {
            return Err(self.fail(
                Step::Name,
                "no next hop can be reached from `border.listen`",
                self.check("next_hop"),
            ));
        }
        let addresses: Vec<_> = paths.iter().map(|path| path.remote.to_string()).collect();
        self.pass(Step::Name, &format!("{} is at {}", self.partner.name, addresses.join(", ")));
        Ok(paths)
    }

    async fn hop(
        &self,
        path: &Path,
        call: &mut Option<&TestCall<'_>>,
        extras: Extras<'_>,
        verdict: &mut Verdict,
    ) -> Result<(), Failed> {
        let mut link = self.connect(path).await?;
        let began = Timestamp::now();
        let answer = link.request(self.options_request()).await;
        let asked = began..Timestamp::now();
        // Under TLS 1.3 a client hears only after its handshake that its certificate is refused.
        if let Some(tls) = &self.partner.side.tls {
            if let Some(line) = answer.as_ref().err().and_then(|error| certificate::alert(tls, error)) {
                return Err(self.fail_with(Step::Certificate, line));
            }
            let ours = if answer.is_ok() { ", and ours is accepted" } else { "" };
            self.pass(Step::Certificate, &format!("theirs is good for {}{ours}", tls.trust.name()));
        }
        let answer = answer.map_err(|error| self.fail_with(Step::Options, self.silence(path, &error)))?;
        // A partner that refuses OPTIONS may still take calls.
        verdict.failures.extend(self.options(&answer).err());
        verdict.take(Step::Clock, self.clock(&answer, asked));
        let is_sound = verdict.take(Step::Large, self.large(&mut link, &answer).await);
        if let Some(call) = call.take() {
            // A call may be small enough to pass, but not on a connection that is stuck or closed.
            if !is_sound && link.path().transport != Transport::Udp {
                link = self.connect(&link.path().clone()).await?;
            }
            self.call(&mut link, call, extras, verdict).await;
        }
        Ok(())
    }

    async fn connect(&self, path: &Path) -> Result<Link, Failed> {
        let opened = self.open(path).await;
        let (socket, local) =
            opened.map_err(|error| self.fail_with(Step::Connection, self.unreachable(path, &error)))?;
        let lead = if path.transport == Transport::Udp { "UDP has none; sending " } else { "" };
        self.pass(Step::Connection, &format!("{lead}from {local}"));
        let socket = match (socket, &self.partner.side.tls) {
            (Socket::Plain(stream), Some(tls)) => Socket::Secure(Box::new(self.handshake(tls, path, stream).await?)),
            (socket, _) => socket,
        };
        Ok(self.link(socket, local, path))
    }

    /// A socket without TLS, and its address.
    async fn open(&self, path: &Path) -> io::Result<(Socket, SocketAddr)> {
        if path.transport == Transport::Udp {
            let socket = tokio::net::UdpSocket::bind((path.local.ip(), 0)).await?;
            socket.connect(path.remote).await?;
            return socket.local_addr().map(|local| (Socket::Datagram(socket), local));
        }
        let stream = timeout(self.config.timeouts.connect, connect_from(path.local, path.remote)).await;
        let stream = stream.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))?;
        stream.local_addr().map(|local| (Socket::Plain(stream), local))
    }

    fn link(&self, socket: Socket, local: SocketAddr, path: &Path) -> Link {
        // `advertise` may have a port, but the answers must come to ours and not to the running gateway's.
        let advertised = self.config.border.advertise.as_ref();
        let sent_by = advertised.map_or(local.to_string(), |name| format!("{}:{}", name.host, local.port()));
        Link::new(socket, path.clone(), sent_by, self.config)
    }

    fn unreachable(&self, path: &Path, error: &io::Error) -> Line {
        let source = path.local.ip();
        match error.kind() {
            io::ErrorKind::AddrNotAvailable => Line::fault(
                format!("{source} is not an address of this host"),
                "run this on the gateway's host, or correct `border.listen`",
            ),
            io::ErrorKind::ConnectionRefused => Line::fault(
                format!("nothing listens for {} at {}", path.transport.via_name(), path.remote),
                format!("{}; if it is right, the partner's gateway is not running", self.check("next_hop")),
            ),
            _ => Line::fault(
                format!("{} cannot be reached from {source}: {error}", path.remote),
                format!("{}, and the routes and firewalls between the two addresses", self.check("next_hop")),
            ),
        }
    }

    /// Why no response has come.
    fn silence(&self, path: &Path, error: &io::Error) -> Line {
        match error.kind() {
            io::ErrorKind::ConnectionRefused => self.unreachable(path, error),
            io::ErrorKind::Unsupported => {
                Line::fault(error, format!("write `tls://` in {}, and add `tls`", self.setting("next_hop")))
            }
            io::ErrorKind::InvalidData => Line::fault(error, self.check("next_hop")),
            _ => Line::fault(format!("there is no answer: {error}"), self.be_admitted(path)),
        }
    }

    /// A gateway says nothing to a sender whom it does not expect.
    fn be_admitted(&self, path: &Path) -> String {
        let (source, transport) = (path.local.ip(), path.transport.via_name());
        let source = if source.is_unspecified() { "our address".into() } else { source.to_string() };
        format!(
            "the partner must admit {source} (its `allow_from`, and any firewall) over {transport}; \
             if it expects another transport, change {}",
            self.setting("next_hop")
        )
    }

    fn options(&self, answer: &Response) -> Result<(), Failed> {
        let remedy = match answer.status {
            // Such a server is there, and that is all that OPTIONS can show.
            status if status.is_success() || matches!(status, Status::METHOD_NOT_ALLOWED | Status::NOT_IMPLEMENTED) => {
                self.pass(Step::Options, &summary(answer));
                return Ok(());
            }
            Status::NOT_FOUND => {
                format!(
                    "set {} to the URI of the partner's gateway; it is not {}",
                    self.setting("uri"),
                    self.partner.uri
                )
            }
            _ => format!("ask the partner why it refuses OPTIONS from {} to {}", self.config.uri, self.partner.uri),
        };
        Err(self.fail(Step::Options, summary(answer), remedy))
    }

    /// A request outside any dialog, without its Via.
    fn request(&self, method: Method, from: &str, to: &str) -> Request {
        let mut request = Request::new(method, to);
        request.headers.push(MAX_FORWARDS, "70");
        request.headers.push(FROM, format!("<{from}>;tag={}", token()));
        request.headers.push(TO, format!("<{to}>"));
        request.headers.push(CALL_ID, format!("probe-{}", token()));
        request.headers.push(CSEQ, format!("1 {method}"));
        request
    }

    fn setting(&self, key: &str) -> String {
        format!("`partner.{}.{key}`", self.partner.name)
    }

    fn check(&self, key: &str) -> String {
        format!("check {}", self.setting(key))
    }
}

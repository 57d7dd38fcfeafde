//! `probe`: the way to a partner, step by step, from the gateway's own address and with its own keys.

pub(crate) mod call;
mod certificate;
mod link;
pub(crate) mod steps;

use std::io;

use mcptt_config::Path;
use mcptt_node::resolve_once;
use mcptt_sip::header::{CALL_ID, CSEQ, FROM, MAX_FORWARDS, TO};
use mcptt_sip::{Method, Request, Response, Status, Transport};
use mcptt_transport::connect_from;
use tokio::time::timeout;

use self::call::TestCall;
use self::link::{Link, Socket, token};
use self::steps::{Failed, Probe, Progress, Step, summary};
use crate::report::Line;
use crate::words::Failure;

impl Probe<'_> {
    /// Tests every next hop, and fails if any does. The call goes to the first that has come that far.
    pub async fn run(&self, mut call: Option<&TestCall<'_>>) -> Result<(), Failure> {
        let mut failures = Vec::new();
        match self.name(&mut failures).await {
            Ok(paths) => {
                for path in paths {
                    (self.tell)(Progress::Hop(&path));
                    failures.extend(self.hop(&path, &mut call).await.err());
                }
            }
            Err(failed) => failures.push(failed),
        }
        match failures.first() {
            Some(Failed(step)) => Err(format!("the step `{}` failed for {}", step.name(), self.partner.name).into()),
            None => Ok(()),
        }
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

    async fn hop(&self, path: &Path, call: &mut Option<&TestCall<'_>>) -> Result<(), Failed> {
        let mut link = self.connect(path).await?;
        let answer = link.request(self.request(Method::OPTIONS, &self.config.uri, &self.partner.uri)).await;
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
        let options = self.options(&answer);
        match call.take() {
            Some(call) => options.and(self.call(&mut link, path, call).await),
            None => options,
        }
    }

    async fn connect(&self, path: &Path) -> Result<Link, Failed> {
        let unreachable = |error: io::Error| self.fail_with(Step::Connection, self.unreachable(path, &error));
        let (patience, source) = (self.config.timeouts.connect, path.local.ip());
        let (socket, local) = if path.transport == Transport::Udp {
            let socket = tokio::net::UdpSocket::bind((source, 0)).await.map_err(unreachable)?;
            socket.connect(path.remote).await.map_err(unreachable)?;
            let local = socket.local_addr().map_err(unreachable)?;
            self.pass(Step::Connection, &format!("UDP has none; sending from {local}"));
            (Socket::Datagram(socket), local)
        } else {
            let stream = timeout(patience, connect_from(path.local, path.remote)).await;
            let stream = stream.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())).map_err(unreachable)?;
            let local = stream.local_addr().map_err(unreachable)?;
            self.pass(Step::Connection, &format!("from {local}"));
            match &self.partner.side.tls {
                Some(tls) => (Socket::Stream(Box::new(self.handshake(tls, path, stream).await?)), local),
                None => (Socket::Stream(Box::new(stream)), local),
            }
        };
        // `advertise` may have a port, but the answers must come to ours and not to the running gateway's.
        let advertised = self.config.border.advertise.as_ref();
        let sent_by = advertised.map_or(local.to_string(), |name| format!("{}:{}", name.host, local.port()));
        Ok(Link::new(socket, path.clone(), sent_by, self.config))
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

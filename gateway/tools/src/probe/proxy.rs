//! The steps `HTTP` and `document`: the partner's HTTP proxy, from our proxy's address and with its certificate.

use std::error::Error;
use std::io;
use std::net::SocketAddr;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty, LengthLimitError, Limited};
use hyper::client::conn::http1;
use hyper::header::{CONNECTION, HOST};
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use mcptt_config::{Http, Tls, Url};
use mcptt_sip::quote;
use mcptt_transport::{Protocol, TlsFault, connect_from};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsStream;

use super::certificate;
use super::steps::{Miss, Probe, Step};
use crate::report::Line;
use crate::words::{Failure, count};

type Question = Request<Empty<Bytes>>;

struct Way<'a> {
    http: &'a Http,
    tls: &'a Tls,
    remote: SocketAddr,
}

impl Probe<'_> {
    /// Any answer shows that the proxy is there and takes us for its partner. The request is for no document.
    pub(super) async fn proxy(&self) -> Result<(), Miss> {
        let way = self.way()?;
        let host = self.partner.side.domains.first().map_or("", |domain| domain.as_str());
        let question = question(Method::OPTIONS, host, "/", &self.config.uri).map_err(|error| error.to_string())?;
        self.ask(&way, question).await.map_err(|line| self.fail_with(Step::Proxy, line))?;
        let (remote, name) = (way.remote, way.tls.trust.name());
        self.pass(Step::Proxy, &format!("the proxy at {remote} answers as {name}, and accepts our certificate"));
        Ok(())
    }

    /// The request for a document of the partner's, on behalf of `user`.
    pub(super) fn document_request(&self, text: &str, user: &str) -> Result<Question, Failure> {
        let url = Url::parse(text).ok_or("--document needs a URL, like http://gms.fire.example/PATH")?;
        let host = url.host.to_string();
        if self.config.owner_of(&host).is_none_or(|owner| owner.id != self.partner.side.id) {
            return Err(format!("{host} is not within {}", self.setting("domains")).into());
        }
        let path = url.rest.split('#').next().unwrap_or("");
        let path = if path.starts_with('/') { path.into() } else { format!("/{path}") };
        Ok(question(Method::GET, &host, &path, user).map_err(|error| format!("--document is no URL: {error}"))?)
    }

    pub(super) async fn document(&self, question: Option<Question>) -> Result<(), Miss> {
        let way = self.way()?;
        let question = question.ok_or("give --document the URL of a group's document at the partner")?;
        let (status, length) = self.ask(&way, question).await.map_err(|line| self.fail_with(Step::Document, line))?;
        let remedy = match status.as_u16() {
            200 => {
                self.pass(Step::Document, &format!("{status}, {}", count(length, "octet")));
                return Ok(());
            }
            401 | 403 => {
                "the partner must have that host as the `public` of an `[[http.service]]`, and allow GET of that path \
                 in an `[[http_rule]]`"
            }
            404 => "check the path in --document: the partner's server has no such document, or none that we may see",
            502..=504 => "the partner's proxy gets no usable answer from its own server (its `http.service.inside`)",
            _ => "the partner's log has the cause",
        };
        Err(self.fail(Step::Document, status, remedy).into())
    }

    fn way(&self) -> Result<Way<'_>, Miss> {
        let http = self.config.http.as_deref().ok_or("there is no [http], so no document crosses this gateway")?;
        let (hop, tls) = (self.partner.http.next_hop.zip(self.partner.side.tls.as_ref()))
            .ok_or_else(|| format!("there is no {}", self.setting("http_next_hop")))?;
        Ok(Way { http, tls, remote: hop.address })
    }

    /// The status, and the length of the body.
    async fn ask(&self, way: &Way<'_>, question: Question) -> Result<(StatusCode, usize), Line> {
        let (stream, limits) = (self.reach(way).await?, way.http.limits);
        let exchange = async {
            let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
            let asking = async move {
                let (head, body) = sender.send_request(question).await?.into_parts();
                let body = Limited::new(body, limits.body_bytes).collect().await?;
                Ok::<_, Box<dyn Error + Send + Sync>>((head.status, body.to_bytes().len()))
            };
            match tokio::join!(asking, connection) {
                // The request then knows only that it was given up.
                (Err(_), Err(cause)) => Err(cause.into()),
                (answer, _) => answer,
            }
        };
        let error = match timeout(limits.response, exchange).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => error,
            Err(_) => format!("nothing whole has come in {} s", limits.response.as_secs()).into(),
        };
        if error.is::<LengthLimitError>() {
            return Err(Line::fault("the answer is larger than our proxy takes", "raise `http.body_bytes`"));
        }
        // Under TLS 1.3 a client hears only after its handshake that its certificate is refused.
        let mut causes = std::iter::successors(Some(&*error as &(dyn Error + 'static)), |&error| error.source());
        Err(causes.find_map(|cause| certificate::alert(way.tls, cause.downcast_ref()?)).unwrap_or_else(|| {
            Line::fault(
                format!("{} speaks TLS, but gives no HTTP answer: {error}", way.remote),
                format!(
                    "{}: it must be the partner's `http.border`, not its port for SIP",
                    self.check("http_next_hop")
                ),
            )
        }))
    }

    async fn reach(&self, &Way { http, tls, remote }: &Way<'_>) -> Result<TlsStream<TcpStream>, Line> {
        let (patience, source, check) = (self.config.timeouts.connect, http.listen.border, self.check("http_next_hop"));
        let stream = timeout(patience, connect_from(source, remote)).await;
        let stream = stream.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
        let stream = stream.map_err(|error| match error.kind() {
            io::ErrorKind::AddrNotAvailable => Line::fault(
                format!("{} is not an address of this host", source.ip()),
                "run this on the gateway's host, or correct `http.border`",
            ),
            io::ErrorKind::ConnectionRefused => Line::fault(
                format!("nothing listens at {remote}"),
                format!("{check}; if it is right, the partner's proxy is not running (its `http.border`)"),
            ),
            _ => Line::fault(
                format!("{remote} cannot be reached from {}: {error}", source.ip()),
                format!("{check}, and that the firewalls let TCP through to that port"),
            ),
        })?;
        let ours = stream.local_addr().unwrap_or(source).ip();
        let outcome = timeout(patience, Protocol::Https.connect(tls, stream)).await;
        let outcome = outcome.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
        outcome.map_err(|error| match TlsFault::within(&error) {
            Some(fault) if !fault.is_silence => Line::fault(
                format!("at {remote}, {}", fault.what),
                format!(
                    "{check}; if it is right, mind that one `tls` entry serves both SIP and HTTP: {}",
                    fault.remedy
                ),
            ),
            _ => Line::fault(
                format!("the TLS handshake with {remote} got no answer: {}", error.kind()),
                format!("the partner must admit {ours}, our `http.border` (its `allow_from`); or {check}"),
            ),
        })
    }
}

fn question(method: Method, host: &str, path: &str, identity: &str) -> hyper::http::Result<Question> {
    let request = Request::builder().method(method).uri(path).header(HOST, host).header(CONNECTION, "close");
    request.header("x-3gpp-asserted-identity", quote(identity)).body(Empty::new())
}

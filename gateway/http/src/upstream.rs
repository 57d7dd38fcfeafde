//! Connections to our services and to partners' proxies.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, RandomState};
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::{Either, select};
use http_body_util::Full;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper::header::{ACCEPT_ENCODING, CONTENT_LENGTH, HOST};
use hyper::{Method, Request, Response};
use hyper_util::rt::TokioIo;
use mcptt_config::{Config, Face, Http, HttpHop, Side, SideId};
use mcptt_transport::{Protocol, connect_from};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Mutex, MutexGuard};
use tokio::task::JoinSet;

use crate::body::read;
use crate::headers::set;
use crate::refusal::{Fault, Refusal};

/// Each request holds two connections at most, so the limit on incoming connections bounds those in use.
#[derive(Default)]
pub(crate) struct Upstream {
    /// The oldest first.
    idle: RefCell<Vec<Idle>>,
    /// Documents share these by their hash.
    turns: [Mutex<()>; 32],
    hasher: RandomState,
}

/// Where a request goes.
#[derive(Clone, Copy)]
pub(crate) struct Way<'a> {
    pub(crate) config: &'a Arc<Config>,
    pub(crate) http: &'a Http,
    pub(crate) side: &'a Side,
    pub(crate) hop: HttpHop,
}

struct Idle {
    sender: Sender,
    /// The snapshot under which the peer was verified. Under another, it may no longer be trusted.
    config: Weak<Config>,
    to: (SideId, HttpHop),
    since: Instant,
}

pub(crate) struct Sender {
    pub(crate) requests: SendRequest<Full<Bytes>>,
    /// Dropping it closes the connection, even in the middle of a write that the peer does not read.
    _connection: JoinSet<hyper::Result<()>>,
}

const MAX_IDLE: usize = 64;
/// A firewall may forget a silent connection without a word.
const IDLE_FOR: Duration = Duration::from_secs(15);
/// How long a connection that has been idle may take to begin an answer before a new one is tried beside it.
const DOUBT_AFTER: Duration = Duration::from_secs(1);

type Exchanged = Result<(Sender, Response<Bytes>), Refusal>;

impl Upstream {
    /// Sends a request for `target` to the way's next hop, and reads the whole response.
    pub(crate) async fn ask(
        &self,
        way: Way<'_>,
        host: &str,
        target: &str,
        mut request: Request<Bytes>,
    ) -> Result<Response<Bytes>, Refusal> {
        *request.uri_mut() = target.parse().map_err(|_| Refusal::Malformed("the target is too long"))?;
        *request.version_mut() = hyper::Version::HTTP_11;
        set(request.headers_mut(), HOST, host);
        // A server that compresses may weaken its entity tag.
        set(request.headers_mut(), ACCEPT_ENCODING, "identity");
        if request.body().is_empty() && [Method::PUT, Method::POST].contains(request.method()) {
            set(request.headers_mut(), CONTENT_LENGTH, "0");
        }
        let request = request.map(Full::new);

        let (sender, response) = match request.method().is_safe() {
            true => self.ask_twice(way, request).await?,
            // It cannot be repeated, so it is not trusted to a connection that may have died.
            false => exchange(way, None, request, &Cell::default()).await?,
        };
        self.keep_idle(way, sender);
        Ok(response)
    }

    /// Asks again on a new connection if the first breaks or is silent. Silence does not tell a dead connection from
    /// a slow server, so the first stays open, and whichever answers is taken.
    async fn ask_twice(&self, way: Way<'_>, request: Request<Full<Bytes>>) -> Exchanged {
        let (idle, has_head) = (self.take_idle(way), Cell::new(false));
        let silence = pin!(silence(way.http.limits.response / 3, idle.is_some(), &has_head));
        let first = pin!(exchange(way, idle, request.clone(), &has_head));
        let first = match select(first, silence).await {
            Either::Left((Err(refusal), _)) if is_of_connection(&refusal) => None,
            Either::Left((outcome, _)) => return outcome,
            Either::Right(((), first)) => Some(first),
        };
        // What has struck one connection has probably struck those beside it.
        self.idle.borrow_mut().retain(|idle| idle.to.1 != way.hop);
        tracing::debug!(side = %way.side.id, "asking again on a new HTTP connection");
        let second = pin!(exchange(way, None, request, &has_head));
        let Some(first) = first else { return second.await };
        match select(first, second).await.factor_first() {
            (Err(refusal), other) if is_of_connection(&refusal) => other.await,
            (outcome, _) => outcome,
        }
    }

    /// Waits until no other request is between reading and writing this document.
    pub(crate) async fn turn_to_write(&self, way: Way<'_>, document: &str) -> MutexGuard<'_, ()> {
        let hash = self.hasher.hash_one((way.hop, document.to_ascii_lowercase()));
        self.turns[hash as usize % self.turns.len()].lock().await
    }

    fn take_idle(&self, way: Way<'_>) -> Option<Sender> {
        let (mut idle, current) = (self.idle.borrow_mut(), Arc::downgrade(way.config));
        idle.retain(|idle| {
            idle.config.ptr_eq(&current) && idle.since.elapsed() < IDLE_FOR && !idle.sender.requests.is_closed()
        });
        let to = (way.side.id.clone(), way.hop);
        let at = idle.iter().rposition(|idle| idle.to == to && idle.sender.requests.is_ready())?;
        Some(idle.remove(at).sender)
    }

    fn keep_idle(&self, way: Way<'_>, sender: Sender) {
        let (config, to) = (Arc::downgrade(way.config), (way.side.id.clone(), way.hop));
        let mut idle = self.idle.borrow_mut();
        // Idle connections count against what the peer allows us.
        let is_full = idle.iter().filter(|idle| idle.to == to).count() >= way.http.limits.connections / 4;
        if !is_full {
            idle.push(Idle { sender, config, to, since: Instant::now() });
        }
        if idle.len() > MAX_IDLE {
            idle.remove(0);
        }
    }
}

/// One request and its whole response, on a connection of its own.
pub(crate) async fn ask_once(way: Way<'_>, request: Request<Bytes>) -> Result<Response<Bytes>, Refusal> {
    Ok(exchange(way, None, request.map(Full::new), &Cell::default()).await?.1)
}

/// One request and its whole response, on `idle` or else on a new connection.
async fn exchange(
    way: Way<'_>,
    idle: Option<Sender>,
    request: Request<Full<Bytes>>,
    has_head: &Cell<bool>,
) -> Exchanged {
    let mut sender = match idle {
        Some(sender) => sender,
        None => connect(way).await?,
    };
    let (head, body) = sender.requests.send_request(request).await.map_err(unreachable)?.into_parts();
    has_head.set(true);
    if head.status.is_informational() {
        return Err(Refusal::Unreachable("it switched to another protocol".into()));
    }
    let body = read(&head.headers, body, way.http.limits.body_bytes).await;
    Ok((sender, Response::from_parts(head, body.map_err(Refusal::Response)?)))
}

/// Ends when a connection is in doubt. One that is new, or has begun to answer, has shown life and gets `patience`.
async fn silence(patience: Duration, was_idle: bool, has_head: &Cell<bool>) {
    let short = DOUBT_AFTER.min(patience);
    tokio::time::sleep(short).await;
    if !was_idle || has_head.get() {
        tokio::time::sleep(patience - short).await;
    }
}

/// Whether another connection might do better.
pub(crate) fn is_of_connection(refusal: &Refusal) -> bool {
    matches!(refusal, Refusal::Unreachable(_) | Refusal::Timeout(_) | Refusal::Response(Fault::Broken))
}

async fn connect(Way { config, http, side, hop }: Way<'_>) -> Result<Sender, Refusal> {
    let from = http.listen.at(if side.id == SideId::Local { Face::Local } else { Face::Border });
    let header_bytes = http.limits.header_bytes;
    let connected = tokio::time::timeout(config.timeouts.connect, async {
        let stream = connect_from(from, hop.address).await.map_err(unreachable)?;
        match (hop.is_secure, &side.tls) {
            (true, Some(peer)) => {
                speak(Protocol::Https.connect(peer, stream).await.map_err(unreachable)?, header_bytes).await
            }
            (true, None) => Err(unreachable("the side has no `tls` entry")),
            (false, _) => speak(stream, header_bytes).await,
        }
    });
    connected.await.unwrap_or(Err(Refusal::Timeout("the next hop did not accept a connection within connect_ms")))
}

pub(crate) async fn speak(
    stream: impl AsyncRead + AsyncWrite + Unpin + 'static,
    header_bytes: usize,
) -> Result<Sender, Refusal> {
    let handshake = Builder::new().max_buf_size(header_bytes).title_case_headers(true).handshake(TokioIo::new(stream));
    let (requests, connection) = handshake.await.map_err(unreachable)?;
    let mut task = JoinSet::new();
    task.spawn_local(connection);
    Ok(Sender { requests, _connection: task })
}

fn unreachable(error: impl ToString) -> Refusal {
    Refusal::Unreachable(error.to_string())
}

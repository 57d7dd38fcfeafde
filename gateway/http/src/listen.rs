//! The proxy's two listeners and their connections. A sender outside every `allow_from` gets no answer.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioIo, TokioTimer};
use jiff::Timestamp;
use mcptt_config::{Config, Face, HttpLimits, Origin, SideId};
use mcptt_sip::Transport;
use mcptt_transport::{PeerChain, Protocol};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{Instant, sleep_until, timeout};

use crate::activity::{Activity, Watched};
use crate::context::{Arrival, Context};
use crate::refusal::Refusal;
use crate::report::{Record, Sink};
use crate::stack::cross;
use crate::upstream::Upstream;

/// The running proxy. It has a thread of its own, so that no document delays a call, and stops when it is dropped.
pub struct Proxy {
    _stop: oneshot::Sender<()>,
}

struct Shared {
    config: Arc<ArcSwap<Config>>,
    sink: Sink,
    upstream: Upstream,
    /// The connections that each side has open.
    open: RefCell<HashMap<SideId, Vec<Rc<Activity>>>>,
}

/// An accepted connection, which counts as one of its side's until it is dropped.
struct Connection {
    shared: Rc<Shared>,
    face: Face,
    remote: SocketAddr,
    /// Whose address it is, by which it is counted.
    side: SideId,
    limits: HttpLimits,
    /// When it is closed whatever it is doing, which is all that ends a peer that does not read.
    deadline: Cell<Instant>,
    activity: Rc<Activity>,
}

/// How long a closing connection is still read, since closing it with unread input could destroy the last response.
const LINGER: Duration = Duration::from_secs(2);

impl Proxy {
    /// Opens both listeners, if there is an `[http]` table. All else is read from `config` for each request.
    pub fn start(config: &Arc<ArcSwap<Config>>, sink: &Sink) -> io::Result<Option<Self>> {
        let Some(listen) = config.load().http.as_ref().map(|http| http.listen) else { return Ok(None) };
        let (local, border) = (bind(listen.local)?, bind(listen.border)?);
        let (config, sink, (stop, stopped), (started, start)) =
            (config.clone(), sink.clone(), oneshot::channel(), std::sync::mpsc::channel());
        let serve = move |started: &std::sync::mpsc::Sender<io::Result<()>>| {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            LocalSet::new().block_on(&runtime, async {
                let shared = Rc::new(Shared { config, sink, upstream: Upstream::default(), open: RefCell::default() });
                spawn_local(accept(shared.clone(), Face::Local, TcpListener::from_std(local)?));
                spawn_local(accept(shared, Face::Border, TcpListener::from_std(border)?));
                let _ = (started.send(Ok(())), stopped.await);
                Ok(())
            })
        };
        std::thread::Builder::new().name("http".into()).spawn(move || drop(started.send(serve(&started))))?;
        start.recv().map_err(io::Error::other)?.map(|()| Some(Self { _stop: stop }))
    }
}

fn bind(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let listener = std::net::TcpListener::bind(address).and_then(|bound| bound.set_nonblocking(true).map(|()| bound));
    listener.map_err(|error| io::Error::new(error.kind(), format!("cannot listen for HTTP on {address}: {error}")))
}

async fn accept(shared: Rc<Shared>, face: Face, listener: TcpListener) {
    loop {
        match listener.accept().await {
            Ok((stream, remote)) => {
                let remote = SocketAddr::new(remote.ip().to_canonical(), remote.port());
                if let Some(connection) = Connection::admit(&shared, face, remote) {
                    spawn_local(connection.run(stream));
                }
            }
            Err(error) => {
                // Out of descriptors, most likely, which trying again at once would not cure.
                tracing::warn!(%error, "cannot accept an HTTP connection");
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
    }
}

impl Connection {
    fn admit(shared: &Rc<Shared>, face: Face, remote: SocketAddr) -> Option<Self> {
        let config = shared.config.load();
        let transport = if face == Face::Local { Transport::Tcp } else { Transport::Tls };
        let Some(claimed) = config.origin(face, transport, remote.ip()) else {
            tracing::debug!(from = %remote, "dropped an HTTP connection: outside allow_from");
            return None;
        };
        let (side, limits) = (claimed.first().clone(), config.http.as_ref()?.limits);
        let (deadline, activity) = (Cell::new(Instant::now() + 2 * limits.idle), Rc::new(Activity::new()));
        let connection = Self { shared: shared.clone(), face, remote, side, limits, deadline, activity };
        if !connection.find_room() {
            connection.refuse("the side has too many connections open");
            return None;
        }
        Some(connection)
    }

    /// Counts it as one of its side's, if need be in place of the one that has been quiet the longest.
    fn find_room(&self) -> bool {
        let mut open = self.shared.open.borrow_mut();
        let open = open.entry(self.side.clone()).or_default();
        if open.len() >= self.limits.connections {
            let quiet = open.iter().enumerate().filter_map(|(at, other)| Some((other.quiet_since()?, at)));
            let Some((_, at)) = quiet.min() else { return false };
            open.swap_remove(at).displaced.notify_one();
        }
        open.push(self.activity.clone());
        true
    }

    async fn run(self, stream: TcpStream) {
        let _ = stream.set_nodelay(true);
        tokio::select! {
            // First, so that it begins no request that it could not finish.
            biased;
            () = self.activity.displaced.notified() => {
                tracing::debug!(side = %self.side, from = %self.remote, "a quiet HTTP connection gave way to a new one");
            }
            () = self.greet(stream) => {}
        }
    }

    async fn greet(&self, stream: TcpStream) {
        if self.face == Face::Local {
            return self.serve(stream, None).await;
        }
        let config = self.shared.config.load_full();
        let handshake =
            timeout(config.timeouts.connect, Protocol::Https.accept(&config, self.face, self.remote.ip(), stream))
                .await;
        drop(config);
        match handshake.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
            Ok(stream) => {
                let proof = PeerChain::of(&stream);
                self.serve(stream, Some(&proof)).await;
            }
            Err(error) => self.refuse(format!("the TLS handshake failed: {error}")),
        }
    }

    async fn serve(&self, stream: impl AsyncRead + AsyncWrite + Unpin, proof: Option<&PeerChain>) {
        let mut stream = Watched(stream, &self.activity);
        let mut server = http1::Builder::new();
        server.timer(TokioTimer::new()).header_read_timeout(self.limits.idle);
        server.max_header_size(self.limits.header_bytes).max_buf_size(self.limits.header_bytes);
        // A request that has begun is carried through and reported, even if its sender has gone.
        server.half_close(true).title_case_headers(true);
        let serving =
            server.serve_connection(TokioIo::new(&mut stream), service_fn(|request| self.answer(request, proof)));
        let overdue = async {
            while Instant::now() < self.deadline.get() {
                sleep_until(self.deadline.get()).await;
            }
        };
        tokio::select! {
            outcome = serving => if let Err(error) = outcome && error.is_parse() {
                self.refuse(format!("a request's head cannot be read: {error}"));
            },
            () = overdue => return self.refuse("the peer does not read its response"),
        }
        let drain = async {
            stream.shutdown().await?;
            tokio::io::copy(&mut stream.take(self.limits.body_bytes as u64), &mut tokio::io::sink()).await
        };
        let _ = timeout(LINGER, drain).await;
    }

    /// An error closes the connection without an answer.
    async fn answer(&self, request: Request<Incoming>, proof: Option<&PeerChain>) -> io::Result<Response<Full<Bytes>>> {
        let config = self.shared.config.load_full();
        let Some((origin, http)) = self.origin(&config, proof).zip(config.http.as_deref()) else {
            self.refuse("the address and certificate no longer prove a side");
            return Err(io::ErrorKind::PermissionDenied.into());
        };
        // The response has one idle period to be read in, and the next request another to arrive in.
        self.deadline.set(Instant::now() + http.limits.request + http.limits.response + 2 * self.limits.idle);

        let record = RefCell::new(Record::new(origin.first(), self.remote, Some(request.method())));
        let (upstream, activity) = (&self.shared.upstream, &*self.activity);
        let context = Context { config: &config, http, now: Timestamp::now(), upstream, activity, record: &record };
        let (response, refusal) = match cross(Arrival { context, origin: &origin, request }).await {
            Ok(response) => (response, None),
            Err(refusal) => (refusal.response(), Some(refusal)),
        };
        record.borrow().report(&self.shared.sink, Some(response.status()), refusal.as_ref());
        Ok(response.map(Full::new))
    }

    /// Judged for each request: a reload, a revocation or an expiry must also end a connection that is kept alive.
    fn origin(&self, config: &Config, proof: Option<&PeerChain>) -> Option<Origin> {
        match proof {
            Some(proof) => Protocol::Https.origin(config, self.face, self.remote.ip(), proof),
            None => config.origin(self.face, Transport::Tcp, self.remote.ip()),
        }
    }

    fn refuse(&self, why: impl Into<String>) {
        Record::new(&self.side, self.remote, None).report(
            &self.shared.sink,
            None,
            Some(&Refusal::Connection(why.into())),
        );
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(open) = self.shared.open.borrow_mut().get_mut(&self.side) {
            open.retain(|other| !Rc::ptr_eq(other, &self.activity));
        }
    }
}

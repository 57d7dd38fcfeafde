//! The admin interface's listener: connections, TLS and their bounds.

mod csk;
mod guard;
mod routes;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use self::guard::Peer;
use crate::{Control, Metrics, Recent};

const MAX_CONNECTIONS: usize = 128;
const MAX_HEAD: usize = 16 << 10;
/// For a handshake, for a request's head, and between requests.
const PATIENCE: Duration = Duration::from_secs(10);

/// Serves the admin interface and the console until the future is dropped.
///
/// A listener that is not on loopback answers nobody while [`Control::tls`] gives no certificate.
pub async fn serve<C: Control>(listener: TcpListener, control: Arc<C>, metrics: Arc<Metrics>, recent: Arc<Recent>) {
    let router = routes::router(control.clone(), metrics, recent);
    let is_loopback = listener.local_addr().is_ok_and(|address| address.ip().to_canonical().is_loopback());
    let mut tasks = JoinSet::new();
    let mut open: VecDeque<AbortHandle> = VecDeque::new();
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok((stream, address)) => (stream, Peer(address)),
            Err(error) => {
                tracing::warn!(%error, "the admin interface cannot accept a connection");
                sleep(Duration::from_secs(1)).await;
                continue;
            }
        };
        let tls = control.tls();
        if tls.is_none() && !is_loopback {
            tracing::warn!("the admin interface turned a connection away: off loopback it needs a certificate");
            continue;
        }
        while tasks.try_join_next().is_some() {}
        open.retain(|connection| !connection.is_finished());
        // The oldest gives way, so that idle connections cannot lock a health check out.
        if open.len() >= MAX_CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        open.push_back(tasks.spawn(connection(stream, peer, tls, router.clone())));
    }
}

async fn connection(stream: TcpStream, peer: Peer, tls: Option<Arc<ServerConfig>>, router: Router) {
    let _ = stream.set_nodelay(true);
    match tls.map(TlsAcceptor::from) {
        None => requests(stream, peer, router).await,
        Some(tls) => match timeout(PATIENCE, tls.accept(stream)).await {
            Ok(Ok(stream)) => requests(stream, peer, router).await,
            _ => tracing::debug!("a TLS handshake with the admin interface failed"),
        },
    }
}

async fn requests(stream: impl AsyncRead + AsyncWrite + Unpin, peer: Peer, router: Router) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(peer);
        router.call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(MAX_HEAD);
    // A client that goes away or speaks nonsense is no concern of the operator's.
    let _ = http.serve_connection(TokioIo::new(stream), service).await;
}

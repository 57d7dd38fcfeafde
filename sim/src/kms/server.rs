//! The KMS's socket.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::header::CONTENT_TYPE;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use mcptt_certs::Issued;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use super::Behaviour;
use crate::lock;

const REQUEST_BYTES: usize = 64 << 10;

/// It serves until it is stopped or dropped.
pub struct Server {
    address: SocketAddr,
    tls: TlsAcceptor,
    behaviour: Arc<Mutex<Behaviour>>,
    task: JoinSet<()>,
}

impl Server {
    /// Listens, on the current tokio runtime.
    pub fn bind(address: SocketAddr, tls: Arc<ServerConfig>, behaviour: Behaviour) -> io::Result<Self> {
        let mut server = Self { address, tls: tls.into(), behaviour: Arc::new(behaviour.into()), task: JoinSet::new() };
        server.restart()?;
        Ok(server)
    }

    /// TLS that asks for no client certificate. [`mcptt_certs::server_config`] makes one that does.
    #[allow(deprecated, reason = "ring builds with a C compiler alone")]
    pub fn tls(ours: &Issued) -> io::Result<Arc<ServerConfig>> {
        let chain = CertificateDer::pem_slice_iter(ours.certificate_pem.as_bytes()).collect::<Result<_, _>>();
        let key = PrivateKeyDer::from_pem_slice(ours.key_pem.as_bytes()).map_err(io::Error::other)?;
        let chain = chain.map_err(io::Error::other)?;
        let builder = ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let builder = builder.with_safe_default_protocol_versions();
        let config = builder.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
        config.map(Arc::new).map_err(io::Error::other)
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Changes how it answers from the next request on.
    pub fn change(&self, change: impl FnOnce(&mut Behaviour)) {
        change(&mut lock(&self.behaviour));
    }

    /// Closes its socket and its connections.
    pub async fn stop(&mut self) {
        self.task.shutdown().await;
    }

    /// Listens again at the same address, after [`stop`](Self::stop).
    pub fn restart(&mut self) -> io::Result<()> {
        let listener = std::net::TcpListener::bind(self.address)?;
        listener.set_nonblocking(true)?;
        self.address = listener.local_addr()?;
        let (listener, tls, behaviour) = (TcpListener::from_std(listener)?, self.tls.clone(), self.behaviour.clone());
        self.task.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                let (handshake, behaviour) = (tls.accept(stream), behaviour.clone());
                connections.spawn(async move {
                    let (stream, service) = (handshake.await.ok()?, service_fn(|request| answer(&behaviour, request)));
                    http1::Builder::new().serve_connection(TokioIo::new(stream), service).await.ok()
                });
            }
        });
        Ok(())
    }
}

async fn answer(behaviour: &Mutex<Behaviour>, request: Request<Incoming>) -> io::Result<Response<Full<Bytes>>> {
    let (head, body) = request.into_parts();
    let body = Limited::new(body, REQUEST_BYTES).collect().await.map_err(io::Error::other)?.to_bytes();
    let (status, body) = lock(behaviour).answer(&Request::from_parts(head, body));
    Response::builder()
        .status(status)
        .header(CONTENT_TYPE, "application/xml")
        .body(body.into())
        .map_err(io::Error::other)
}

//! Mutual TLS: the handshakes, and which sides a certificate proves.

use std::io;
use std::net::IpAddr;

use mcptt_certs::Trust;
use mcptt_sip::Transport;
use rustls::pki_types::CertificateDer;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use crate::config::{Config, Face, Tls};
use crate::side::Origin;

/// The certificates that a peer presented, its own first.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Proof {
    chain: Vec<CertificateDer<'static>>,
    is_server: bool,
}

impl Proof {
    pub(crate) fn of(stream: &TlsStream<TcpStream>) -> Self {
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
        Self { chain, is_server: matches!(stream, TlsStream::Client(_)) }
    }

    pub(super) fn satisfies(&self, trust: &Trust) -> bool {
        self.check(trust).is_ok()
    }

    pub(super) fn is_revoked(&self, trust: &Trust) -> bool {
        self.check(trust) == Err(mcptt_certs::Error::Revoked)
    }

    fn check(&self, trust: &Trust) -> mcptt_certs::Result<()> {
        if self.is_server { trust.proves_server(&self.chain) } else { trust.proves(&self.chain) }
    }
}

/// Whether a handshake failed because the peer's certificate is revoked.
pub(super) fn is_revoked(error: &io::Error) -> bool {
    error.get_ref().and_then(|inner| inner.downcast_ref()) == Some(&mcptt_certs::Error::Revoked)
}

/// Completes only for a certificate that one of the sides at this address must present.
pub(crate) async fn accept(
    config: &Config,
    face: Face,
    address: IpAddr,
    stream: TcpStream,
) -> io::Result<TlsStream<TcpStream>> {
    let peers =
        config.sides_at(face, Transport::Tls, address).filter_map(|side| Some(side.tls.as_ref()?.trust.clone()));
    let ours = config.listeners(face).credentials.as_ref().ok_or_else(|| io::Error::other("no certificate is set"))?;
    let server = mcptt_certs::server_config(ours, peers.collect()).map_err(io::Error::other)?;
    TlsAcceptor::from(server).accept(stream).await.map(TlsStream::from).map_err(explain)
}

pub(crate) async fn connect(tls: &Tls, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
    let handshake = TlsConnector::from(tls.client.clone()).connect(tls.trust.server_name(), stream);
    handshake.await.map(TlsStream::from).map_err(explain)
}

/// The sides that both the address and the certificate prove.
pub(crate) fn origin(config: &Config, face: Face, address: IpAddr, proof: &Proof) -> Option<Origin> {
    let sides = config.sides_at(face, Transport::Tls, address);
    let proven = sides.filter(|side| side.tls.as_ref().is_some_and(|tls| proof.satisfies(&tls.trust)));
    Origin::of(proven.map(|side| side.id.clone()))
}

fn explain(error: io::Error) -> io::Error {
    let cause = error.get_ref().and_then(|inner| inner.downcast_ref()).and_then(mcptt_certs::Error::of_handshake);
    cause.map_or(error, io::Error::other)
}

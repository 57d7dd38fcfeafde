//! Mutual TLS: the handshakes, and which sides a certificate proves.

use std::io;
use std::net::IpAddr;

use jiff::Timestamp;
use mcptt_certs::{Handshake, Presented, Trust};
use mcptt_config::{Config, Face, KmsServer, Origin, Side, Tls};
use mcptt_sip::Transport;
use rustls::pki_types::CertificateDer;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use crate::fault::{Scene, TlsFault};

/// The certificates that a peer presented, its own first.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct PeerChain {
    chain: Vec<CertificateDer<'static>>,
    pub is_server: bool,
}

impl PeerChain {
    pub fn of(stream: &TlsStream<TcpStream>) -> Self {
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
        Self { chain, is_server: matches!(stream, TlsStream::Client(_)) }
    }

    pub fn satisfies(&self, trust: &Trust) -> bool {
        self.check(trust).is_ok()
    }

    pub fn is_revoked(&self, trust: &Trust) -> bool {
        self.check(trust) == Err(mcptt_certs::Error::Revoked)
    }

    /// When the peer's own certificate expires.
    pub fn expires(&self) -> Option<Timestamp> {
        Some(Presented::of(self.chain.first()?)?.expires())
    }

    fn check(&self, trust: &Trust) -> mcptt_certs::Result<()> {
        if self.is_server { trust.proves_server(&self.chain) } else { trust.proves(&self.chain) }
    }
}

/// What runs over a connection. It decides which names and usages count.
#[derive(Clone, Copy)]
pub enum Protocol {
    Sip,
    Https,
}

impl Protocol {
    fn trust(self, tls: &Tls) -> Trust {
        match self {
            Self::Sip => tls.trust.clone(),
            Self::Https => tls.trust.for_https(),
        }
    }

    /// Completes only for a certificate that one of the sides at this address must present.
    pub async fn accept(
        self,
        config: &Config,
        face: Face,
        address: IpAddr,
        stream: TcpStream,
    ) -> io::Result<TlsStream<TcpStream>> {
        let sides = config.sides_at(face, Transport::Tls, address);
        let peers: Vec<_> = sides.filter_map(|side| side.tls.as_ref()).collect();
        let ours =
            config.listeners(face).credentials.as_ref().ok_or_else(|| io::Error::other("no certificate is set"))?;
        let handshake = Handshake::default();
        let server = handshake.server_config(ours, peers.iter().map(|tls| self.trust(tls)).collect());
        let outcome = TlsAcceptor::from(server.map_err(io::Error::other)?).accept(stream).await;
        outcome.map(TlsStream::from).map_err(|error| {
            let refusal = handshake.refusal();
            match peers.get(refusal.map_or(0, |refusal| refusal.peer)) {
                Some(tls) => Scene { tls, is_incoming: true }.explain(error, refusal),
                None => error,
            }
        })
    }

    pub async fn connect(self, tls: &Tls, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let handshake = Handshake::default();
        let client = handshake.client_config(&tls.ours, &self.trust(tls)).map_err(io::Error::other)?;
        let outcome = TlsConnector::from(client).connect(tls.trust.server_name(), stream).await;
        let scene = Scene { tls, is_incoming: false };
        outcome.map(TlsStream::from).map_err(|error| scene.explain(error, handshake.refusal()))
    }

    /// The sides that both the address and the certificate prove.
    pub fn origin(self, config: &Config, face: Face, address: IpAddr, proof: &PeerChain) -> Option<Origin> {
        let is_proven = |side: &&Side| side.tls.as_ref().is_some_and(|tls| proof.satisfies(&self.trust(tls)));
        Origin::of(config.sides_at(face, Transport::Tls, address).filter(is_proven).map(|side| side.id.clone()))
    }
}

/// Whether a handshake failed because the peer's certificate is revoked.
pub fn is_revoked(error: &io::Error) -> bool {
    TlsFault::within(error).is_some_and(|fault| fault.is_revoked)
}

/// The KMS is no side, and need not ask for our certificate. The error says what to change.
pub async fn connect_to_kms(server: &KmsServer, stream: TcpStream) -> Result<TlsStream<TcpStream>, String> {
    let (handshake, trust) = (Handshake::default(), &server.trust);
    let client = handshake.client_config_as(server.ours.as_ref(), trust).map_err(|error| error.to_string())?;
    let outcome = TlsConnector::from(client).connect(trust.server_name(), stream).await;
    outcome.map(TlsStream::from).map_err(|error| match handshake.refusal() {
        Some(refusal) => {
            format!("its TLS certificate is refused: {}; it must be for {} and from `ca`", refusal.cause, trust.name())
        }
        None => format!("the TLS handshake fails: {error}; check the port in `url`, and `certificate` if it wants one"),
    })
}

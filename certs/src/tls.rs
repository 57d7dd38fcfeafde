//! The rustls configurations for both ends of a mutually authenticated connection.
//!
//! Neither end resumes a session: a resumed one would skip the certificate check, and with it a new revocation list.

use std::sync::Arc;

use rustls::client::Resumption;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme};

pub(crate) use crate::provider::provider;
use crate::{Credentials, Error, Result, Trust};

/// For a listener. The handshake fails unless one of `peers` proves the client by both its authority and its name.
pub fn server_config(ours: &Credentials, peers: Vec<Trust>) -> Result<Arc<ServerConfig>> {
    let provider = provider();
    let verifier = AnyPeer { peers, algorithms: provider.signature_verification_algorithms };
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::Tls(error.to_string()))?
        .with_client_cert_verifier(Arc::new(verifier))
        .with_cert_resolver(ours.resolver());
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config))
}

/// For connections to one peer. Connect with [`Trust::server_name`].
pub fn client_config(ours: &Credentials, peer: &Trust) -> Result<Arc<ClientConfig>> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::Tls(error.to_string()))?
        .with_webpki_verifier(peer.server_verifier())
        .with_client_cert_resolver(ours.resolver());
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config))
}

/// Tries each peer by itself. One pool of authorities would let a partner's issue another partner's name.
#[derive(Debug)]
struct AnyPeer {
    peers: Vec<Trust>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ClientCertVerifier for AnyPeer {
    /// Hints would tell anyone who connects who our partners are.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        let mut cause = CertificateError::UnknownIssuer.into();
        for peer in &self.peers {
            match peer.verify_client(own, intermediates, now) {
                Ok(()) => return Ok(ClientCertVerified::assertion()),
                // The peer whose authority it is has the most telling complaint.
                Err(error) if Error::of_handshake(&error) == Some(Error::WrongAuthority) => {}
                Err(error) => cause = error,
            }
        }
        Err(cause)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

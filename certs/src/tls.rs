//! The rustls configurations for both ends of a mutually authenticated connection.
//!
//! Neither end resumes a session: a resumed one would skip the certificate check, and with it a new revocation list.

use std::sync::{Arc, OnceLock};

use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, PeerMisbehaved, ServerConfig,
    SignatureScheme,
};
use webpki::{EndEntityCert, RawPublicKeyEntity};

pub(crate) use crate::provider::provider;
use crate::trust::Role;
use crate::{Credentials, Error, Leeway, Presented, Result, Trust, presented};

/// For a listener. The handshake fails unless one of `peers` proves the client by both its authority and its name.
pub fn server_config(ours: &Credentials, peers: Vec<Trust>) -> Result<Arc<ServerConfig>> {
    Handshake::default().server_config(ours, peers)
}

/// For connections to one peer. Connect with [`Trust::server_name`].
pub fn client_config(ours: &Credentials, peer: &Trust) -> Result<Arc<ClientConfig>> {
    Handshake::default().client_config(ours, peer)
}

/// The configuration for one handshake, which can say afterwards why the peer's certificate was refused.
#[derive(Clone, Debug, Default)]
pub struct Handshake(Arc<OnceLock<Refusal>>);

/// Why a certificate was refused.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refusal {
    /// The fault.
    pub cause: Error,
    /// The peer's own certificate, if it can be read.
    pub presented: Option<Presented>,
    /// The place, among the peers, of the one that it comes nearest to.
    pub peer: usize,
    /// What would overcome this fault.
    pub leeway: Option<Leeway>,
}

impl Handshake {
    /// As [`server_config`].
    pub fn server_config(&self, ours: &Credentials, peers: Vec<Trust>) -> Result<Arc<ServerConfig>> {
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| Error::Tls(error.to_string()))?
            .with_client_cert_verifier(self.verifier(peers))
            .with_cert_resolver(ours.resolver());
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(Arc::new(config))
    }

    /// As [`client_config`].
    pub fn client_config(&self, ours: &Credentials, peer: &Trust) -> Result<Arc<ClientConfig>> {
        self.client_config_as(Some(ours), peer)
    }

    /// The same for a client that may have no certificate.
    pub fn client_config_as(&self, ours: Option<&Credentials>, peer: &Trust) -> Result<Arc<ClientConfig>> {
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| Error::Tls(error.to_string()))?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier(vec![peer.clone()]));
        let mut config = match ours {
            Some(ours) => builder.with_client_cert_resolver(ours.resolver()),
            None => builder.with_no_client_auth(),
        };
        config.resumption = Resumption::disabled();
        Ok(Arc::new(config))
    }

    /// `None` unless the peer has presented a certificate, and that was refused.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.0.get()
    }

    fn verifier(&self, peers: Vec<Trust>) -> Arc<AnyPeer> {
        Arc::new(AnyPeer { peers, algorithms: provider().signature_verification_algorithms, witness: self.clone() })
    }
}

/// Tries each peer by itself. One pool of authorities would let a partner's issue another partner's name.
#[derive(Debug)]
struct AnyPeer {
    peers: Vec<Trust>,
    algorithms: WebPkiSupportedAlgorithms,
    witness: Handshake,
}

type Signed = Result<HandshakeSignatureValid, rustls::Error>;

impl AnyPeer {
    fn verify(
        &self,
        role: Role,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        let mut causes = Vec::new();
        for peer in &self.peers {
            match peer.verify(role, own, intermediates, now) {
                Ok(()) => return Ok(()),
                Err(cause) => causes.push(cause),
            }
        }
        // The peer whose authority it is, and then the one whose name it bears, has the most telling complaint.
        let presented = Presented::of(own);
        let domains = presented.as_ref().map_or(&[][..], Presented::domains);
        let distance = |(at, cause): &(usize, Error)| {
            (*cause == Error::WrongAuthority, !domains.iter().any(|domain| domain == self.peers[*at].name()))
        };
        let (peer, cause) = causes.into_iter().enumerate().min_by_key(distance).unwrap_or((0, Error::WrongAuthority));
        let leeway = match cause {
            Error::WrongPurpose => Some(Leeway::ServerUsage),
            Error::WrongName => Some(Leeway::HttpsNames),
            Error::WrongAuthority => Some(Leeway::Issued),
            _ => None,
        };
        let leeway = leeway.zip(self.peers.get(peer)).and_then(|(leeway, trust)| {
            let outcome = trust.clone().accepting(leeway).verify(role, own, intermediates, now);
            (outcome.as_ref() != Err(&cause)).then_some(leeway)
        });
        self.witness.0.get_or_init(|| Refusal { cause: cause.clone(), presented, peer, leeway });
        Err(cause.into_handshake())
    }

    /// rustls's own checks read only certificates of version 3, and one kind of key for each scheme.
    fn signed(
        &self,
        is_tls13: bool,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        let key: SubjectPublicKeyInfoDer<'_> = match EndEntityCert::try_from(own) {
            Ok(own) => own.subject_public_key_info(),
            Err(_) => presented::parse(own).map_err(Error::into_handshake)?.public_key().raw.to_vec().into(),
        };
        let is_for_pss_key = (0x0809..=0x080b).contains(&u16::from(signed.scheme));
        if is_tls13 && !is_for_pss_key {
            return verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms);
        }
        let known = self.algorithms.mapping.iter().find(|(scheme, _)| *scheme == signed.scheme);
        let (_, algorithms) = known.ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
        let key = RawPublicKeyEntity::try_from(&key).or(Err(CertificateError::BadEncoding))?;
        let is_good = algorithms.iter().any(|it| key.verify_signature(*it, message, signed.signature()).is_ok());
        is_good.then(HandshakeSignatureValid::assertion).ok_or(CertificateError::BadSignature.into())
    }
}

/// The part that the verifiers of both ends have in common.
macro_rules! signatures {
    () => {
        fn verify_tls12_signature(&self, text: &[u8], own: &CertificateDer<'_>, by: &DigitallySignedStruct) -> Signed {
            self.signed(false, text, own, by)
        }

        fn verify_tls13_signature(&self, text: &[u8], own: &CertificateDer<'_>, by: &DigitallySignedStruct) -> Signed {
            self.signed(true, text, own, by)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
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
        self.verify(Role::Client, own, intermediates, now).map(|()| ClientCertVerified::assertion())
    }

    signatures!();
}

impl ServerCertVerifier for AnyPeer {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.peers.iter().any(|peer| peer.server_name() != *name) {
            return Err(CertificateError::NotValidForName.into());
        }
        self.verify(Role::Server, own, intermediates, now).map(|()| ServerCertVerified::assertion())
    }

    signatures!();
}

//! What a failed TLS handshake means, in the same words for the log, `status` and `probe`.

use std::io;

use jiff::Timestamp;
use mcptt_certs::{Error, Leeway, Presented, Refusal};
use mcptt_config::{SideId, Tls};
use rustls::{AlertDescription, InvalidMessage, PeerIncompatible};

const PRESENTED: &str = "; presented: ";
const KEYS: &str = "RSA (2048 bits or more), P-256, P-384, P-521 or Ed25519";
const VERSIONS: &str = "the partner must offer TLS 1.2 or 1.3, with ECDHE and an AEAD cipher";

/// What went wrong, and what to change.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{what}; {remedy}")]
pub struct TlsFault {
    pub side: SideId,
    pub is_incoming: bool,
    pub what: String,
    pub remedy: String,
    pub(crate) is_revoked: bool,
    /// The peer has closed the connection, or said nothing.
    pub is_silence: bool,
}

/// Who the handshake was with, and who began it.
pub struct Scene<'a> {
    pub tls: &'a Tls,
    pub is_incoming: bool,
}

/// What went wrong, and the remedy.
type Words = (String, String);

impl TlsFault {
    pub fn within(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }
}

impl Scene<'_> {
    /// The same error, with a [`TlsFault`] inside.
    pub fn explain(&self, error: io::Error, refusal: Option<&Refusal>) -> io::Error {
        let fault = match (refusal, of_tls(&error)) {
            (Some(refusal), _) => {
                TlsFault { is_revoked: refusal.cause == Error::Revoked, ..self.fault(self.theirs_refused(refusal)) }
            }
            (None, Some(error)) => self.fault(self.broken(error)),
            (None, None) => TlsFault { is_silence: true, ..self.fault(self.silence(&error)) },
        };
        io::Error::new(error.kind(), fault)
    }

    /// `None` unless the peer has sent an alert.
    pub fn alert(&self, error: &io::Error) -> Option<TlsFault> {
        let rustls::Error::AlertReceived(alert) = of_tls(error)? else { return None };
        Some(self.fault(self.ours_refused(*alert)))
    }

    fn fault(&self, (mut what, mut remedy): Words) -> TlsFault {
        // A certificate's text is left as it is.
        if self.tls.side == SideId::Local {
            let own_words = what.find(PRESENTED).unwrap_or(what.len());
            what.replace_range(..own_words, &what[..own_words].replace("the partner", "our server"));
            remedy = remedy.replace("the partner", "our server");
        }
        let (side, is_incoming) = (self.tls.side.clone(), self.is_incoming);
        TlsFault { side, is_incoming, what, remedy, is_revoked: false, is_silence: false }
    }

    fn setting(&self, key: &str) -> String {
        match &self.tls.side {
            SideId::Local => format!("`local.{key}`"),
            SideId::Partner(name) => format!("`partner.{name}.{key}`"),
        }
    }

    fn silence(&self, error: &io::Error) -> Words {
        let remedy = match self.is_incoming {
            true => "unless this is a health check, the partner's log says why it gave up".into(),
            false => {
                format!("the partner must admit our address and speak TLS there: check {}", self.setting("next_hop"))
            }
        };
        (format!("the TLS handshake got no answer: {error}"), remedy)
    }

    fn broken(&self, error: &rustls::Error) -> Words {
        use PeerIncompatible as Lacks;
        let (what, remedy) = match error {
            rustls::Error::AlertReceived(alert) => return self.ours_refused(*alert),
            rustls::Error::NoCertificatesPresented => (
                format!("the partner presents no certificate; expected one for {}", self.tls.trust.name()),
                format!("the partner must send its own as a client too, and its key must be {KEYS}"),
            ),
            rustls::Error::InvalidMessage(
                InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion,
            ) => match self.is_incoming {
                true => ("what the partner sends is not TLS".into(), "it must use TLS towards this port".into()),
                false => (
                    "what answers there is not TLS".into(),
                    format!("check {}: its port and transport", self.setting("next_hop")),
                ),
            },
            // A hello of TLS 1.1 or older has no signature algorithms, and rustls looks for those first.
            rustls::Error::PeerIncompatible(
                Lacks::SignatureAlgorithmsExtensionRequired
                | Lacks::Tls12NotOffered
                | Lacks::Tls12NotOfferedOrEnabled
                | Lacks::ServerDoesNotSupportTls12Or13,
            ) => ("the partner speaks only a version older than TLS 1.2".into(), VERSIONS.into()),
            rustls::Error::InvalidCertificate(_) => (
                "the partner's signature does not fit its certificate".into(),
                format!("the partner must use that certificate's key, which must be {KEYS}"),
            ),
            _ => (error.to_string(), format!("{VERSIONS}, and support our key; an RSA-PSS key needs TLS 1.3")),
        };
        (what, remedy)
    }

    fn theirs_refused(&self, Refusal { cause, presented, leeway, .. }: &Refusal) -> Words {
        let (trust, ca) = (&self.tls.trust, self.setting("tls.ca"));
        let domains = presented.iter().flat_map(|presented| presented.domains());
        let domains: Vec<_> = domains.map(|domain| format!("\"{domain}\"")).collect();
        let mut remedy = match cause {
            Error::WrongAuthority | Error::AuthorityAsPeer if trust.is_pinned() => {
                format!("{ca} holds another certificate of the partner's; if this one is theirs too, add it")
            }
            Error::WrongAuthority => format!(
                "put the certificate of the partner's authority, or its own if that is self-signed, into {ca}; \
                 if it is there, the partner must send its intermediates"
            ),
            Error::AuthorityAsPeer | Error::OldVersion => {
                format!("if this is the partner, put this very certificate into {ca}; or the partner must replace it")
            }
            Error::WrongName if domains.is_empty() => {
                format!("the partner needs a certificate with the subjectAltName DNS:{0} or URI:sip:{0}", trust.name())
            }
            Error::WrongName => {
                format!("if this is the partner, set {} to {}", self.setting("tls.name"), domains.join(" or "))
            }
            Error::Expired | Error::NotValidYet => format!(
                "the partner must replace it or its intermediate, unless this host's clock is wrong: it says {:.0}",
                Timestamp::now()
            ),
            Error::ForeignRevocationList => format!("check {}", self.setting("tls.crl")),
            Error::UnsupportedListSignature => {
                format!("{} needs a list signed with SHA-256 or stronger", self.setting("tls.crl"))
            }
            Error::CriticalExtension => {
                format!("put the certificate that has it into {ca}, or the partner must replace it")
            }
            Error::UnsupportedAlgorithm => {
                format!("its key and its authorities' must be {KEYS}, signed with SHA-256 or stronger")
            }
            _ => "the partner must replace it".into(),
        };
        if let Some((key, leeway)) = Tls::LEEWAYS.iter().find(|(_, known)| Some(known) == leeway.as_ref()) {
            let because = match leeway {
                Leeway::ServerUsage => "it is only for servers",
                Leeway::HttpsNames => "SIP counts no wildcard, and no DNS name beside a sip: URI",
                _ => "its issuer is in the file, but as a peer's own certificate",
            };
            remedy += &format!("; or, since {because}, set {} to true", self.setting(&format!("tls.{key}")));
        }
        let presented = presented.as_ref().map(|presented| format!("{PRESENTED}{presented}")).unwrap_or_default();
        (format!("theirs is refused: {cause}{presented}; expected: {}, by {ca}", trust.name()), remedy)
    }

    fn ours_refused(&self, alert: AlertDescription) -> Words {
        let ours = &self.tls.ours;
        let setting = match self.tls.side {
            SideId::Local => "`local.certificate` (by default that of [border])",
            SideId::Partner(_) => "`border.certificate`",
        };
        let remedy = match alert {
            AlertDescription::ProtocolVersion => {
                return ("the partner speaks only a version older than TLS 1.2".into(), VERSIONS.into());
            }
            AlertDescription::HandshakeFailure | AlertDescription::InsufficientSecurity => {
                let remedy = format!("{VERSIONS}, have a key that is {KEYS}, and accept {setting}");
                return (format!("the partner ends the handshake ({alert:?})"), remedy);
            }
            AlertDescription::InternalError
            | AlertDescription::BadRecordMac
            | AlertDescription::DecodeError
            | AlertDescription::UnexpectedMessage
            | AlertDescription::RecordOverflow => {
                return (format!("the partner ends the connection ({alert:?})"), "the partner's log says why".into());
            }
            AlertDescription::UnrecognisedName => {
                let what = format!("the partner does not serve the name {}", self.tls.trust.name());
                return (what, format!("check {} and {}", self.setting("tls.name"), self.setting("next_hop")));
            }
            _ if ours.expires() < Timestamp::now() => format!("renew {setting}, which expired at {}", ours.expires()),
            // The second comes of an authority that has our authority's name, but another key.
            AlertDescription::UnknownCA | AlertDescription::DecryptError => {
                format!(
                    "the partner must trust our authority (its `tls.ca`), and {setting} must hold any intermediates"
                )
            }
            AlertDescription::CertificateExpired => {
                format!("{setting} is not valid yet, or the partner's clock is wrong")
            }
            AlertDescription::CertificateRevoked => format!("replace {setting}, which is revoked"),
            AlertDescription::CertificateRequired => format!("the partner must support the kind of key in {setting}"),
            AlertDescription::UnsupportedCertificate => format!(
                "{setting} must allow both serverAuth and clientAuth, or the partner must set its `tls.accept_server_usage`"
            ),
            _ => match Presented::ours(ours).as_ref().map_or(&[][..], Presented::domains) {
                [] => format!(
                    "{setting} has no name that counts for SIP: replace it, or for a wildcard \
                     the partner must set its `tls.accept_https_names`"
                ),
                names => format!(
                    "the partner must expect the name {} (its `tls.name`), from our authority",
                    names.join(" or ")
                ),
            },
        };
        (format!("the partner refuses ours ({alert:?})"), remedy)
    }
}

fn of_tls(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

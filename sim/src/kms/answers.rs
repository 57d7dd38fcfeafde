//! What the KMS answers.

use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use hyper::header::AUTHORIZATION;
use hyper::{Method, Request, StatusCode};
use mcptt_crypto::mikey::{self, Kms, Response, TransportKey};
use percent_encoding::percent_decode_str;

const ROOT: &str = "/keymanagement/identity/v1/";
const NTP_TO_UNIX: i64 = 2_208_988_800;

/// How a [`Server`](super::Server) answers. It can be changed in service.
#[derive(Clone)]
#[non_exhaustive]
pub struct Behaviour {
    /// Its secrets.
    pub kms: Kms,
    /// The one bearer token that it takes. Whoever has it gets any identity's keys.
    pub token: String,
    /// With one, requests must be signed, and answers are signed and their keys wrapped.
    pub transport_key: Option<TransportKey>,
    /// Whether it gives the current period's keys, whatever time is asked for.
    pub ignores_time: bool,
    /// Whether it says that its certificate is revoked.
    pub revokes_certificate: bool,
    /// Whether it says that each key set is revoked.
    pub revokes_key_sets: bool,
    /// The status and body that it gives in place of every answer to `keyprov`.
    pub keyprov_answer: Option<(StatusCode, Bytes)>,
}

impl Behaviour {
    /// A KMS that works, and answers in plain.
    pub fn new(kms: Kms, token: &str) -> Self {
        Self {
            kms,
            token: token.into(),
            transport_key: None,
            ignores_time: false,
            revokes_certificate: false,
            revokes_key_sets: false,
            keyprov_answer: None,
        }
    }

    pub(super) fn answer(&self, request: &Request<Bytes>) -> (StatusCode, Bytes) {
        match self.keyprov_answer.as_ref().filter(|_| request.uri().path().contains("/keyprov")) {
            Some(scripted) => scripted.clone(),
            None => {
                self.document(request).map_or_else(|status| (status, Bytes::new()), |xml| (StatusCode::OK, xml.into()))
            }
        }
    }

    fn document(&self, request: &Request<Bytes>) -> Result<String, StatusCode> {
        let (path, key) = (request.uri().path(), self.transport_key.as_ref());
        if request.method() != Method::POST {
            return Err(StatusCode::METHOD_NOT_ALLOWED);
        }
        if request.headers().get(AUTHORIZATION).is_none_or(|given| *given != format!("Bearer {}", self.token)) {
            return Err(StatusCode::UNAUTHORIZED);
        }
        let signed = key.map(|key| mikey::Request::parse(request.body(), Some(key))).transpose();
        let mut user =
            signed.or(Err(StatusCode::BAD_REQUEST))?.map_or("sip:anonymous@sim.example".into(), |it| it.user_uri);
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs().cast_signed();
        let (mut response, certificate) = (Response::default(), self.kms.certificate().clone());
        match path.strip_prefix(ROOT).ok_or(StatusCode::NOT_FOUND)?.split('/').collect::<Vec<_>>()[..] {
            ["init"] => {
                response.certificates.push(if self.revokes_certificate { certificate.revoked() } else { certificate })
            }
            ["keyprov", identity, ref rest @ ..] if rest.len() <= 1 => {
                user = percent_decode_str(identity).decode_utf8().or(Err(StatusCode::BAD_REQUEST))?.into_owned();
                let time = rest.first().filter(|_| !self.ignores_time).map_or(Some(now), |text| time_near(text, now));
                let period = time.and_then(|time| certificate.period_at(time)).ok_or(StatusCode::BAD_REQUEST)?;
                let key_set = self.kms.issue(&user, period);
                response.key_sets.push(if self.revokes_key_sets { key_set.revoked() } else { key_set });
            }
            _ => return Err(StatusCode::NOT_FOUND),
        }
        Ok(response.to_xml(&user, &format!("https://{}{path}", self.kms.certificate().kms_uri()), now, key))
    }
}

/// A 64-bit NTP timestamp in hex, in the era that is nearest to `now`.
fn time_near(text: &str, now: i64) -> Option<i64> {
    let seconds = (u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16)? >> 32) as u32;
    Some(now + i64::from(seconds.wrapping_sub((now + NTP_TO_UNIX) as u32).cast_signed()))
}

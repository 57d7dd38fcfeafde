//! Every reason for which a message does not cross, and the one place that turns a reason into an answer.

use std::convert::Infallible;

use mcptt_crypto::{DecryptError, IntegrityError};
use mcptt_policy::layer::Denied;
use mcptt_policy::{Ambiguous, Direction, NotTheirs, OverLimit};
use mcptt_sip::header::{ACCEPT_ENCODING, ALLOW, RETRY_AFTER, UNSUPPORTED, WARNING};
use mcptt_sip::{Fault, Response, Status, coding, quote};

use crate::headers::ALLOWED_METHODS;

/// Why a message does not cross. `Display` is for the log, and holds no identity and no text of a peer's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Malformed(#[from] Fault),
    #[error(transparent)]
    MalformedXml(#[from] mcptt_xml::Error),
    #[error("the method does not cross")]
    Method,
    #[error("the method is unknown")]
    UnknownMethod,
    #[error("the Request-URI is not a SIP URI")]
    Scheme,
    #[error("it requires an extension that does not work across the gateway")]
    Extension(String),
    #[error("Max-Forwards has run out")]
    TooManyHops,
    #[error("the same request has already come another way")]
    Merged,

    #[error("{0}")]
    NoPartner(&'static str),
    #[error("{0}")]
    UnknownTarget(&'static str),
    #[error("{0}")]
    Identity(&'static str),
    #[error(transparent)]
    NotTheirs(#[from] NotTheirs),
    #[error(transparent)]
    Policy(#[from] Denied),
    #[error("it could be read in two ways: {0}")]
    Ambiguous(#[from] Ambiguous),
    #[error("policy cannot read {0}")]
    Unreadable(&'static str),
    #[error("a reference cannot be followed: {0}")]
    Reference(&'static str),
    #[error("a part that policy must read has an unknown Content-Encoding")]
    UnknownEncoding,

    #[error(transparent)]
    Integrity(#[from] IntegrityError),
    #[error("{0}")]
    Unsigned(&'static str),
    #[error(transparent)]
    Decryption(#[from] DecryptError),
    #[error("sensitive data came in clear, and nothing was encrypted")]
    NotEncrypted,
    #[error("there is no current key for the receiver")]
    NoKey,
    #[error("{0} holds something hidden")]
    Leak(String),

    #[error("the key upload is malformed: {0}")]
    MalformedUpload(String),
    #[error("the key upload is not accepted: {0}")]
    Upload(String),
    /// With the seconds after which to try again.
    #[error("the key upload must be repeated: {0}")]
    UploadLater(&'static str, u8),

    #[error("there is no such dialog or transaction")]
    NoDialog,
    #[error("it does not belong in this dialog")]
    ForeignToDialog,
    #[error("its CSeq is out of order")]
    OutOfOrder,
    #[error("the other end's INVITE is still open")]
    Glare,
    #[error("the dialog is not ready for it yet")]
    TooEarly,

    #[error(transparent)]
    Limit(#[from] OverLimit),
    #[error("the partner is at the gateway's limit of `{0}`")]
    Full(&'static str),
    #[error("the gateway is overloaded")]
    Overloaded,
    #[error("the node is draining")]
    Draining,
    #[error("its dialog may be another node's, and the store cannot be asked")]
    NoStore,
    #[error("its set-up was interrupted")]
    Interrupted,
    #[error("an operator has ended it")]
    Operator,
    #[error("no media ports are left for a call of this priority")]
    NoPorts,

    #[error("the far side cannot be reached")]
    Unreachable,
    #[error("the far side does not answer")]
    NoAnswer,
    #[error("a reliable provisional response was never acknowledged")]
    NoPrack,
    #[error("the far side answered 503")]
    Unavailable,
    #[error("internal fault: {0}")]
    Internal(&'static str),
    #[error("internal fault: a panic")]
    Panic,
}

/// How a refusal shows outside.
struct Answer {
    status: Status,
    warning: Option<Warning>,
    /// For metrics and the audit file. Operators' alerts depend on these words.
    label: &'static str,
}

/// The warning texts of TS 24.379 4.4. None tells a partner which rule refused it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Warning {
    NotAuthorised,
    Integrity,
    Decryption,
    Upload,
}

impl Refusal {
    pub fn label(&self) -> &'static str {
        self.answer().label
    }

    pub fn status(&self) -> Status {
        self.answer().status
    }

    /// Makes `response` the answer to a refused request that was travelling in `direction`.
    pub fn answer_request(&self, response: &mut Response, direction: Direction, agent: &str) {
        let Answer { status, warning, .. } = self.answer();
        write(response, status, warning.map(|warning| warning.text(direction)), agent);
        match self {
            Self::Method => response.headers.push(ALLOW, ALLOWED_METHODS.join(", ")),
            Self::UnknownEncoding => response.headers.push(ACCEPT_ENCODING, coding::ACCEPTED),
            Self::Extension(tags) => response.headers.push(UNSUPPORTED, tags),
            Self::TooEarly | Self::NoPorts | Self::Full(_) | Self::Overloaded | Self::NoStore | Self::Interrupted => {
                response.headers.push(RETRY_AFTER, "1")
            }
            Self::UploadLater(_, seconds) => response.headers.push(RETRY_AFTER, seconds.to_string()),
            Self::Limit(limit) => response.headers.push(RETRY_AFTER, limit.retry_after().to_string()),
            _ => {}
        }
        match self {
            Self::Malformed(_) | Self::MalformedXml(_) | Self::MalformedUpload(_) => response.reason = self.to_string(),
            // These say what is wrong with the message, and nothing of the rules.
            Self::Ambiguous(_) | Self::Unreadable(_) | Self::Reference(_) => {
                response.reason = format!("Forbidden: {self}")
            }
            Self::NoPorts => response.reason = "No Media Ports Left".into(),
            Self::Full(limit) => response.reason = format!("Over the limit of {limit}"),
            Self::Overloaded => response.reason = "Overloaded".into(),
            _ => {}
        }
    }

    /// Makes `response` what the requester gets in place of a response that cannot cross.
    pub fn replace_response(&self, response: &mut Response, direction: Direction, agent: &str) {
        let warning = self.answer().warning;
        let status = if matches!(self, Self::Policy(_)) { Status::FORBIDDEN } else { Status::BAD_GATEWAY };
        let warning = warning.filter(|warning| *warning != Warning::NotAuthorised || status == Status::FORBIDDEN);
        write(response, status, warning.map(|warning| warning.text(direction)), agent);
    }

    fn answer(&self) -> Answer {
        let plain = |status, label| Answer { status, warning: None, label };
        let forbidden = |warning, label| Answer { status: Status::FORBIDDEN, warning: Some(warning), label };
        match self {
            Self::Malformed(fault @ (Fault::TooLarge(..) | Fault::TooDeep(_))) => plain(fault.status(), "too-large"),
            Self::Malformed(fault) => plain(fault.status(), "malformed"),
            Self::MalformedXml(mcptt_xml::Error::TooMany { .. }) => plain(Status::MESSAGE_TOO_LARGE, "too-large"),
            Self::MalformedXml(mcptt_xml::Error::TooDeep { .. }) => plain(Status::BAD_REQUEST, "too-large"),
            Self::MalformedXml(_) => plain(Status::BAD_REQUEST, "malformed"),
            Self::Method => plain(Status::METHOD_NOT_ALLOWED, "unsupported"),
            Self::UnknownMethod => plain(Status::NOT_IMPLEMENTED, "unsupported"),
            Self::Scheme => plain(Status::UNSUPPORTED_URI_SCHEME, "unsupported"),
            Self::Extension(_) => plain(Status::BAD_EXTENSION, "unsupported"),
            Self::TooManyHops => plain(Status::TOO_MANY_HOPS, "loop"),
            Self::Merged => plain(Status::LOOP_DETECTED, "loop"),

            Self::NoPartner(_) => forbidden(Warning::NotAuthorised, "no-partner"),
            Self::UnknownTarget(_) => plain(Status::NOT_FOUND, "unknown-target"),
            Self::Identity(_) | Self::NotTheirs(_) => forbidden(Warning::NotAuthorised, "identity"),
            Self::Policy(_) | Self::ForeignToDialog => forbidden(Warning::NotAuthorised, "policy"),
            Self::Ambiguous(_) | Self::Unreadable(_) => forbidden(Warning::NotAuthorised, "ambiguous"),
            Self::Reference(_) => forbidden(Warning::NotAuthorised, "reference"),
            Self::UnknownEncoding => plain(Status::UNSUPPORTED_MEDIA_TYPE, "unsupported"),

            Self::Integrity(_) | Self::Unsigned(_) => forbidden(Warning::Integrity, "integrity"),
            Self::Decryption(_) | Self::NotEncrypted => forbidden(Warning::Decryption, "decryption"),
            Self::NoKey => plain(Status::SERVER_INTERNAL_ERROR, "no-key"),
            Self::Leak(_) => plain(Status::SERVER_INTERNAL_ERROR, "leak"),

            Self::MalformedUpload(_) => plain(Status::BAD_REQUEST, "malformed"),
            Self::Upload(_) => forbidden(Warning::Upload, "upload"),
            Self::UploadLater(..) => plain(Status::SERVER_INTERNAL_ERROR, "upload-later"),

            Self::NoDialog => plain(Status::DOES_NOT_EXIST, "no-dialog"),
            Self::OutOfOrder | Self::TooEarly | Self::NoPrack => plain(Status::SERVER_INTERNAL_ERROR, "sequence"),
            Self::Glare => plain(Status::REQUEST_PENDING, "sequence"),

            Self::Limit(_) | Self::Full(_) => plain(Status::SERVER_INTERNAL_ERROR, "limit"),
            Self::Overloaded => plain(Status::SERVER_INTERNAL_ERROR, "overload"),
            Self::Draining => plain(Status::SERVICE_UNAVAILABLE, "draining"),
            Self::NoStore => plain(Status::SERVER_INTERNAL_ERROR, "no-store"),
            Self::Interrupted => plain(Status::SERVER_INTERNAL_ERROR, "interrupted"),
            Self::Operator => forbidden(Warning::NotAuthorised, "operator"),
            Self::NoPorts => plain(Status::SERVER_INTERNAL_ERROR, "no-ports"),

            Self::Unreachable | Self::NoAnswer => plain(Status::SERVER_TIMEOUT, "unreachable"),
            // A 503 passed on would make the sender shun this gateway, emergencies included (RFC 3261 16.7).
            Self::Unavailable => plain(Status::SERVER_INTERNAL_ERROR, "unreachable"),
            Self::Internal(_) | Self::Panic => plain(Status::SERVER_INTERNAL_ERROR, "internal"),
        }
    }
}

/// For the layers that refuse nothing.
impl From<Infallible> for Refusal {
    fn from(never: Infallible) -> Self {
        match never {}
    }
}

impl Warning {
    fn text(self, direction: Direction) -> &'static str {
        match (self, direction) {
            (Self::NotAuthorised, Direction::Out) => "179 service not authorized with the interconnected system",
            (Self::NotAuthorised, Direction::In) => "180 service not authorized by the interconnected system",
            (Self::Upload, _) => "136 authentication of the MIKEY-SAKKE I_MESSAGE failed",
            (Self::Integrity, _) => "139 integrity protection check failed",
            (Self::Decryption, _) => "140 unable to decrypt XML content",
        }
    }
}

fn write(response: &mut Response, status: Status, warning: Option<&str>, agent: &str) {
    (response.status, response.reason) = (status, status.phrase().to_owned());
    if let Some(text) = warning {
        response.headers.push(WARNING, format!("399 {agent} {}", quote(text)));
    }
}

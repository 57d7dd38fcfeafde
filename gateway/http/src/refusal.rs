//! Why a request or its response does not cross, and the one place where that becomes an answer and a label.

use bytes::Bytes;
use hyper::header::{ALLOW, CONTENT_TYPE};
use hyper::{Response, StatusCode};
use mcptt_policy::BadPath;
use mcptt_xcap::{Conflict, ERROR_TYPE};

use crate::headers::set;

/// The text is for the log, and quotes nothing of a path or a body.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Malformed(&'static str),
    #[error(transparent)]
    Path(#[from] BadPath),
    /// With the methods that are possible.
    #[error("the proxy does not carry this method here")]
    Method(&'static str),
    #[error("{0}")]
    Identity(&'static str),
    #[error("{0}")]
    Host(&'static str),
    #[error("{0}")]
    Policy(&'static str),
    #[error("the body did not arrive within request_seconds")]
    SlowRequest,
    #[error("the request cannot cross: {0}")]
    Request(Fault),
    #[error("the response cannot cross: {0}")]
    Response(Fault),
    #[error("the partner's view has no such node or document")]
    NoNode,
    #[error("the body's type does not fit what the path selects")]
    MediaType,
    #[error("the document is not the one that the request expects")]
    Precondition,
    #[error(transparent)]
    Conflict(#[from] Conflict),
    #[error("the next hop failed: {0}")]
    Unreachable(String),
    #[error("{0}")]
    Timeout(&'static str),
    /// Before any request, so that there is no answer.
    #[error("{0}")]
    Connection(String),
}

/// What is wrong with the content of a request or a response.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("its body is larger than body_bytes")]
    TooLarge,
    #[error("it is incomplete")]
    Broken,
    #[error("its body cannot be searched, since {0}")]
    Unsearchable(&'static str),
    #[error(transparent)]
    Xml(Conflict),
    #[error("{0}")]
    Leak(String),
    #[error("it is about somebody who is denied")]
    Denied,
    #[error("it names a hidden host or somebody who is denied")]
    Guess,
}

impl Refusal {
    /// One of a fixed set.
    pub(crate) fn label(&self) -> &'static str {
        match self {
            Self::Malformed(_) | Self::MediaType => "malformed",
            Self::Path(_) => "path",
            Self::Method(_) => "method",
            Self::Identity(_) => "identity",
            Self::Host(_) => "host",
            Self::Policy(_) => "policy",
            Self::SlowRequest | Self::Timeout(_) => "timeout",
            Self::Request(fault) | Self::Response(fault) => match fault {
                Fault::TooLarge => "too-large",
                Fault::Broken | Fault::Xml(_) => "malformed",
                Fault::Unsearchable(_) => "unsearchable",
                Fault::Leak(_) => "leak",
                Fault::Denied | Fault::Guess => "policy",
            },
            Self::NoNode => "not-found",
            Self::Precondition => "precondition",
            Self::Conflict(_) => "conflict",
            Self::Unreachable(_) => "unreachable",
            Self::Connection(_) => "connection",
        }
    }

    /// The requester learns the status, and for a conflict its XCAP condition, but never a rule or a reason.
    pub(crate) fn response(&self) -> Response<Bytes> {
        let mut response = Response::new(Bytes::new());
        *response.status_mut() = self.status();
        match self {
            Self::Method(allowed) => set(response.headers_mut(), ALLOW, allowed),
            Self::Conflict(conflict) | Self::Request(Fault::Xml(conflict)) => {
                set(response.headers_mut(), CONTENT_TYPE, ERROR_TYPE);
                *response.body_mut() = conflict.to_xml().into();
            }
            _ => {}
        }
        response
    }

    fn status(&self) -> StatusCode {
        match self {
            Self::Malformed(_) | Self::Path(_) | Self::Request(Fault::Broken) => StatusCode::BAD_REQUEST,
            Self::Identity(_) | Self::Host(_) | Self::Policy(_) | Self::Connection(_) => StatusCode::FORBIDDEN,
            Self::Request(Fault::Denied | Fault::Guess) => StatusCode::FORBIDDEN,
            Self::NoNode | Self::Response(Fault::Denied) => StatusCode::NOT_FOUND,
            Self::Method(_) => StatusCode::METHOD_NOT_ALLOWED,
            Self::SlowRequest => StatusCode::REQUEST_TIMEOUT,
            Self::Conflict(_) | Self::Request(Fault::Xml(_)) => StatusCode::CONFLICT,
            Self::Precondition => StatusCode::PRECONDITION_FAILED,
            Self::Request(Fault::TooLarge) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::MediaType | Self::Request(Fault::Unsearchable(_)) => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::Request(Fault::Leak(_)) => StatusCode::INTERNAL_SERVER_ERROR,
            Self::Response(_) | Self::Unreachable(_) => StatusCode::BAD_GATEWAY,
            Self::Timeout(_) => StatusCode::GATEWAY_TIMEOUT,
        }
    }
}

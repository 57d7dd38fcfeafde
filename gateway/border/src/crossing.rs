//! A message at the border.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use mcptt_config::{Config, Origin};
use mcptt_policy::Direction;
use mcptt_sip::{Headers, Method, Request, Response, Status};

use crate::media::sdp::Media;
use crate::media::stream::Ports;
use crate::record::Record;
use crate::reference::Fetched;
use crate::terms::Terms;

/// A message at the border, with all that the layers may know.
pub struct Crossing<'a> {
    pub config: &'a Config,
    pub now: Timestamp,
    pub is_draining: bool,
    pub message: Inbound<'a>,
    pub occasion: Occasion<'a>,
    /// The documents that the message gives by reference.
    pub fetched: &'a [Fetched],
    pub relay: Option<&'a Ports>,
    /// The media that an offer or answer in the message follows on.
    pub media: &'a Media,
    /// What the layers find out, which is reported whether or not the message crosses.
    pub record: &'a mut Record,
}

/// The message as it arrived.
#[derive(Clone, Copy)]
pub enum Inbound<'a> {
    Request(&'a Request),
    Response(&'a Response),
}

/// What the message belongs to.
#[derive(Clone, Copy)]
pub enum Occasion<'a> {
    /// A request outside any dialog.
    Initial(&'a Origin),
    /// A response, or a request within a dialog, travelling in `direction`.
    Subsequent { terms: &'a Arc<Terms>, direction: Direction, from_focus: bool },
}

impl<'a> Inbound<'a> {
    pub(crate) fn headers(self) -> &'a Headers {
        match self {
            Self::Request(request) => &request.headers,
            Self::Response(response) => &response.headers,
        }
    }

    pub(crate) fn body(self) -> &'a Bytes {
        match self {
            Self::Request(request) => &request.body,
            Self::Response(response) => &response.body,
        }
    }

    /// The method of the request, or of the request that is answered.
    pub fn method(self) -> Method {
        match self {
            Self::Request(request) => request.method,
            Self::Response(response) => response.headers.cseq().map_or(Method::EXTENSION, |(_, method)| method),
        }
    }

    pub fn status(self) -> Option<Status> {
        match self {
            Self::Request(_) => None,
            Self::Response(response) => Some(response.status),
        }
    }
}

//! The border: the one place where anything passes from one side to the other.
//!
//! Requests and responses of both directions go through [`cross`]. Each layer takes the type that the one before
//! it gives, and only [`Cleared`] content can be put on the other leg, so leaving a layer out does not compile.

mod anchor;
mod body;
mod bound;
mod classify;
mod drain;
mod glance;
mod guard;
mod headers;
mod hide;
mod identify;
mod mask;
mod open;
mod policy;
mod protect;
mod reference;
mod restore;
mod route;
mod screen;

use std::future::{Ready, ready};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use jiff::Timestamp;
use mcptt_policy::layer::{admit, authorise, filter_rosters, map_priority, redact, step};
use mcptt_policy::{Direction, Identity, Session};
use mcptt_sip::{Headers, Method, Request, Response, Status};
use serde::{Deserialize, Serialize};
use tower::{Service, ServiceBuilder, ServiceExt};

pub(crate) use self::bound::Place;
use self::classify::Classified;
pub(crate) use self::classify::is_focus;
pub(crate) use self::glance::says_normal;
pub(crate) use self::guard::guard_document;
pub(crate) use self::headers::{ALLOWED_METHODS, EXTENSIONS, RESOURCE_PRIORITY, belongs_to_leg};
pub(crate) use self::mask::{Mask, map_document_uris};
pub(crate) use self::protect::{Cargo, Cleared};
pub(crate) use self::reference::{Fetched, references};
use crate::config::Config;
use crate::media::{Media, Relay};
use crate::panics;
use crate::refusal::Refusal;
use crate::report::Record;
use crate::side::{Origin, PartnerName, SideId};

/// Takes one message across, or refuses it.
///
/// The stack is built in three lengths, since the compiler's work doubles with each layer of one.
pub(crate) fn cross(crossing: Crossing<'_>) -> Result<Cleared, Refusal> {
    let judge = ServiceBuilder::new()
        // Only a request that has been read can be known for an emergency.
        .layer(step(drain::drain))
        // A request for the gateway's own URI finds its way by what it is about.
        .layer(step(route::route))
        .layer(authorise())
        // What is refused spends none of the partner's allowance.
        .layer(admit())
        .layer(step(bound::bound))
        .service_fn(pass);
    let release = ServiceBuilder::new()
        // Before redaction, which would take away the names that it goes by.
        .layer(filter_rosters())
        .layer(redact())
        .layer(map_priority())
        // Only what is allowed takes ports.
        .layer(step(anchor::anchor))
        .layer(step(hide::hide))
        .layer(step(screen::screen))
        // Last before encryption, so that it sees all that the partner will.
        .layer(step(guard::guard))
        .service_fn(|guarded| ready(protect::protect(guarded)));
    // The layers change nothing but the message, so a panic in one costs that message alone.
    panics::contain(|| run(release, run(judge, read(crossing)?)?)).unwrap_or(Err(Refusal::Panic))
}

/// Whether a first request must be kept under overload. It goes only as far as is needed to tell.
pub(crate) fn is_urgent(crossing: Crossing<'_>) -> bool {
    panics::contain(|| read(crossing).is_ok_and(|classified| classified.is_urgent())).unwrap_or(false)
}

/// The first length of the stack.
fn read(crossing: Crossing<'_>) -> Result<Classified<'_>, Refusal> {
    panics::provoke("border", crossing.message.headers());
    let read = ServiceBuilder::new()
        // Keys are looked up among the sender's only, so the sender must be known first.
        .layer(step(identify::identify))
        .layer(step(open::open))
        // Policy must see the identities behind seals, not the seals.
        .layer(step(restore::restore))
        .layer(step(classify::classify))
        .service_fn(pass);
    run(read, crossing)
}

fn pass<T>(message: T) -> Ready<Result<T, Refusal>> {
    ready(Ok(message))
}

fn run<M, T>(stack: impl Service<M, Response = T, Error = Refusal>, message: M) -> Result<T, Refusal> {
    stack.oneshot(message).now_or_never().unwrap_or(Err(Refusal::Internal("a layer of the border waited")))
}

/// A message at the border, with all that the layers may know.
pub(crate) struct Crossing<'a> {
    pub(crate) config: &'a Config,
    pub(crate) now: Timestamp,
    pub(crate) is_draining: bool,
    pub(crate) message: Inbound<'a>,
    pub(crate) occasion: Occasion<'a>,
    /// The documents that the message gives by reference.
    pub(crate) fetched: &'a [Fetched],
    pub(crate) relay: Option<&'a Arc<Relay>>,
    /// The media that an offer or answer in the message follows on.
    pub(crate) media: &'a Media,
    /// What the layers find out, which is reported whether or not the message crosses.
    pub(crate) record: &'a mut Record,
}

/// The message as it arrived.
#[derive(Clone, Copy)]
pub(crate) enum Inbound<'a> {
    Request(&'a Request),
    Response(&'a Response),
}

/// What the message belongs to.
#[derive(Clone, Copy)]
pub(crate) enum Occasion<'a> {
    /// A request outside any dialog.
    First(&'a Origin),
    /// A response, or a request within a dialog, travelling in `direction`.
    Later { terms: &'a Arc<Terms>, direction: Direction, from_focus: bool },
}

/// What the first request settled, for its responses and for its dialog.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Terms {
    pub(crate) partner: PartnerName,
    /// Which way the first request went. Policy judges the whole dialog in this direction.
    pub(crate) direction: Direction,
    pub(crate) session: Session,
    /// The local user whose CSK protects the local leg; `None` for the local SPK.
    pub(crate) csk_user: Option<Identity>,
}

impl Terms {
    /// The side that receives what travels in `direction`.
    pub(crate) fn receiver(&self, direction: Direction) -> SideId {
        match direction {
            Direction::In => SideId::Local,
            Direction::Out => SideId::Partner(self.partner.clone()),
        }
    }
}

impl<'a> Inbound<'a> {
    fn headers(self) -> &'a Headers {
        match self {
            Self::Request(request) => &request.headers,
            Self::Response(response) => &response.headers,
        }
    }

    fn body(self) -> &'a Bytes {
        match self {
            Self::Request(request) => &request.body,
            Self::Response(response) => &response.body,
        }
    }

    /// The method of the request, or of the request that is answered.
    pub(crate) fn method(self) -> Method {
        match self {
            Self::Request(request) => request.method,
            Self::Response(response) => response.headers.cseq().map_or(Method::EXTENSION, |(_, method)| method),
        }
    }

    pub(crate) fn status(self) -> Option<Status> {
        match self {
            Self::Request(_) => None,
            Self::Response(response) => Some(response.status),
        }
    }
}

//! Who sent the request.

use hyper::body::Incoming;
use hyper::header::HeaderName;
use hyper::{HeaderMap, Request};
use mcptt_config::{Partner, SideId};
use mcptt_policy::Identity;
use mcptt_sip::{split_list, unquote};

use crate::context::{Arrival, Context};
use crate::refusal::Refusal;

/// A quoted URI, or several (TS 24.109 annex G).
pub(crate) const ASSERTED_IDENTITY: HeaderName = HeaderName::from_static("x-3gpp-asserted-identity");

/// A request whose sender is known.
pub(crate) struct Identified<'a> {
    pub(crate) context: Context<'a>,
    /// `None` for one of our own servers.
    pub(crate) sender: Option<&'a Partner>,
    /// The first that it asserts.
    pub(crate) identity: Option<Identity>,
    pub(crate) request: Request<Incoming>,
}

pub(crate) fn identify(Arrival { context, origin, request }: Arrival<'_>) -> Result<Identified<'_>, Refusal> {
    let (config, asserted) = (context.config, asserted(request.headers()));
    let identity = asserted.first().cloned();
    if *origin.first() == SideId::Local {
        return Ok(Identified { context, sender: None, identity, request });
    }
    let owns = |partner, identity: &Identity| identity.host().is_some_and(|host| config.may_speak_for(partner, host));
    let proven = config.partners.iter().filter(|partner| origin.proves(&partner.side.id));
    let mut fitting = proven.filter(|partner| asserted.iter().all(|identity| owns(partner, identity)));
    match (fitting.next(), fitting.next()) {
        (Some(partner), None) => {
            context.record.borrow_mut().partner = Some(partner.name.clone());
            Ok(Identified { context, sender: Some(partner), identity, request })
        }
        (None, _) => Err(Refusal::Identity("the asserted identity is not of the partner that the sender proved to be")),
        (Some(_), Some(_)) => Err(Refusal::Identity("address, certificate and identity fit several partners")),
    }
}

fn asserted(headers: &HeaderMap) -> Vec<Identity> {
    let values = headers.get_all(ASSERTED_IDENTITY).into_iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
    values.flat_map(|list| split_list(&list).map(|uri| Identity::new(&unquote(uri))).collect::<Vec<_>>()).collect()
}

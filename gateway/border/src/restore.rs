//! Finding the target behind a Request-URI, and the originals behind what the partner was given.

use mcptt_config::{Config, Partner, Psi, Purpose, SideId};
use mcptt_policy::{Direction, Sealed};
use mcptt_sip::header::EVENT;
use mcptt_sip::{Host, Method, Request, Uri, split_params};
use mcptt_xml::{BodyKind, Document};

use crate::crossing::{Inbound, Occasion};
use crate::diff::restore_subscription;
use crate::mask::{Mask, is_going_home, map_document_uris};
use crate::open::Opened;
use crate::refusal::Refusal;

/// A message in our own system's terms.
pub(crate) struct Restored<'a> {
    pub(crate) opened: Opened<'a>,
    /// For an initial request.
    pub(crate) target: Option<Target<'a>>,
}

/// What an initial request is addressed to.
pub(crate) enum Target<'a> {
    /// The gateway's own URI.
    Gateway,
    /// One of our functions.
    Psi(&'a Psi),
    /// A URI of the partner's.
    Foreign(&'a str),
    /// A session identity (4.5), on either side.
    Session { uri: String, sealed: Sealed },
}

pub(crate) fn restore(mut opened: Opened<'_>) -> Result<Restored<'_>, Refusal> {
    let (config, direction) = (opened.crossing.config, opened.direction);
    let target = match (opened.crossing.occasion, opened.crossing.message) {
        (Occasion::Initial(_), Inbound::Request(request)) => Some(target(&mut opened, request)?),
        _ => None,
    };
    if let Some(partner) = opened.partner.filter(|_| direction == Direction::In) {
        let is_request = opened.crossing.message.status().is_none();
        if is_request && opened.body.documents().iter().any(|(kind, body)| aims_inside(config, *kind, body)) {
            return Err(Refusal::Identity("the target is at a hidden host"));
        }
        let event = opened.crossing.message.headers().get(EVENT).map_or("", |event| split_params(event).0);
        if event.eq_ignore_ascii_case("xcap-diff") {
            opened.body.each_document(|kind, list| restore_subscription(config, kind, list));
        }
        let mask = Mask { config, partner, direction };
        opened.body.each_document(|_, document| map_document_uris(document, |uri| mask.restore_uri(uri)));
    }
    Ok(Restored { opened, target })
}

fn target<'a>(opened: &mut Opened<'a>, request: &'a Request) -> Result<Target<'a>, Refusal> {
    let config = opened.crossing.config;
    let uri = Uri::parse(&request.uri).ok_or(Refusal::UnknownTarget("the Request-URI is malformed"))?;
    if let Some(seal) = uri.user().and_then(|user| config.seals.open(&user)) {
        let is_senders = |partner: &&Partner| opened.partner.is_none_or(|sender| sender.name == partner.name);
        let partner =
            config.partner(&seal.partner).filter(is_senders).filter(|_| is_going_home(&seal, opened.direction));
        opened.partner = Some(partner.ok_or(Refusal::UnknownTarget("the sealed URI was made for another side"))?);
        return match seal.purpose {
            Purpose::Session(sealed) if may_address_session(request) => {
                Ok(Target::Session { uri: seal.original, sealed })
            }
            _ => Err(Refusal::UnknownTarget("the sealed URI is not for such a request")),
        };
    }
    if opened.direction == Direction::In {
        let gateway = || config.is_gateway(&uri).then_some(Target::Gateway);
        let target = config.psi_by_public(&uri).map(Target::Psi).or_else(gateway);
        return target.ok_or(Refusal::UnknownTarget("the Request-URI is no public PSI and no seal that opens"));
    }

    let by_domain = || match (uri.host()?, &request.uri) {
        (Host::Name(host), uri) => match &config.owner_of(host)?.id {
            SideId::Partner(name) => Some((config.partner(name)?, uri.as_str())),
            SideId::Local => None,
        },
        (Host::Ip(_), _) => None,
    };
    match config.partner_psi(&uri).or_else(by_domain) {
        Some((partner, uri)) => {
            opened.partner = Some(partner);
            Ok(Target::Foreign(uri))
        }
        None if config.is_gateway(&uri) => Ok(Target::Gateway),
        None => Err(Refusal::NoPartner("the Request-URI belongs to no partner")),
    }
}

/// A rejoin, a late entry or a redirected call; or a subscription to the session's participants.
fn may_address_session(request: &Request) -> bool {
    let is_conference = |event: &str| split_params(event).0.eq_ignore_ascii_case("conference");
    request.method == Method::INVITE
        || request.method == Method::SUBSCRIBE && request.headers.get(EVENT).is_some_and(is_conference)
}

/// Whether the body names a hidden host as the one to be reached. A partner can only have guessed it.
fn aims_inside(config: &Config, kind: BodyKind, document: &Document) -> bool {
    document.elements().any(|element| {
        let target = match (kind, element.local_name()) {
            (BodyKind::Info, "mcptt-request-uri") => Some(element.value()),
            (BodyKind::ResourceLists, "entry") => element.attribute("uri"),
            _ => None,
        };
        target.is_some_and(|uri| config.hidden.is_in(&*uri))
    })
}

//! Where the request goes: outwards to a partner's proxy, inwards to one of our services, and nowhere else.

use hyper::Request;
use hyper::body::Incoming;
use hyper::header::HOST;
use mcptt_config::{HttpHop, HttpService, Partner, Side};
use mcptt_policy::{Direction, Identity, NormalPath, normalise_path};
use mcptt_sip::Host;

use crate::context::Context;
use crate::identify::Identified;
use crate::refusal::Refusal;
use crate::report::METHODS;
use crate::screen::Screen;
use crate::upstream::Way;

/// A request whose way is known.
pub(crate) struct Routed<'a> {
    pub(crate) passage: Passage<'a>,
    pub(crate) request: Request<Incoming>,
}

/// What is settled about a request and its response.
pub(crate) struct Passage<'a> {
    pub(crate) context: Context<'a>,
    pub(crate) partner: &'a Partner,
    /// Of the request.
    pub(crate) direction: Direction,
    pub(crate) identity: Option<Identity>,
    pub(crate) hop: HttpHop,
    /// Ours, for a partner's request.
    pub(crate) service: Option<&'a HttpService>,
    /// For the Host header on the far side.
    pub(crate) host: String,
    pub(crate) path: NormalPath,
    pub(crate) query: Option<String>,
    pub(crate) screen: Screen<'a>,
}

pub(crate) fn route(Identified { context, sender, identity, request }: Identified<'_>) -> Result<Routed<'_>, Refusal> {
    if !METHODS.contains(request.method()) {
        return Err(Refusal::Method("GET, HEAD, PUT, POST, DELETE, OPTIONS"));
    }
    let (config, host) = (context.config, host(&request)?);
    let (partner, direction, hop, service, host) = match sender {
        Some(partner) => {
            let service = context.http.service(&host).ok_or(Refusal::Host("the host is no service's public name"))?;
            (partner, Direction::In, service.inside, Some(service), service.inside.address.to_string())
        }
        None => {
            let partner = config.owner_of(&host).and_then(|side| config.partner(side.id.partner()?));
            let partner = partner.ok_or(Refusal::Host("the host belongs to no partner"))?;
            context.record.borrow_mut().partner = Some(partner.name.clone());
            let hop = partner.http.next_hop.ok_or(Refusal::Host("the partner has no http_next_hop"))?;
            (partner, Direction::Out, hop, None, host)
        }
    };
    let (path, query) = (normalise_path(request.uri().path())?, request.uri().query().map(str::to_owned));
    let screen = Screen::new(context, partner, direction, &path);
    Ok(Routed {
        passage: Passage { context, partner, direction, identity, hop, service, host, path, query, screen },
        request,
    })
}

impl Passage<'_> {
    /// The side that the request goes to.
    pub(crate) fn receiver(&self) -> &Side {
        if self.direction == Direction::In { &self.context.config.local } else { &self.partner.side }
    }
}

/// The one host that the request line and the Host header name. The port plays no part.
fn host(request: &Request<Incoming>) -> Result<String, Refusal> {
    let in_line = request.uri().authority().map(|authority| authority.as_str());
    let in_headers = request.headers().get_all(HOST).into_iter().map(|value| value.to_str().unwrap_or(""));
    let mut hosts = in_line.into_iter().chain(in_headers).map(|authority| match Host::with_port(authority) {
        Some((host, _)) => Ok(host.to_string().to_ascii_lowercase()),
        None => Err(Refusal::Malformed("the host is malformed")),
    });
    let first = hosts.next().ok_or(Refusal::Malformed("the request names no host"))??;
    match hosts.all(|other| other.is_ok_and(|other| other == first)) {
        true => Ok(first),
        false => Err(Refusal::Malformed("the request names two hosts")),
    }
}

impl Passage<'_> {
    pub(crate) fn way(&self) -> Way<'_> {
        Way { config: self.context.config, http: self.context.http, side: self.receiver(), hop: self.hop }
    }
}

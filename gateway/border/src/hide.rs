//! Topology hiding (5.5.1, 6.8.2 step 3): the headers that cross, and the public or sealed form of each address.

use std::borrow::Cow;
use std::fmt::Write;

use mcptt_config::Purpose;
use mcptt_policy::Direction;
use mcptt_policy::layer::Permitted;
use mcptt_sip::header::{
    ALLOW, CONTACT, CONTENT_ID, FROM, P_ASSERTED_IDENTITY, REPLACES, SIP_ETAG, SIP_IF_MATCH, SUPPORTED, WARNING,
};
use mcptt_sip::sdp::{self, Sdp};
use mcptt_sip::{Address, Headers, Host, Method, Uri, split_list, split_params};
use mcptt_xml::{BodyKind, Document};

use crate::body::{Body, Payload};
use crate::crossing::Inbound;
use crate::diff::publish;
use crate::headers::{ALLOWED_METHODS, CHARGING_VECTOR, EXTENSIONS, RESOURCE_PRIORITY, crosses};
use crate::identify::asserted;
use crate::mask::{Mask, map_document_uris, map_uris};
use crate::refusal::Refusal;
use crate::route::{Ask, Routed};

/// A message as the receiver is meant to see it.
pub(crate) struct Masked<'a> {
    pub(crate) routed: Routed<'a>,
    pub(crate) headers: Headers,
    /// The URI for From, in an initial request.
    pub(crate) from: Option<String>,
    /// The reason phrase of a response.
    pub(crate) reason: Option<String>,
}

/// A 3xx with more Contacts than this is no real one, and each costs a seal.
const MAX_CONTACTS: usize = 16;

pub(crate) fn hide(permitted: Permitted<Routed<'_>>) -> Result<Masked<'_>, Refusal> {
    let mut routed = permitted.into_inner();
    let mask = Mask { config: routed.crossing.config, partner: routed.partner, direction: routed.direction };
    let received = routed.crossing.message.headers();
    let is_first = matches!(routed.ask, Ask::Initial { .. });

    let mut headers = match received.get(CONTACT) {
        Some(_) => Headers::with_capacity(12, 768),
        None => Headers::new(),
    };
    for contact in contacts(&routed, mask) {
        headers.push(CONTACT, contact);
    }
    let identity = (is_first || received.get(P_ASSERTED_IDENTITY).is_some()).then(|| identity(mask, received));
    if let Some(identity) = &identity {
        headers.add_with(P_ASSERTED_IDENTITY, format_args!("<{identity}>"));
    }
    for (name, value) in received.iter().filter(|(name, _)| crosses(name, &routed.partner.pass_headers)) {
        match header(mask, name, value) {
            Some(value) => headers.add(name, &value),
            None => routed.crossing.record.removed.add(name.to_ascii_lowercase()),
        }
    }

    if let Some(value) = &routed.gains.resource_priority {
        headers.set(RESOURCE_PRIORITY, value.as_str());
    }

    routed.body.each_document(|kind, document| {
        if kind == BodyKind::XcapDiff && mask.direction == Direction::Out {
            publish(mask, document, routed.crossing.now);
        }
        xml(mask, document);
    });
    if routed.direction == Direction::Out {
        hide_body(mask, &mut routed.body, &mut headers);
    }
    let reason = match routed.crossing.message {
        Inbound::Response(response) => Some(response.reason.clone()),
        Inbound::Request(_) => None,
    };
    Ok(Masked { routed, headers, from: identity.filter(|_| is_first), reason })
}

/// Only the address changes: feature tags such as `isfocus` stay.
fn contacts<'a>(routed: &'a Routed<'_>, mask: Mask<'a>) -> impl Iterator<Item = String> + 'a {
    let message = routed.crossing.message;
    let is_redirect = message.status().is_some_and(|status| status.is_redirect());
    let is_call = routed.terms.session.is_call();
    let uri = move |uri: Uri<'_>| {
        // No seal can be addressed by another method, so such a redirect must name something public.
        let is_public = is_redirect && message.method() != Method::INVITE;
        let public = is_public.then(|| public_form(mask, &uri)).flatten();
        // Our server may redirect the partner to the partner's own session.
        let returning = || {
            is_redirect.then(|| mask.restore_uri(uri.as_str())).flatten().filter(|_| mask.direction == Direction::Out)
        };
        public.or_else(returning).unwrap_or_else(|| {
            let purpose =
                if is_call || is_redirect { Purpose::Session(routed.terms.session.sealed()) } else { Purpose::Contact };
            mask.sealed_uri(purpose, uri.without_headers())
        })
    };
    let addresses = message.headers().list(CONTACT).filter_map(Address::parse);
    addresses.take(if is_redirect { MAX_CONTACTS } else { 1 }).map(move |contact| {
        let mut text = String::with_capacity(384);
        text.extend(["<", &uri(contact.uri), ">"]);
        // These two hold the address again (RFC 5627).
        let is_address = |name: &str| name.eq_ignore_ascii_case("pub-gruu") || name.eq_ignore_ascii_case("temp-gruu");
        for param in contact.params.iter().filter(|param| !is_address(param.name)) {
            let _ = write!(text, "{param}");
        }
        text
    })
}

/// The form in which the receiver can address a PSI of the sender's.
fn public_form(mask: Mask<'_>, uri: &Uri<'_>) -> Option<String> {
    match (mask.direction, uri.host()?) {
        (Direction::Out, _) => mask.config.psi_by_inside(uri).map(|psi| psi.public.clone()),
        (Direction::In, Host::Name(host)) => {
            let is_theirs = mask.config.owner_of(host).is_some_and(|side| side.id == mask.partner.side.id);
            // `maddr` would send our server to any address, past the gateway (RFC 3261 19.1.1).
            let is_aimed =
                |name| percent_encoding::percent_decode_str(name).decode_utf8_lossy().eq_ignore_ascii_case("maddr");
            (is_theirs && !uri.params().iter().any(|param| is_aimed(param.name)))
                .then(|| uri.without_headers().to_owned())
        }
        (Direction::In, Host::Ip(_)) => None,
    }
}

/// The one identity that is asserted on the far leg.
fn identity(mask: Mask<'_>, received: &Headers) -> String {
    let Mask { config, partner, direction } = mask;
    if direction == Direction::In {
        let own = asserted(received).find(|(_, host)| config.may_speak_for(partner, host));
        return own.map_or_else(|| format!("sip:{}", partner.side.domains[0].as_str()), |(uri, _)| uri.to_string());
    }
    let name = if received.get(P_ASSERTED_IDENTITY).is_some() { P_ASSERTED_IDENTITY } else { FROM };
    let psi = received.list(name).filter_map(Address::parse).find_map(|address| config.psi_by_inside(&address.uri));
    psi.map_or(&config.uri, |psi| &psi.public).clone()
}

/// An allowed header's value on the far leg, or `None` if nothing of it crosses.
fn header<'a>(mask: Mask<'_>, name: &str, value: &'a str) -> Option<Cow<'a, str>> {
    let is = |known: &str| name.eq_ignore_ascii_case(known);
    let join = |items: &mut dyn Iterator<Item = String>| items.reduce(|list, item| list + ", " + &item);
    let known = |tokens: &[&str]| {
        let is_known = |item: &&str| tokens.iter().any(|token| token.eq_ignore_ascii_case(item));
        Some(join(&mut split_list(value).filter(is_known).map(str::to_owned)).unwrap_or_default())
    };
    let changed = match mask.direction {
        _ if is(SUPPORTED) => known(&EXTENSIONS),
        _ if is(ALLOW) => known(&ALLOWED_METHODS),
        _ if is(WARNING) => {
            Some(join(&mut split_list(value).filter_map(|warning| with_agent(warning, &mask.config.host)))?)
        }
        _ if is(SIP_ETAG) || is(SIP_IF_MATCH) => mask.token(value),
        _ if is(CHARGING_VECTOR) => Some(charging_vector(mask, value)),
        // A partner may replace only a dialog that it was told of.
        Direction::In if is(REPLACES) => Some(mask.restore_replaces(value)?),
        Direction::Out if is(REPLACES) => Some(mask.replaces(value)),
        _ => map_uris(value, |uri| mask.uri(uri)),
    };
    Some(changed.map_or(value.into(), Cow::Owned))
}

/// RFC 7315 4.6. A charging ID that shows a hidden host is sealed, so that both systems' records still match. Any other
/// parameter that does, names a host or a network, for which the gateway stands.
fn charging_vector(mask: Mask<'_>, value: &str) -> String {
    let params = format!(";{value}");
    let mut rewritten = String::with_capacity(params.len());
    for param in split_params(&params).1.iter() {
        let is = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(param.name));
        let is_hidden = |value: &&str| mask.direction == Direction::Out && mask.config.hidden.is_in(value);
        let names_host = is(&["icid-generated-at", "related-icid-generated-at", "orig-ioi", "term-ioi"]);
        let new = match is(&["icid-value", "related-icid"]) {
            true => param.value.and_then(|id| mask.token(id)),
            false => param.value.filter(|_| names_host).filter(is_hidden).map(|_| mask.config.host.clone()),
        };
        rewritten.extend([if rewritten.is_empty() { "" } else { ";" }, param.name]);
        rewritten.extend(new.as_deref().or(param.value).into_iter().flat_map(|value| ["=", value]));
    }
    rewritten
}

fn with_agent(warning: &str, agent: &str) -> Option<String> {
    let (code, rest) = warning.split_once(' ')?;
    let text = &rest[rest.find('"')?..];
    Some(format!("{code} {agent} {text}"))
}

fn xml(mask: Mask<'_>, document: &mut Document) {
    let mut replaces = Vec::new();
    let mut tokens = Vec::new();
    // Nothing within either is visited, or nested ones would each get a seal of all that they hold.
    let mut pending = Vec::with_capacity(16);
    pending.push(document.root());
    while let Some(element) = pending.pop() {
        match element.local_name() {
            "replaces-header-value" => replaces.push((element.id(), mask.replaces(&element.value()))),
            "mcptt-access-token" if mask.direction == Direction::Out => tokens.push(element.id()),
            _ => pending.extend(element.children()),
        }
    }
    replaces.into_iter().for_each(|(id, value)| document.set_text(id, &value));
    tokens.into_iter().for_each(|id| document.remove(id));
    if mask.direction == Direction::Out {
        map_document_uris(document, |uri| mask.uri(uri));
    }
}

fn hide_body(mask: Mask<'_>, body: &mut Body, headers: &mut Headers) {
    let mut renamed = Vec::new();
    body.each(|part| {
        if let Some(id) = part.headers.get(CONTENT_ID).filter(|id| mask.config.hidden.is_in(id)) {
            let new = format!("renamed-{}@{}", renamed.len(), mask.config.host);
            renamed.push((mcptt_crypto::content_id(id).to_owned(), new.clone()));
            part.headers.set(CONTENT_ID, format!("<{new}>"));
        }
        if let Payload::Sdp(sdp) = &mut part.payload {
            hide_origin(mask, sdp);
        }
    });
    if !renamed.is_empty() {
        let follow = |_: &str, value: &str| follow_references(value, &renamed);
        headers.rewrite(follow);
        body.each(|part| part.headers.rewrite(follow));
    }
}

/// A reference is `cid:` with the ID percent-escaped (RFC 2392), or the ID in brackets, as in `start`.
fn follow_references(value: &str, renamed: &[(String, String)]) -> Option<String> {
    let mut changed = false;
    let mut followed = String::new();
    for piece in value.split_inclusive(['<', '>', '"', ';', ',', ' ', '=']) {
        let word = piece.trim_end_matches(['<', '>', '"', ';', ',', ' ', '=']);
        let id = mcptt_crypto::content_id(word);
        let plain = percent_encoding::percent_decode_str(id).decode_utf8_lossy();
        match renamed.iter().find(|(old, _)| *old == id || *old == plain) {
            Some((_, new)) => {
                changed = true;
                followed.push_str(&piece.replacen(id, new, 1));
            }
            None => followed.push_str(piece),
        }
    }
    changed.then_some(followed)
}

/// `o=` and `s=` must be there, so what is hidden in them is replaced. The session's ID and version stay.
fn hide_origin(mask: Mask<'_>, sdp: &mut Sdp) {
    let hidden = &mask.config.hidden;
    for line in sdp.session.lines.iter_mut().filter(|line| matches!(line.kind, 'o' | 's') && hidden.is_in(&line.value))
    {
        let fields: Vec<_> = line.value.split_ascii_whitespace().collect();
        let number =
            |at: usize| fields.get(at).copied().filter(|n| n.bytes().all(|o| o.is_ascii_digit())).unwrap_or("0");
        let address = match mask.config.border.listen.first().map(|own| own.address.ip()) {
            Some(address) if !hidden.covers(address) && !address.is_unspecified() => sdp::connection(address),
            _ => format!("IN IP4 {}", mask.config.host),
        };
        line.value = if line.kind == 's' { "-".to_owned() } else { format!("- {} {} {address}", number(1), number(2)) };
    }
}

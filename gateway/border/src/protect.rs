//! Encrypting and signing for the receiver (6.6.1.2, 6.6.1.3).

use std::sync::Arc;

use bytes::Bytes;
use mcptt_config::{Share, Side};
use mcptt_crypto::XmlKey;
use mcptt_policy::{Direction, Step};
use mcptt_sip::Headers;
use mcptt_sip::header::CONTENT_ID;
use mcptt_sip::mime::{BODY_HEADERS, Content, Entity};
use mcptt_xml::BodyKind;

use crate::body::{Body, Part, Payload, Xml};
use crate::guard::Guarded;
use crate::hide::Masked;
use crate::media::sdp::Media;
use crate::refusal::Refusal;
use crate::route::{Address, Ask, Gains, Place, Routed};
use crate::terms::Terms;

/// What has crossed the border, and may be put on the far leg.
pub struct Cleared {
    pub content: EndToEnd,
    pub terms: Arc<Terms>,
    /// The Request-URI and the URI for From of an initial request.
    pub first: Option<(Address, String)>,
    /// What a request within a dialog changes once it has its 2xx.
    pub step: Option<Arc<Step>>,
    /// What its offer or answer makes of the dialog's media.
    pub media: Option<Media>,
    pub place: Option<Place>,
    /// A request's share of its partner's open transactions.
    pub open: Option<Share>,
}

/// The end-to-end part of a message. Outside the border, only an empty one can be made.
#[derive(Clone, Debug, Default)]
pub struct EndToEnd {
    headers: Headers,
    body: Bytes,
    reason: Option<String>,
}

impl EndToEnd {
    pub fn load_request(self, request: &mut mcptt_sip::Request) {
        request.headers.append(self.headers);
        request.body = self.body;
    }

    pub fn load_response(self, response: &mut mcptt_sip::Response) {
        response.headers.append(self.headers);
        response.body = self.body;
        if let Some(reason) = self.reason {
            response.reason = reason;
        }
    }
}

pub(crate) fn protect(Guarded(masked): Guarded<'_>) -> Result<Cleared, Refusal> {
    let Masked { routed, mut headers, from, reason } = masked;
    let Routed { crossing, direction, partner, terms, mut body, ask, gains: Gains { place, open, media, .. } } = routed;
    let (receiver, holder) = match direction {
        Direction::Out => (&partner.side, None),
        Direction::In => (&crossing.config.local, terms.holder()),
    };
    let key = receiver.keys.current(holder, crossing.now).map(|key| &*key.sending);
    seal_body(&mut body, receiver, key, &crossing.config.host)?;

    let mut octets = Bytes::new();
    if let Some(part) = body.root {
        let (fields, written) = entity(part).write();
        // A part's other fields must not become the message's.
        headers.append_only(&fields, &BODY_HEADERS);
        octets = written;
    }
    let (first, step) = match ask {
        Ask::Initial { address, .. } => (Some(address).zip(from), None),
        Ask::Within(step) => (None, Some(step)),
        Ask::Nothing => (None, None),
    };
    Ok(Cleared { content: EndToEnd { headers, body: octets, reason }, terms, first, step, media, place, open })
}

/// Turns each XML part into its final octets, and adds the signatures over them.
fn seal_body(body: &mut Body, receiver: &Side, key: Option<&XmlKey>, host: &str) -> Result<(), Refusal> {
    let protection = receiver.protection;
    let mut taken = Vec::new();
    body.each(|part| taken.extend(part.headers.get(CONTENT_ID).map(|id| mcptt_crypto::content_id(id).to_owned())));
    let mut free_ids = (1..).map(|number| format!("xml-{number}@{host}")).filter(|id| !taken.contains(id));

    let (mut signed, mut lacks_key) = (Vec::new(), false);
    body.each(|part| {
        let Payload::Xml(Xml { kind, document, verbatim }) = &mut part.payload else { return };
        let octets = verbatim.take().unwrap_or_else(|| match key.filter(|_| protection.confidentiality) {
            Some(key) => mcptt_crypto::encrypt(document, *kind, key, protection.uri_base64).into(),
            None => {
                lacks_key |= protection.confidentiality && mcptt_crypto::needs_key(document, *kind);
                document.to_bytes().into()
            }
        });
        if protection.integrity {
            let id = part.headers.get(CONTENT_ID).map(mcptt_crypto::content_id).filter(|id| !id.is_empty());
            let id = format!("<{}>", id.map(str::to_owned).or_else(|| free_ids.next()).unwrap_or_default());
            part.headers.set(CONTENT_ID, id.as_str());
            signed.push((id, octets.clone()));
        }
        part.payload = Payload::Opaque(octets);
    });
    if lacks_key {
        return Err(Refusal::NoKey);
    }
    if !signed.is_empty() {
        let parts: Vec<_> =
            signed.iter().map(|(id, octets)| mcptt_crypto::Part { content_id: Some(id), octets }).collect();
        let signatures = mcptt_crypto::sign(&parts, key.ok_or(Refusal::NoKey)?);
        body.push(Part::new(BodyKind::Signatures.media_type(), Payload::Opaque(signatures.into())));
    }
    Ok(())
}

fn entity(Part { headers, payload }: Part) -> Entity {
    let content = match payload {
        Payload::Multipart(parts) => Content::Parts(parts.into_iter().map(entity).collect()),
        Payload::Sdp(sdp) => Content::Octets(sdp.to_bytes().into()),
        Payload::Opaque(octets) => Content::Octets(octets),
        // `seal_body` has left none; were there one, it must not leave unprotected.
        Payload::Xml(_) => Content::Octets(Bytes::new()),
    };
    Entity { headers, content }
}

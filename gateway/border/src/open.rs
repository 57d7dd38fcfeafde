//! Reading, verifying and decrypting the body (6.6.1.4).

use bytes::Bytes;
use mcptt_config::{Holder, Key, Partner, Receiving, Side, User};
use mcptt_crypto::{DecryptError, IntegrityError, KeyId};
use mcptt_policy::Direction;
use mcptt_sip::coding::is_encoded;
use mcptt_sip::header::{CONTENT_ID, CONTENT_TYPE};
use mcptt_sip::mime::{Content, Entity, media_type};
use mcptt_sip::sdp::{self, Sdp};
use mcptt_sip::{Fault, Headers, split_params, unquote};
use mcptt_xml::{BodyKind, Document};
use smallvec::SmallVec;

use crate::body::{Body, Part, Payload, Xml, is_read, must_be_decoded};
use crate::crossing::{Crossing, Occasion};
use crate::identify::Identified;
use crate::reference::{self, Fetched};
use crate::refusal::Refusal;

/// Encryption makes a short element twenty times as long. This many are more than a roster has, and take 30 MB.
const MAX_ELEMENTS: usize = 1 << 16;
/// About as many as 16 MiB hold once they are encrypted. In clear, four times as many would fit.
const MAX_URIS: usize = 1 << 17;

/// A message whose protection has been checked and removed.
pub(crate) struct Opened<'a> {
    pub(crate) crossing: Crossing<'a>,
    pub(crate) direction: Direction,
    pub(crate) partner: Option<&'a Partner>,
    pub(crate) body: Body,
    /// The CSK under which it came.
    pub(crate) csk: Option<&'a Key>,
}

impl<'a> Opened<'a> {
    pub(crate) fn user(&self) -> Option<&'a User> {
        self.csk?.user.as_ref()
    }
}

pub(crate) fn open(identified: Identified<'_>) -> Result<Opened<'_>, Refusal> {
    let Identified { crossing, direction, sender, partner } = identified;
    let holder = match crossing.occasion {
        Occasion::Subsequent { terms, direction: Direction::Out, .. } => terms.holder(),
        _ => None,
    };
    let (body, csk) = match open_as_anybody(&crossing, sender, holder) {
        Ok(opened) => opened,
        // Only a 2xx promises anything by its body. Any other response still says what it has to say without.
        Err(refusal) if crossing.message.status().is_some_and(|status| !status.is_success()) => {
            crossing.record.removed.add(format!("the protected parts ({refusal})"));
            (without_xml(&crossing).unwrap_or_default(), None)
        }
        Err(refusal) => return Err(refusal),
    };
    Ok(Opened { crossing, direction, partner, body, csk })
}

/// Where several users have a CSK with the ID that the message names, it is the one's whose key fits.
fn open_as_anybody<'a>(
    crossing: &Crossing<'a>,
    sender: &'a Side,
    holder: Option<Holder<'_>>,
) -> Result<(Body, Option<&'a Key>), Refusal> {
    let misfit = |outcome: &Result<_, Refusal>| match outcome {
        Err(Refusal::Integrity(IntegrityError::WrongMac(id)) | Refusal::Decryption(DecryptError::WrongTag(id))) => {
            Some(*id)
        }
        _ => None,
    };
    let first = open_body(crossing, sender, holder);
    let Some(id) = misfit(&first).filter(|_| holder.is_none()) else { return first };
    let others = sender.keys.with_id(id, crossing.now).skip(1).filter_map(|key| key.user.as_ref());
    let mut outcomes = others.map(|user| open_body(crossing, sender, Some(Holder::any_of(&user.identity))));
    outcomes.find(|outcome| misfit(outcome).is_none()).unwrap_or(first)
}

fn open_body<'a>(
    crossing: &Crossing<'a>,
    sender: &'a Side,
    holder: Option<Holder<'_>>,
) -> Result<(Body, Option<&'a Key>), Refusal> {
    let Some(entity) = read(crossing)? else { return Ok((Body::default(), None)) };
    let limits = &crossing.config.limits;
    let entity = reference::resolve(entity, crossing.fetched, &limits.sip)?;
    let leaves = entity.leaves();
    if leaves.iter().any(|(headers, _)| is_encoded(headers) && is_read(headers)) {
        return Err(Refusal::UnknownEncoding);
    }
    let length = leaves.iter().map(|(_, octets)| octets.len()).sum();
    let keys = Receiving { ring: &sender.keys, now: crossing.now, holder };
    // No specification says whether a part is signed before it is encoded or replaced by a reference, or after.
    let (signers, is_signed) = verify(&entity, &keys, limits.signatures).or_else(|refusal| {
        let as_sent = Entity::parse(crossing.message.headers(), crossing.message.body(), &limits.sip).ok().flatten();
        let as_sent = as_sent.filter(|as_sent| *as_sent != entity && is_shaped_like(as_sent, &entity));
        as_sent.and_then(|as_sent| verify(&as_sent, &keys, limits.signatures).ok()).ok_or(refusal)
    })?;
    let mut opener = Opener {
        keys,
        fetched: crossing.fetched,
        needs_signature: sender.protection.integrity,
        xml_depth: limits.xml_depth,
        used: signers.iter().flatten().copied().collect(),
        signers: signers.into_iter(),
        nodes: 0,
        has_encrypted: false,
        has_clear_sensitive: false,
    };
    let mut body = Body { root: opener.part(entity)?, length };
    if is_signed {
        body.unwrap_single();
    }
    if opener.nodes > MAX_ELEMENTS {
        check_growth(&body.documents())?;
    }
    // Peers differ in which elements they encrypt, so a mix passes (4.8, example 3).
    if sender.protection.confidentiality && opener.has_clear_sensitive && !opener.has_encrypted {
        return Err(Refusal::NotEncrypted);
    }

    let keys = opener.used.iter().filter_map(|id| sender.keys.find(*id, holder, crossing.now));
    let mut csks = keys.map(|key| &**key).filter(|key| key.user.is_some());
    let csk = csks.clone().next();
    let expected = holder.map(|holder| holder.user).or_else(|| Some(&csk?.user.as_ref()?.identity));
    if expected.is_some_and(|user| !csks.all(|key| key.is_of(user))) {
        return Err(Refusal::Identity("it is protected under the CSK of another user"));
    }
    Ok((body, csk))
}

/// Refuses a body that encryption would make too large, before policy and hiding spend memory on it.
fn check_growth(documents: &[(BodyKind, &Document)]) -> Result<(), mcptt_xml::Error> {
    let counts = documents.iter().map(|(kind, document)| mcptt_crypto::count_to_encrypt(document, *kind));
    match counts.fold((0, 0), |sum, count| (sum.0 + count.0, sum.1 + count.1)) {
        (elements, _) if elements > MAX_ELEMENTS => {
            Err(mcptt_xml::Error::TooMany { what: "elements to encrypt", limit: MAX_ELEMENTS })
        }
        (_, uris) if uris > MAX_URIS => Err(mcptt_xml::Error::TooMany { what: "URIs to encrypt", limit: MAX_URIS }),
        _ => Ok(()),
    }
}

fn read(crossing: &Crossing<'_>) -> Result<Option<Entity>, Refusal> {
    let Crossing { message, config, .. } = crossing;
    Ok(Entity::parse_decoding(message.headers(), message.body(), &config.limits.sip, must_be_decoded)?)
}

/// Whether each leaf of the one stands for the leaf at the same place in the other.
fn is_shaped_like(one: &Entity, other: &Entity) -> bool {
    match (&one.content, &other.content) {
        (Content::Octets(_), Content::Octets(_)) => holds_signatures(&one.headers) == holds_signatures(&other.headers),
        (Content::Parts(ones), Content::Parts(others)) => {
            ones.len() == others.len() && ones.iter().zip(others).all(|(one, other)| is_shaped_like(one, other))
        }
        _ => false,
    }
}

/// The key that signed each part other than the signatures, in order, and whether there are signatures at all.
fn verify(entity: &Entity, keys: &Receiving<'_>, limit: usize) -> Result<(Vec<Option<KeyId>>, bool), Refusal> {
    let (signatures, others): (Vec<_>, Vec<_>) = entity.leaves().into_iter().partition(|(h, _)| holds_signatures(h));
    let parts: Vec<_> = others
        .iter()
        .map(|(headers, octets)| mcptt_crypto::Part { content_id: headers.get(CONTENT_ID), octets })
        .collect();
    match signatures[..] {
        [(_, signatures)] => Ok((mcptt_crypto::verify(signatures, &parts, keys, limit)?, true)),
        [] => {
            let mut ids: Vec<_> =
                parts.iter().filter_map(|part| part.content_id.map(mcptt_crypto::content_id)).collect();
            ids.sort_unstable();
            if ids.windows(2).any(|pair| pair[0] == pair[1]) {
                return Err(Fault::Repeated("part with one Content-ID").into());
            }
            Ok((vec![None; parts.len()], false))
        }
        _ => Err(Refusal::Unsigned("there is more than one part with signatures")),
    }
}

struct Opener<'a> {
    keys: Receiving<'a>,
    fetched: &'a [Fetched],
    needs_signature: bool,
    xml_depth: usize,
    signers: std::vec::IntoIter<Option<KeyId>>,
    used: SmallVec<[KeyId; 4]>,
    /// Of all documents so far.
    nodes: usize,
    has_encrypted: bool,
    has_clear_sensitive: bool,
}

impl Opener<'_> {
    /// `None` for the signatures, which have done their work.
    fn part(&mut self, Entity { mut headers, content }: Entity) -> Result<Option<Part>, Refusal> {
        let payload = match content {
            Content::Parts(parts) => {
                let parts = parts.into_iter().filter_map(|part| self.part(part).transpose());
                let parts = parts.collect::<Result<Vec<_>, _>>()?;
                return Ok((!parts.is_empty()).then_some(Part { headers, payload: Payload::Multipart(parts) }));
            }
            Content::Octets(_) if holds_signatures(&headers) => return Ok(None),
            Content::Octets(octets) => {
                let signer = self.signers.next().flatten();
                match BodyKind::of_media_type(media_type(&headers)) {
                    Some(kind) => Payload::Xml(self.xml(&mut headers, octets, kind, signer)?),
                    None => other(&headers, octets)?,
                }
            }
        };
        Ok(Some(Part { headers, payload }))
    }

    fn xml(
        &mut self,
        headers: &mut Headers,
        octets: Bytes,
        kind: BodyKind,
        signer: Option<KeyId>,
    ) -> Result<Xml, Refusal> {
        // Like any document, one that we have fetched is protected by its transport.
        let needs_signature = self.needs_signature && !self.fetched.iter().any(|fetched| fetched.is(&octets));
        let check_signed = |kind: BodyKind| match signer {
            None if needs_signature && kind.must_be_signed() => Err(Refusal::Unsigned("an XML part is not signed")),
            _ => Ok(()),
        };
        check_signed(kind)?;
        let mut document = match Document::parse(&octets, self.xml_depth) {
            // The `charset` counts where the document itself does not say (RFC 7303 3.2).
            Err(mcptt_xml::Error::BadEncoding) if is_latin1(headers) => {
                Document::parse(octets.iter().copied().map(char::from).collect::<String>().as_bytes(), self.xml_depth)?
            }
            parsed => parsed?,
        };
        // A receiver may go by the root, and no signature covers the type.
        let by_root = BodyKind::of_root(document.root());
        check_signed(by_root)?;
        let kind = if kind == BodyKind::Other { by_root } else { kind };

        let is_foreign = |kind| matches!(kind, BodyKind::Other | BodyKind::KmsRedirect);
        if kind == BodyKind::KmsRedirect && is_foreign(by_root) {
            self.count(&document)?;
            return Ok(Xml { kind, document, verbatim: Some(octets) });
        }
        if document.nodes() > MAX_ELEMENTS {
            // What is too much already is not worth decrypting.
            check_growth(&[(kind, &document)])?;
        }
        let opened = mcptt_crypto::decrypt(&mut document, kind, &self.keys, signer)?;
        self.count(&document)?;
        self.has_encrypted |= !opened.keys.is_empty();
        self.has_clear_sensitive |= opened.clear_sensitive;
        let verbatim = (is_foreign(kind) && opened.keys.is_empty()).then_some(octets);
        self.used.extend(opened.keys);
        if verbatim.is_none() {
            declare_utf8(headers);
        }
        Ok(Xml { kind, document, verbatim })
    }

    /// The parts of a message together may take no more memory than one alone.
    fn count(&mut self, document: &Document) -> Result<(), mcptt_xml::Error> {
        self.nodes += document.nodes();
        mcptt_xml::check_nodes(self.nodes)
    }
}

fn other(headers: &Headers, octets: Bytes) -> Result<Payload, Refusal> {
    match media_type(headers) {
        _ if reference::is_reference(headers) => {
            Err(Refusal::Unreadable("a part by reference, but for XML in a NOTIFY"))
        }
        name if !name.eq_ignore_ascii_case(sdp::MEDIA_TYPE) => Ok(Payload::Opaque(octets)),
        _ => Ok(Payload::Sdp(Sdp::parse(&octets)?)),
    }
}

/// The body's parts that no key protects.
fn without_xml(crossing: &Crossing<'_>) -> Option<Body> {
    let mut body = Body::default();
    for (headers, octets) in read(crossing).ok()??.leaves() {
        if BodyKind::of_media_type(media_type(headers)).is_none() && !(is_encoded(headers) && is_read(headers)) {
            body.push(Part { headers: headers.clone(), payload: other(headers, octets.clone()).ok()? });
        }
    }
    Some(body)
}

/// Documents leave as UTF-8, and a `charset` would overrule that (RFC 7303 3.2).
pub(crate) fn declare_utf8(headers: &mut Headers) {
    let (essence, params) = split_params(headers.get(CONTENT_TYPE).unwrap_or(""));
    if params.iter().any(|p| p.name.eq_ignore_ascii_case("charset") && !is_utf8(p.value.unwrap_or(""))) {
        let others = params.iter().filter(|param| !param.name.eq_ignore_ascii_case("charset"));
        let content_type = format!("{essence}{}", others.map(|param| param.to_string()).collect::<String>());
        headers.set(CONTENT_TYPE, content_type);
    }
}

fn is_utf8(charset: &str) -> bool {
    unquote(charset).eq_ignore_ascii_case("utf-8")
}

fn is_latin1(headers: &Headers) -> bool {
    let charset = split_params(headers.get(CONTENT_TYPE).unwrap_or("")).1.get("charset");
    charset.is_some_and(|name| unquote(name).eq_ignore_ascii_case("iso-8859-1"))
}

fn holds_signatures(headers: &Headers) -> bool {
    BodyKind::of_media_type(media_type(headers)) == Some(BodyKind::Signatures)
}

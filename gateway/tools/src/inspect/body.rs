//! Verifying and decrypting one message's parts, as the border does, but going on after a fault.

use std::iter::successors;

use bytes::Bytes;
use mcptt_config::Side;
use mcptt_crypto::{DecryptError, IntegrityError, KeyId, Keys, Part, UriBase64};
use mcptt_sip::header::CONTENT_ID;
use mcptt_sip::mime::{Entity, media_type};
use mcptt_sip::{Headers, Message};
use mcptt_xml::{BodyKind, Document, Element};

use super::keys::Inspector;
use super::search::{Case, Stop};
use super::way::{Way, sender_host};
use crate::report::{Line, Report};

/// The most decrypted fields of one part that are shown.
const MAX_FIELDS: usize = 40;
const PEER: &str = "no setting helps; the peer must change";

type Leaf<'a> = (&'a Headers, &'a Bytes);

struct Examination<'a> {
    case: Case<'a>,
    report: Report,
    /// The side whose key has fitted.
    side: Option<&'a str>,
    has_unsigned: bool,
    has_encrypted: bool,
    has_clear: bool,
    alphabet: Option<UriBase64>,
}

pub(super) fn examine(inspector: &Inspector<'_>, message: &Message, way: &Way) -> Report {
    let entity = match Entity::parse_decoding(message.headers(), message.body(), &inspector.limits(), |_| true) {
        Ok(Some(entity)) => entity,
        Ok(None) => return Report::default(),
        Err(fault) => return Report::of(Line::fault(fault, PEER)),
    };
    let mut examination = Examination {
        case: Case { inspector, message, way },
        report: Report::default(),
        side: None,
        has_unsigned: false,
        has_encrypted: false,
        has_clear: false,
        alphabet: None,
    };
    let holds_signatures = |(headers, _): &Leaf<'_>| kind_of(headers) == Some(BodyKind::Signatures);
    let (signatures, parts): (Vec<_>, Vec<_>) = entity.leaves().into_iter().partition(holds_signatures);
    let signers = match signatures[..] {
        [] => Some(vec![None; parts.len()]),
        [(_, signatures)] => examination.signatures(signatures, &parts),
        _ => examination.fail(Line::fault("there is more than one part with signatures", PEER)),
    };
    for (index, (headers, octets)) in parts.into_iter().enumerate() {
        if let Some(kind) = kind_of(headers) {
            examination.xml(media_type(headers), kind, octets, signers.as_ref().map(|signers| signers[index]));
        }
    }
    examination.settings();
    examination.report
}

impl<'a> Examination<'a> {
    fn fail<T>(&mut self, line: Line) -> Option<T> {
        self.report.add(line);
        None
    }

    /// Reports the keys under which `attempt` succeeds, or why it does not. `proven` is known to be the sender's.
    fn open<T>(
        &mut self,
        verb: &str,
        proven: Option<KeyId>,
        attempt: impl Fn(&dyn Keys) -> Result<T, Stop>,
    ) -> Option<T> {
        let (fits, outcome) = self.case.search(attempt);
        for fit in &fits {
            self.side = Some(&fit.held.side);
            let differences = self.case.differences(fit);
            if outcome.is_ok() {
                let only = if differences.is_empty() { "" } else { " only" };
                self.report.add(Line::Fact(format!("{verb}{only} under {}", fit.describe())));
            }
            differences.into_iter().for_each(|line| self.report.add(line));
        }
        match outcome {
            Ok(opened) => Some(opened),
            Err(Stop::Unreadable(line) | Stop::Beyond(line)) => self.fail(line),
            Err(Stop::Needs(named)) if named.is_none() || named != proven => self.fail(self.case.no_fit(named)),
            Err(Stop::Needs(_) | Stop::Misfit(_)) => {
                self.fail(Line::fault("the key is right, but content does not decrypt under it", PEER))
            }
        }
    }

    /// The key that signed each part.
    fn signatures(&mut self, signatures: &[u8], leaves: &[Leaf<'_>]) -> Option<Vec<Option<KeyId>>> {
        let most = self.case.inspector.config.map_or(32, |config| config.limits.signatures);
        let parts: Vec<_> =
            leaves.iter().map(|(headers, octets)| Part { content_id: headers.get(CONTENT_ID), octets }).collect();
        let verify = |parts: &[Part<'_>], keys: &dyn Keys| mcptt_crypto::verify(signatures, parts, keys, most);
        self.open("the signatures verify", None, |keys| {
            verify(&parts, keys).map_err(|error| match error {
                IntegrityError::UnknownKey(id) => Stop::Needs(Some(id)),
                IntegrityError::NoKey => Stop::Needs(None),
                IntegrityError::WrongMac(id) => {
                    mcptt_crypto::misnamed_form(signatures, keys).map_or(Stop::Misfit(id), |form| {
                        let what = format!(
                            "the key is right, but the signature is over {form}, which \
                             is not what its CanonicalizationMethod says"
                        );
                        Stop::Beyond(Line::fault(what, PEER))
                    })
                }
                IntegrityError::WrongDigest { part } => {
                    let name = media_type(leaves[part].0);
                    let fits = |octets: &[u8]| {
                        let mut parts = parts.clone();
                        parts[part].octets = octets;
                        verify(&parts, keys) != Err(error)
                    };
                    Stop::Beyond(changed(name, parts[part].octets, fits))
                }
                IntegrityError::NoSuchPart | IntegrityError::SignedTwice { .. } => {
                    Stop::Beyond(Line::fault(error, PEER))
                }
                IntegrityError::TooManySignatures { .. } => {
                    Stop::Unreadable(Line::fault(error, "raise `limits.signatures`"))
                }
                _ => Stop::Unreadable(Line::fault(error, PEER)),
            })
        })
    }

    /// `signer` is `None` where the signatures have failed.
    fn xml(&mut self, name: &str, kind: BodyKind, octets: &[u8], signer: Option<Option<KeyId>>) {
        let signed = signer.map_or("not verified", |signer| if signer.is_some() { "signed" } else { "not signed" });
        self.report.add(Line::Fact(format!("{name}: {signed}")));
        let depth = self.case.inspector.config.map_or(64, |config| config.limits.xml_depth);
        let parse = || Document::parse(octets, depth).map_err(|error| Line::fault(error, PEER));
        let sealed = match parse() {
            Ok(document) => document,
            Err(line) => return self.report.add(line),
        };
        let kind = if kind == BodyKind::Other { BodyKind::of_root(sealed.root()) } else { kind };
        self.has_unsigned |= signer == Some(None) && kind.must_be_signed();
        self.alphabet = self.alphabet.or(mcptt_crypto::uri_alphabet(&sealed));
        if kind == BodyKind::KmsRedirect {
            return;
        }
        let opened = self.open("  decrypts", signer.flatten(), |keys| {
            let mut document = parse().map_err(Stop::Unreadable)?;
            match mcptt_crypto::decrypt(&mut document, kind, keys, signer.flatten()) {
                Ok(opened) => Ok((document, opened)),
                Err(DecryptError::UnknownKey(id)) => Err(Stop::Needs(Some(id))),
                Err(DecryptError::NoKey) => Err(Stop::Needs(None)),
                Err(DecryptError::WrongTag(id)) => Err(Stop::Misfit(id)),
                Err(error) => Err(Stop::Unreadable(Line::fault(error, PEER))),
            }
        });
        self.has_encrypted |= opened.as_ref().is_none_or(|(_, opened)| !opened.keys.is_empty());
        let Some((document, opened)) = opened else { return };
        self.has_clear |= opened.clear_sensitive;
        if opened.clear_sensitive {
            self.report.add(Line::Fact("  has sensitive fields in clear".into()));
        }
        let mut fields = document.elements().flat_map(decrypted_fields);
        fields.by_ref().take(MAX_FIELDS).for_each(|field| self.report.add(Line::Fact(format!("  {field}"))));
        if let more @ 1.. = fields.count() {
            self.report.add(Line::Fact(format!("  and {more} more")));
        }
    }

    /// Holds what the peer does against what its side's settings demand.
    fn settings(&mut self) {
        if self.case.way.is_sent == Some(true) {
            return;
        }
        let side = self.sender();
        let table = side.map_or("the peer's side".into(), |side| match side.id.partner() {
            Some(name) => format!("[partner.{name}]"),
            None => "[local]".into(),
        });
        let configured = side.map_or(UriBase64::UrlSafe, |side| side.protection.uri_base64);
        if let Some(alphabet) = self.alphabet.filter(|alphabet| *alphabet != configured) {
            let name = if alphabet == UriBase64::Standard { "standard" } else { "url-safe" };
            self.report.add(Line::Note(format!(
                "its URIs are in {name} base64; if the peer reads no other, set `uri_base64 = \"{name}\"` in {table}"
            )));
        }
        let (is_clear, is_unsigned) = (self.has_clear && !self.has_encrypted, self.has_unsigned);
        let Some(Side { protection, .. }) = side else {
            if is_clear || is_unsigned {
                let note = "this passes only if the side's `protection` allows it; give -c and --from to check that";
                self.report.add(Line::Note(note.into()));
            }
            return;
        };
        let what = match (is_clear && protection.confidentiality, is_unsigned && protection.integrity) {
            (true, true) => "neither encrypts nor signs",
            (true, false) => "does not encrypt",
            (false, true) => "does not sign",
            (false, false) => return,
        };
        let kept = [
            ("confidentiality", protection.confidentiality && !is_clear),
            ("integrity", protection.integrity && !is_unsigned),
            ("floor-control", protection.floor_control),
        ];
        let kept: Vec<_> = kept.into_iter().filter_map(|(name, is_kept)| is_kept.then_some(name)).collect();
        let remedy = format!("the peer must switch that on; to do without, set `protection = {kept:?}` in {table}");
        self.report.add(Line::fault(format!("the peer {what}"), remedy));
    }

    /// By its address, or else its key, or else its domain.
    fn sender(&self) -> Option<&'a Side> {
        let (config, way) = (self.case.inspector.config?, self.case.way);
        let name = if let [only] = &way.sides[..] { Some(only.as_str()) } else { self.side };
        match name {
            Some(name) => config.sides().find(|side| side.id.as_str() == name),
            None => config.owner_of(&sender_host(self.case.message)?).filter(|side| way.admits(side.id.as_str())),
        }
    }
}

fn kind_of(headers: &Headers) -> Option<BodyKind> {
    BodyKind::of_media_type(media_type(headers))
}

/// The fault of a part whose digest is wrong. `fits` says whether other octets are the signed ones.
fn changed(name: &str, octets: &[u8], fits: impl Fn(&[u8]) -> bool) -> Line {
    let lines: Vec<_> = octets.split(|&octet| octet == b'\n').map(|l| l.strip_suffix(b"\r").unwrap_or(l)).collect();
    let others =
        [lines.join(&b"\n"[..]), lines.join(&b"\r\n"[..]), octets.trim_ascii().into(), [octets, b"\r\n"].concat()];
    if others.iter().any(|other| fits(other)) {
        let what = format!("the key is right, but {name} was signed with other line ends");
        return Line::fault(what, "if the message was copied as text, capture it; otherwise the peer must change");
    }
    let remedy = "stop whatever rewrites bodies on the way; if nothing does, the peer must change, \
                  and digest the part's octets as they are sent";
    Line::fault(format!("the key is right, but {name} has changed since it was signed"), remedy)
}

/// `name = value` for what was encrypted in this element itself. No credential is shown, however it is wrapped.
fn decrypted_fields(element: Element<'_>) -> Vec<String> {
    let lineage = || successors(Some(element), |element| element.parent());
    let is_credential = |name: &str| {
        let name = name.to_ascii_lowercase();
        ["token", "key", "secret", "password"].iter().any(|word| name.contains(word))
    };
    let field = |name: String, value: &str| {
        let is_withheld = is_credential(&name) || lineage().any(|element| is_credential(element.local_name()));
        format!("{name} = {}", if is_withheld { "(not shown)" } else { value })
    };
    let encrypted = lineage().find(|element| element.is_secret());
    let attributes = element.attributes().filter(|attribute| attribute.is_secret());
    let mut fields: Vec<_> = attributes
        .map(|attribute| field(format!("{}@{}", element.local_name(), attribute.local_name()), &attribute.value()))
        .collect();
    if let Some(encrypted) = encrypted.filter(|_| !element.text().trim().is_empty()) {
        fields.push(field(encrypted.local_name().to_owned(), element.text().trim()));
    }
    fields
}

//! The forms that values take on the other side of the border, and the way back from them.

use mcptt_config::{Config, Owner, Partner, Purpose, Seal};
use mcptt_policy::Direction;
use mcptt_sip::Uri;
use mcptt_xml::Document;

/// Masks and unmasks for what travels between us and one partner, in one direction.
#[derive(Clone, Copy)]
pub struct Mask<'a> {
    pub config: &'a Config,
    pub partner: &'a Partner,
    pub direction: Direction,
}

impl Mask<'_> {
    /// A URI at the gateway that stands for `original`.
    pub(crate) fn sealed_uri(&self, purpose: Purpose, original: &str) -> String {
        ["sip:", &self.seal(purpose, original), "@", self.host(), ";gr"].concat()
    }

    /// A URI on the other side, if that is another. What the receiver once gave goes back as it was.
    ///
    /// Not so a partner's URI that looks hidden, as when both systems use 10.0.0.0/8: the guard would stop the message.
    pub(crate) fn uri(&self, text: &str) -> Option<String> {
        let restored = self.restore_uri(text);
        match self.direction {
            Direction::In => restored,
            Direction::Out => restored.filter(|uri| !self.config.hidden.is_in(uri)).or_else(|| self.hide_uri(text)),
        }
    }

    /// The public or sealed form of a URI with a hidden host; `None` for any other.
    ///
    /// Parameters such as `method` stay readable, and every spelling of one identity gets one seal.
    pub fn hide_uri(&self, text: &str) -> Option<String> {
        let hidden = &self.config.hidden;
        let uri = Uri::parse(text)?;
        if let Some(psi) = self.config.psi_by_inside(&uri) {
            return Some(psi.public.clone());
        }
        if !hidden.is_in(text) {
            return None;
        }
        let (bare, rest) = split_at_parameters(text);
        Some(match uri.is_sip() && !hidden.is_in(rest) {
            true => format!("sip:{}@{}{rest}", self.seal(Purpose::Uri, bare), self.host()),
            false => format!("sip:{}@{}", self.seal(Purpose::Uri, text), self.host()),
        })
    }

    /// The original of a URI that was given to the sender in public or sealed form.
    pub fn restore_uri(&self, text: &str) -> Option<String> {
        let uri = Uri::parse(text)?;
        if let Some(psi) = self.config.psi_by_public(&uri).filter(|_| self.direction == Direction::In) {
            return Some(psi.inside.clone());
        }
        let seal = self.open(&uri.user()?)?;
        match seal.purpose {
            Purpose::Uri => Some(seal.original + split_at_parameters(text).1),
            Purpose::Session(_) | Purpose::Contact => Some(seal.original),
            Purpose::Replaces | Purpose::EntityTag => None,
        }
    }

    /// A Replaces value (RFC 3891) on the other side: the original if it is going home, or else a seal.
    ///
    /// Both sides' values are sealed, since a value that looks foreign could not be told from one of our own.
    pub(crate) fn replaces(&self, value: &str) -> String {
        self.restore_replaces(value).unwrap_or_else(|| {
            format!("{}@{};to-tag=0;from-tag=0", self.seal(Purpose::Replaces, value.trim()), self.host())
        })
    }

    pub(crate) fn restore_replaces(&self, value: &str) -> Option<String> {
        let seal = self.open(value.trim().split('@').next()?)?;
        (seal.purpose == Purpose::Replaces).then_some(seal.original)
    }

    /// A value that is only ever compared, such as an entity tag (RFC 3903), on the other side, if that is another.
    pub(crate) fn token(&self, tag: &str) -> Option<String> {
        match self.direction {
            Direction::In => self.open(tag).filter(|seal| seal.purpose == Purpose::EntityTag).map(|seal| seal.original),
            Direction::Out => self.config.hidden.is_in(tag).then(|| self.seal(Purpose::EntityTag, tag)),
        }
    }

    fn seal(&self, purpose: Purpose, original: &str) -> String {
        let owner = if self.direction == Direction::Out { Owner::Local } else { Owner::Partner };
        self.config.seals.seal(&Seal { partner: self.partner.name.clone(), owner, purpose, original: original.into() })
    }

    /// Opens a seal that is on its way back to its owner.
    fn open(&self, text: &str) -> Option<Seal> {
        self.config
            .seals
            .open(text)
            .filter(|seal| seal.partner == self.partner.name && is_going_home(seal, self.direction))
    }

    fn host(&self) -> &str {
        let receiver = if self.direction == Direction::Out { &self.partner.side } else { &self.config.local };
        self.config.sealed_host(receiver)
    }
}

pub(crate) fn is_going_home(seal: &Seal, direction: Direction) -> bool {
    (seal.owner == Owner::Local) == (direction == Direction::In)
}

/// `text` with each URI in it replaced by what `change` gives; `None` if nothing changes.
pub(crate) fn map_uris(text: &str, mut change: impl FnMut(&str) -> Option<String>) -> Option<String> {
    const SCHEMES: [&str; 5] = ["sip", "sips", "pres", "http", "https"];
    let (mut mapped, mut copied, mut searched) = (String::new(), 0, 0);
    for colon in memchr::memchr_iter(b':', text.as_bytes()) {
        if colon < searched {
            continue;
        }
        let letters = text.as_bytes()[searched..colon].iter().rev().take(6).take_while(|o| o.is_ascii_alphabetic());
        let start = colon - letters.count();
        if !SCHEMES.iter().any(|scheme| scheme.eq_ignore_ascii_case(&text[start..colon])) {
            continue;
        }
        // An apostrophe may stand in a user part, but ends a URI that one has opened, as in an XPath.
        let opener = text[..start].chars().next_back().filter(|opener| *opener == '\'');
        let ends = |next: char| next.is_whitespace() || matches!(next, '"' | '<' | '>') || Some(next) == opener;
        searched = text[colon..].find(ends).map_or(text.len(), |length| colon + length);
        if let Some(changed) = change(&text[start..searched]) {
            mapped.extend([&text[copied..start], &changed]);
            copied = searched;
        }
    }
    (copied > 0).then(|| mapped + &text[copied..])
}

/// Does [`map_uris`] on every attribute value and on the text of every element that has no children.
pub fn map_document_uris(document: &mut Document, mut change: impl FnMut(&str) -> Option<String>) {
    let mut edits = Vec::new();
    for element in document.elements() {
        for attribute in element.attributes() {
            let mapped = map_uris(&attribute.value(), &mut change);
            edits.extend(mapped.map(|value| (element.id(), Some(attribute.qualified_name().to_owned()), value)));
        }
        if element.children().next().is_none() {
            edits.extend(map_uris(&element.text(), &mut change).map(|text| (element.id(), None, text)));
        }
    }
    for (id, attribute, value) in edits {
        match attribute {
            Some(name) => document.set_attribute(id, &name, &value),
            None => document.set_text(id, &value),
        }
    }
}

/// Splits a SIP URI before its parameters and headers.
fn split_at_parameters(uri: &str) -> (&str, &str) {
    let host = uri.find('@').unwrap_or(0);
    uri.split_at(uri[host..].find([';', '?']).map_or(uri.len(), |length| host + length))
}

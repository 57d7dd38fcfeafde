//! The last look at all that a partner is about to receive.
//!
//! Hiding deals with the places where an address is expected. The guard searches everywhere, removes what the call
//! can do without, and stops the message for anything else. What SIP makes the leg echo from the partner never comes
//! through here, since both systems may use the same private addresses.

use std::collections::HashSet;
use std::net::IpAddr;

use mcptt_config::{Config, Hidden};
use mcptt_policy::Direction;
use mcptt_sip::header::CONTENT_TYPE;
use mcptt_sip::sdp::{Line, Sdp};
use mcptt_sip::{Headers, Method, split_list, split_params};
use mcptt_xml::{Document, Element};

use crate::body::{Body, Part, Payload, Xml, content};
use crate::headers::is_essential;
use crate::hide::Masked;
use crate::record::Record;
use crate::refusal::Refusal;
use crate::route::Ask;
use crate::screen::Screened;

/// A message in which nothing hidden is left.
pub(crate) struct Guarded<'a>(pub(crate) Masked<'a>);

/// Elements that describe and decide nothing (F.1.3, RFC 3863, RFC 4575, RFC 4826).
const DESCRIPTIVE: [&str; 14] = [
    "mc-org",
    "display-name",
    "display-text",
    "subject",
    "free-text",
    "keywords",
    "note",
    "adhoc-additional-information",
    "call-info",
    "host-info",
    "conf-uris",
    "service-uris",
    "src-id",
    "contact",
];

pub(crate) fn guard(Screened(mut masked): Screened<'_>) -> Result<Guarded<'_>, Refusal> {
    let Masked { routed, headers, reason, .. } = &mut masked;
    let (config, message) = (routed.crossing.config, routed.crossing.message);
    if routed.direction == Direction::In {
        return Ok(Guarded(masked));
    }

    let mut guard = Guard { config, hidden: &config.hidden, record: routed.crossing.record };
    if let Ask::Initial { address, .. } = &routed.ask
        && !address.is_session
        && config.hidden.is_in(&address.uri)
    {
        return Err(Refusal::Leak("the Request-URI".into()));
    }
    if let Some(status) = message.status().filter(|_| reason.as_ref().is_some_and(|text| config.hidden.is_in(text))) {
        guard.record.removed.add("the reason phrase".into());
        *reason = Some(status.phrase().to_owned());
    }
    guard.headers(headers)?;
    match guard.body(&mut routed.body) {
        Err(_) if message.method() == Method::BYE => {
            guard.record.removed.add("the body".into());
            routed.body = Body::default();
        }
        outcome => outcome?,
    }
    Ok(Guarded(masked))
}

struct Guard<'a> {
    config: &'a Config,
    hidden: &'a Hidden,
    record: &'a mut Record,
}

impl Guard<'_> {
    /// Takes out the parameter or list item at fault, and the whole header only if nothing else is left.
    fn headers(&mut self, headers: &mut Headers) -> Result<(), Refusal> {
        let hidden = self.hidden;
        if !headers.iter().any(|(name, value)| hidden.is_in(value) || hidden.is_in(name)) {
            return Ok(());
        }
        let mut kept = Headers::new();
        for (name, value) in headers.iter() {
            if hidden.is_in(name) {
                self.record.removed.add("a header with a hidden name".into());
                continue;
            }
            if !hidden.is_in(value) {
                kept.push(name, value);
                continue;
            }
            match self.cleaned(value) {
                Some(value) => kept.push(name, value),
                None if is_essential(name) => return Err(Refusal::Leak(name.to_ascii_lowercase())),
                None => {}
            }
            self.record.removed.add(name.to_ascii_lowercase());
        }
        *headers = kept;
        Ok(())
    }

    fn cleaned(&self, value: &str) -> Option<String> {
        let items = split_list(value).filter_map(|item| {
            // The parameters of an address start after its bracket.
            let (address, rest) = item.split_at(if item.starts_with('<') { item.find('>').unwrap_or(0) } else { 0 });
            let (first, params) = split_params(rest);
            let params = params.iter().map(|param| param.to_string()).filter(|param| !self.hidden.is_in(param));
            Some(format!("{address}{first}{}", params.collect::<String>())).filter(|item| !self.hidden.is_in(item))
        });
        items.reduce(|list, item| list + ", " + &item)
    }

    fn body(&mut self, body: &mut Body) -> Result<(), Refusal> {
        let mut outcome = Ok(());
        body.retain(|part| {
            self.part(part).unwrap_or_else(|leak| {
                outcome = Err(leak);
                true
            })
        });
        outcome
    }

    /// Whether the part stays.
    fn part(&mut self, part: &mut Part) -> Result<bool, Refusal> {
        let is_clean = match &mut part.payload {
            Payload::Multipart(_) => {
                // It gets a fresh boundary when it is written.
                let (essence, params) = split_params(part.headers.get(CONTENT_TYPE).unwrap_or(""));
                let others = params.iter().filter(|param| !param.name.eq_ignore_ascii_case("boundary"));
                let content_type = essence.to_owned() + &others.map(|param| param.to_string()).collect::<String>();
                part.headers.set(CONTENT_TYPE, content_type);
                return self.headers(&mut part.headers).map(|()| true);
            }
            Payload::Sdp(sdp) => return self.sdp(sdp).and_then(|()| self.headers(&mut part.headers)).map(|()| true),
            Payload::Xml(Xml { document, verbatim: None, .. }) => {
                return self.xml(document).and_then(|()| self.headers(&mut part.headers)).map(|()| true);
            }
            Payload::Xml(Xml { document, verbatim: Some(octets), .. }) => {
                !self.hidden.is_in(octets) && document.elements().all(|element| self.is_harmless(element))
            }
            // What cannot be searched does not cross.
            Payload::Opaque(octets) => content(&part.headers, octets).is_some_and(|plain| !self.hidden.is_in(plain)),
        };
        let stays = is_clean && self.headers(&mut part.headers).is_ok();
        if !stays {
            self.record.removed.add("a part of unknown type".into());
        }
        Ok(stays)
    }

    fn is_harmless(&self, element: Element<'_>) -> bool {
        element.local_name() != "mcptt-access-token"
            && !shows(self.hidden, element)
            && element.declarations().all(|(_, uri)| !self.hidden.is_in(&*uri))
            && element.attributes().all(|attribute| !self.hidden.is_in(&*attribute.value()))
    }

    fn sdp(&mut self, sdp: &mut Sdp) -> Result<(), Refusal> {
        let (config, hidden) = (self.config, self.hidden);
        let leaks = |line: &Line| hidden.is_in(&line.value) && !(config.show_media_addresses && is_media_address(line));
        for section in sdp.sections_mut() {
            if let Some(line) = section.lines.iter().find(|line| "vosctm".contains(line.kind) && leaks(line)) {
                return Err(Refusal::Leak(format!("SDP {}=", line.kind)));
            }
            for line in section.lines.extract_if(.., |line| leaks(line)) {
                self.record.removed.add(format!("SDP {}=", line.kind));
            }
        }
        Ok(())
    }

    fn xml(&mut self, document: &mut Document) -> Result<(), Refusal> {
        guard_document(self.hidden, document, |field| self.record.removed.add(field))
    }
}

/// Whether a line gives an address for media, in any spelling, and nothing else.
fn is_media_address(line: &Line) -> bool {
    let connection = match line.attribute() {
        Some(("rtcp", value)) => value.trim_start_matches(|digit: char| digit.is_ascii_digit()),
        _ if line.kind == 'c' => &line.value,
        _ => return false,
    };
    let words: Vec<_> = connection.split_ascii_whitespace().take(4).collect();
    matches!(words[..], ["IN", "IP4" | "IP6", address] if address.trim_matches(['[', ']']).parse::<IpAddr>().is_ok())
}

/// Searches a document as its reader will see it: with references resolved, and CDATA and comments out of the way.
pub fn guard_document(
    hidden: &Hidden,
    document: &mut Document,
    mut removed: impl FnMut(String),
) -> Result<(), Refusal> {
    if document.asides().any(|aside| hidden.is_in(aside)) {
        document.remove_asides();
        removed("XML comments".into());
    }
    let root = document.root();
    let (mut elements, mut attributes, mut undeclared) = (Vec::new(), Vec::new(), HashSet::new());
    for element in document.elements() {
        // A declaration goes, and with it whatever rests on it.
        for (prefix, uri) in element.declarations() {
            let is_hidden = hidden.is_in(&*uri);
            if is_hidden || prefix.is_some_and(|prefix| hidden.is_in(prefix)) {
                attributes.push((element.id(), prefix.map_or("xmlns".into(), |prefix| format!("xmlns:{prefix}"))));
                undeclared.extend(is_hidden.then_some(uri));
            }
        }
        let is_undeclared = |namespace: Option<&str>| namespace.is_some_and(|uri| undeclared.contains(uri));
        let mut is_at_fault = shows(hidden, element) || is_undeclared(element.namespace());
        for attribute in element.attributes() {
            let is_extra = attribute.namespace().is_some_and(|namespace| !is_standard(namespace, root));
            let shows = hidden.is_in(&*attribute.value()) || hidden.is_in(attribute.qualified_name());
            match shows || is_undeclared(attribute.namespace()) {
                true if is_extra => attributes.push((element.id(), attribute.qualified_name().to_owned())),
                shows => is_at_fault |= shows,
            }
        }
        if is_at_fault {
            let mut lineage = std::iter::successors(Some(element), |element| element.parent());
            let dispensable = lineage.find(|element| is_dispensable(*element, root));
            let leak = || Refusal::Leak(field_name(hidden, element));
            elements.push((dispensable.ok_or_else(leak)?.id(), field_name(hidden, element)));
        }
    }
    for (id, name) in attributes {
        document.remove_attribute(id, &name);
        removed("an XML attribute".into());
    }
    if elements.is_empty() {
        return Ok(());
    }
    for (id, name) in elements {
        document.remove(id);
        removed(name);
    }
    // The text on both sides of what was removed has come together.
    let joined = document.elements().find(|element| element.text_apart().is_some_and(|text| hidden.is_in(text)));
    joined.map_or(Ok(()), |element| Err(Refusal::Leak(field_name(hidden, element))))
}

/// Whether an element's own name or text shows something hidden. Joined, `at<br/>core.example` would not.
fn shows(hidden: &Hidden, element: Element<'_>) -> bool {
    let in_text = || hidden.is_in(&*element.text()) || element.text_apart().is_some_and(|text| hidden.is_in(text));
    element.has_text() && in_text() || hidden.is_in(element.qualified_name())
}

/// A receiver ignores a vendor's extension (F.1.3), so the call can do without it.
fn is_dispensable(element: Element<'_>, root: Element<'_>) -> bool {
    let is_extension = element.namespace().is_some_and(|namespace| !is_standard(namespace, root));
    element.parent().is_some() && (is_extension || DESCRIPTIVE.contains(&element.local_name()))
}

fn is_standard(namespace: &str, root: Element<'_>) -> bool {
    root.namespace() == Some(namespace)
        || ["urn:3gpp:", "urn:ietf:", "urn:oma:"].iter().any(|s| namespace.starts_with(s))
}

/// The element's name for the log: that of the field, not of the wrapper around its value.
fn field_name(hidden: &Hidden, element: Element<'_>) -> String {
    let is_wrapper = matches!(element.local_name(), "mcpttURI" | "mcpttString" | "mcpttBoolean");
    let name = element.parent().filter(|_| is_wrapper).unwrap_or(element).local_name();
    if name.len() > 64 || hidden.is_in(name) { "an XML element".into() } else { format!("<{name}>") }
}

//! One walk over a request's XML parts: which signs it shows, and whom it names where.

use std::borrow::Cow;

use mcptt_xml::{BodyKind, Document, Element};
use percent_encoding::percent_decode_str;

use crate::identity::{self, Form};
use crate::procedure::{Holds, INFO_FIELDS, Sign, Signs};
use crate::{Ambiguous, Identity};

const AFFILIATION_NAMESPACE: &str = "urn:3gpp:ns:mcpttPresInfo:1.0";
const ALIAS_NAMESPACE: &str = "urn:3gpp:ns:mcpttPresInfoFA:1.0";
/// Where XCAP keeps a group's document.
const GROUP_DOCUMENTS: &str = "org.openmobilealliance.groups/global/byGroupID/";

#[derive(Default)]
pub(crate) struct Content<'a> {
    pub(crate) signs: Signs,
    trues: Signs,
    falses: Signs,
    pub(crate) session_type: Option<Cow<'a, str>>,
    /// `<request-type>`, `<response-type>`, `<req-type>` and `<resp-type>`, which the clauses mix up.
    pub(crate) types: Vec<Cow<'a, str>>,
    /// The identities in fields that the table knows, each with its field.
    pub(crate) names: Vec<(Sign, Identity)>,
    /// The identities in any other field.
    pub(crate) mentions: Vec<Identity>,
    /// A bit for each of [`INFO_FIELDS`] that has been seen.
    fields: u64,
}

impl<'a> Content<'a> {
    pub(crate) fn read(bodies: &[(BodyKind, &'a Document)]) -> Result<Self, Ambiguous> {
        let mut content = Self::default();
        for &(kind, document) in bodies.iter().filter(|(kind, _)| *kind != BodyKind::Signatures) {
            let by_root = BodyKind::of_root(document.root());
            if by_root != kind && (single(by_root).is_some() || by_root == BodyKind::Location) {
                return Err(Ambiguous::Mislabelled(by_root));
            }
            match single(kind) {
                Some(sign) if content.signs.has(sign) => return Err(Ambiguous::TwoParts(kind)),
                Some(sign) => content.signs.add(sign),
                None => content.signs.add(Sign::OtherBody),
            }
            content.visit(kind, document.root(), false)?;
        }
        Ok(content)
    }

    /// The value of a boolean field.
    pub(crate) fn flag(&self, sign: Sign) -> Option<bool> {
        (self.trues.has(sign) || self.falses.has(sign)).then_some(self.trues.has(sign))
    }

    /// The identities in a field.
    pub(crate) fn all(&self, field: Sign) -> impl Iterator<Item = &Identity> {
        self.names.iter().filter(move |(sign, _)| *sign == field).map(|(_, identity)| identity)
    }

    pub(crate) fn first(&self, field: Sign) -> Option<&Identity> {
        self.signs.has(field).then(|| self.all(field).next()).flatten()
    }

    /// Recursion is as deep as the document, which its parser has bounded.
    fn visit(&mut self, kind: BodyKind, element: Element<'a>, within_field: bool) -> Result<(), Ambiguous> {
        let is_field = match kind {
            BodyKind::Info => self.info(element)?,
            _ => self.other(kind, element)?,
        };
        if !is_field && !within_field && element.has_text() {
            identity::search(&element.text(), &mut |identity| self.mentions.push(identity));
        }
        for attribute in element.attributes() {
            if !self.attribute(kind, element.local_name(), attribute.local_name(), &attribute.value()) {
                identity::search(&attribute.value(), &mut |identity| self.mentions.push(identity));
            }
        }
        element.children().try_for_each(|child| self.visit(kind, child, within_field || is_field))
    }

    /// Reads an element of mcptt-info (F.1.2), and says whether its text is an identity that is now noted.
    fn info(&mut self, element: Element<'a>) -> Result<bool, Ambiguous> {
        let local = element.local_name();
        if local == "uri-entry" {
            let is_kms = ancestors(element).any(|outer| outer.local_name() == "PrivateCallKMSURI");
            return Ok(!is_kms && self.name(Sign::User, &value(element, "uri-entry")?));
        }
        let Some(index) = INFO_FIELDS.iter().position(|(name, ..)| name.eq_ignore_ascii_case(local)) else {
            return Ok(false);
        };
        let (name, sign, holds) = INFO_FIELDS[index];
        if local != name || !is_in_place(element) {
            return Err(Ambiguous::Misplaced(name));
        } else if self.fields & 1 << index != 0 && holds != Holds::Identities {
            return Err(Ambiguous::Repeated(name));
        }
        self.fields |= 1 << index;
        match holds {
            Holds::Identity | Holds::Identities => return Ok(self.name(sign, &value(element, name)?)),
            Holds::Boolean => match &*value(element, name)? {
                "" => {}
                word if word == "1" || word.eq_ignore_ascii_case("true") => self.trues.add(sign),
                word if word == "0" || word.eq_ignore_ascii_case("false") => self.falses.add(sign),
                _ => return Err(Ambiguous::NotBoolean(name)),
            },
            Holds::Word => match value(element, name)? {
                word if word.is_empty() => return Ok(false),
                word if sign == Sign::SessionType => self.session_type = Some(word),
                word => self.types.push(word),
            },
            Holds::Anything => {}
        }
        self.signs.add(sign);
        Ok(false)
    }

    /// As [`info`](Self::info), for the other bodies.
    fn other(&mut self, kind: BodyKind, element: Element<'a>) -> Result<bool, Ambiguous> {
        use BodyKind::{AffiliationCommand, FloorRequest, Location, Pidf, Regroup, ResourceLists, SimpleFilter};
        if kind == Pidf {
            self.namespace(element.namespace());
        }
        let (name, field) = match (kind, element.local_name()) {
            (AffiliationCommand | Regroup, "group") => ("group", Sign::ListedGroup),
            (Regroup, "user") => ("user", Sign::ListedUser),
            (Regroup, "preconfigured-group") => ("preconfigured-group", Sign::PreconfiguredGroup),
            // F.7.2 has this element within one of the same name.
            (Regroup, "mcptt-regroup-uri") if element.child("mcptt-regroup-uri").is_none() => {
                ("mcptt-regroup-uri", Sign::RegroupUri)
            }
            (Location, "mcptt-reporting-uri") => ("mcptt-reporting-uri", Sign::User),
            (FloorRequest, "user-id") => ("user-id", Sign::User),
            (ResourceLists, "entry-ref" | "external") => return Err(Ambiguous::ByReference),
            other => {
                match other {
                    (Location, "Request") => self.signs.add(Sign::LocationRequest),
                    (Location, "Report") => self.signs.add(Sign::LocationReport),
                    (Pidf, "affiliation" | "p-id") => self.signs.add(Sign::AboutAffiliation),
                    (Pidf, "p-id-fa" | "take-over") => self.signs.add(Sign::AboutAliases),
                    (SimpleFilter, "ns-binding") => self.namespace(element.attribute("urn").as_deref()),
                    (SimpleFilter, "include") => self.xpath(&element.text()),
                    _ => {}
                }
                return Ok(false);
            }
        };
        Ok(self.name(field, &value(element, name)?))
    }

    /// Says whether the attribute holds an identity that is now noted.
    fn attribute(&mut self, kind: BodyKind, element: &str, attribute: &str, value: &str) -> bool {
        match (kind, element, attribute) {
            (BodyKind::ResourceLists, "entry", "uri") => self.entry(value),
            (BodyKind::Pidf, "presence", "entity") => self.name(Sign::Entity, value),
            (BodyKind::Pidf, "tuple", "id") => self.name_unless_client(Sign::Tuple, Sign::ClientTuple, value),
            (BodyKind::Pidf, "affiliation", "group") => self.name(Sign::ListedGroup, value),
            (BodyKind::Pidf, "functionalAlias", "functionalAliasID") => self.name(Sign::Alias, value),
            (BodyKind::Pidf, "functionalAlias", "user") => {
                self.signs.add(Sign::AboutAliases);
                self.name_unless_client(Sign::User, Sign::AboutAliases, value)
            }
            _ => false,
        }
    }

    /// An entry of a resource list: somebody to add, somebody to remove (17.3.5.1.1), or a group's document.
    fn entry(&mut self, uri: &str) -> bool {
        if let Some(group) = uri.trim().trim_start_matches('/').strip_prefix(GROUP_DOCUMENTS) {
            let group = percent_decode_str(group).decode_utf8_lossy();
            if !group.contains(['/', '\\']) {
                return self.name(Sign::ListEntry, &group);
            }
        }
        let tail = uri.rsplit('@').next().and_then(|tail| tail.split('?').next()).unwrap_or("");
        let mut parameters = tail.trim().split(';').skip(1);
        let only_bye = parameters.next().is_some_and(|first| first.eq_ignore_ascii_case("method=BYE"));
        self.name(if only_bye && parameters.next().is_none() { Sign::Leaver } else { Sign::ListEntry }, uri)
    }

    /// A filter selects a tuple by a literal, in either kind of quote (9.3.2.2).
    fn xpath(&mut self, mut path: &str) {
        while let Some(open) = path.find(['"', '\'']) {
            let (quote, rest) = path[open..].split_at(1);
            let (literal, after) = rest.split_once(quote).unwrap_or((rest, ""));
            self.name_unless_client(Sign::Tuple, Sign::ClientTuple, literal);
            path = after;
        }
    }

    fn namespace(&mut self, namespace: Option<&str>) {
        match namespace.map(str::trim) {
            Some(name) if name.eq_ignore_ascii_case(AFFILIATION_NAMESPACE) => self.signs.add(Sign::AboutAffiliation),
            Some(name) if name.eq_ignore_ascii_case(ALIAS_NAMESPACE) => self.signs.add(Sign::AboutAliases),
            _ => {}
        }
    }

    fn name(&mut self, field: Sign, uri: &str) -> bool {
        if !uri.trim().is_empty() {
            self.signs.add(field);
            self.names.push((field, Identity::new(uri)));
        }
        true
    }

    /// A client ID is a URN, and has no kind.
    fn name_unless_client(&mut self, field: Sign, client: Sign, uri: &str) -> bool {
        let is_client = Identity::new(uri).form() == Form::Opaque;
        if is_client {
            self.signs.add(client);
        }
        !is_client && self.name(field, uri)
    }
}

/// The sign of a body that a request has at most one of.
fn single(kind: BodyKind) -> Option<Sign> {
    Some(match kind {
        BodyKind::Info => Sign::Info,
        BodyKind::ResourceLists => Sign::List,
        BodyKind::Pidf => Sign::Pidf,
        BodyKind::SimpleFilter => Sign::Filter,
        BodyKind::Regroup => Sign::Regroup,
        BodyKind::AffiliationCommand => Sign::AffiliationCommand,
        _ => return None,
    })
}

fn ancestors(element: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    std::iter::successors(element.parent(), |outer| outer.parent())
}

/// Whether a receiver reads the field too. If only we did, it would be a decoy.
fn is_in_place(field: Element<'_>) -> bool {
    let root = ancestors(field).last().unwrap_or(field);
    let is_ours = |element: Element<'_>| {
        let is_info = |name: &str| name.eq_ignore_ascii_case("urn:3gpp:ns:mcpttInfo:1.0");
        element.namespace().is_none_or(is_info) || element.namespace() == root.namespace()
    };
    let is_container =
        |outer: Element<'_>| outer.id() == root.id() || matches!(outer.local_name(), "mcptt-Params" | "anyExt");
    is_ours(field) && ancestors(field).all(|outer| is_container(outer) && is_ours(outer))
}

/// A field's value, bare or in a wrapper such as `<mcpttURI>`, if it is in one piece.
fn value<'a>(field: Element<'a>, name: &'static str) -> Result<Cow<'a, str>, Ambiguous> {
    let mut holders = std::iter::once(field)
        .chain(field.descendants())
        .filter(|inner| inner.has_text() && !inner.text().trim().is_empty());
    let Some(holder) = holders.next() else { return Ok(Cow::Borrowed("")) };
    let value = holder.value();
    // Only text that had to be joined or decoded can have been interrupted.
    let is_interrupted = matches!(holder.text(), Cow::Owned(_)) && {
        let written = holder.content_xml();
        let head = written.split("<!--").next().and_then(|head| head.split("<?").next()).unwrap_or("");
        holder.children().next().is_some() || head.len() < written.len() && !["", &value].contains(&head.trim())
    };
    if is_interrupted || holders.next().is_some() { Err(Ambiguous::Split(name)) } else { Ok(value) }
}

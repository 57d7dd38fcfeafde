//! Header fields and their names.

use rsip::headers::{Header, UntypedHeader};

use crate::address::tag_of;
use crate::syntax::{is_token, leading_number, number, split_list, split_params, trim};
use crate::{Address, Method, Via};

/// The header fields of a message or MIME part, in order.
///
/// Names are compared without regard to case, and compact forms are expanded. Values are unfolded and otherwise
/// as they were written. Every name is a token and no value holds a line break, so no text can become a header
/// of its own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Headers(Vec<Field>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Field {
    /// A look-up passes over most fields by this alone.
    outline: Outline,
    header: Header,
}

/// A name's length and its last letter in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Outline([u8; 2]);

impl Outline {
    #[inline]
    fn of(name: &str) -> Self {
        Self([name.len() as u8, name.as_bytes().last().map_or(0, u8::to_ascii_lowercase)])
    }
}

impl Field {
    fn new(name: &str, mut value: String) -> Self {
        if memchr::memchr2(b'\r', b'\n', value.as_bytes()).is_some() {
            value = value.replace(['\r', '\n'], " ");
        }
        let header = header(long_name(name), value);
        Self { outline: Outline::of(name_and_value(&header).0), header }
    }

    fn parts(&self) -> (&str, &str) {
        name_and_value(&self.header)
    }

    #[inline]
    fn value_if(&self, name: &str) -> Option<&str> {
        if self.outline != Outline::of(name) {
            return None;
        }
        let (own, value) = self.parts();
        (own == name || own.eq_ignore_ascii_case(name)).then_some(value)
    }
}

/// Defines a constant for each name. Those with a variant in rsip's model are stored as it.
macro_rules! names {
    (model { $($constant:ident $name:literal $variant:ident,)* } other { $($other:ident $other_name:literal,)* }) => {
        $(#[doc = concat!("`", $name, "`")] pub const $constant: &str = $name;)*
        $(#[doc = concat!("`", $other_name, "`")] pub const $other: &str = $other_name;)*

        fn header(name: &str, value: String) -> Header {
            $(if name.eq_ignore_ascii_case($name) {
                return Header::$variant(UntypedHeader::new(value));
            })*
            Header::Other(token(name), value)
        }

        fn name_and_value(header: &Header) -> (&str, &str) {
            match header {
                $(Header::$variant(header) => ($name, header.value()),)*
                Header::Other(name, value) => (name, value),
                // `header` makes no other variant.
                _ => ("", ""),
            }
        }
    };
}

names! {
    model {
        VIA "Via" Via,
        FROM "From" From,
        TO "To" To,
        CALL_ID "Call-ID" CallId,
        CSEQ "CSeq" CSeq,
        CONTACT "Contact" Contact,
        CONTENT_LENGTH "Content-Length" ContentLength,
        CONTENT_TYPE "Content-Type" ContentType,
        MAX_FORWARDS "Max-Forwards" MaxForwards,
        ROUTE "Route" Route,
        RECORD_ROUTE "Record-Route" RecordRoute,
        ACCEPT "Accept" Accept,
        ALERT_INFO "Alert-Info" AlertInfo,
        ALLOW "Allow" Allow,
        CONTENT_DISPOSITION "Content-Disposition" ContentDisposition,
        CONTENT_ENCODING "Content-Encoding" ContentEncoding,
        CONTENT_LANGUAGE "Content-Language" ContentLanguage,
        EVENT "Event" Event,
        EXPIRES "Expires" Expires,
        MIN_EXPIRES "Min-Expires" MinExpires,
        REQUIRE "Require" Require,
        RETRY_AFTER "Retry-After" RetryAfter,
        SUBSCRIPTION_STATE "Subscription-State" SubscriptionState,
        SUPPORTED "Supported" Supported,
        UNSUPPORTED "Unsupported" Unsupported,
        WARNING "Warning" Warning,
    }
    other {
        ACCEPT_ENCODING "Accept-Encoding",
        CONTENT_ID "Content-ID",
        CONTENT_TRANSFER_ENCODING "Content-Transfer-Encoding",
        P_ASSERTED_IDENTITY "P-Asserted-Identity",
        RACK "RAck",
        RSEQ "RSeq",
        REPLACES "Replaces",
        RESOURCE_PRIORITY "Resource-Priority",
        SESSION_EXPIRES "Session-Expires",
        SESSION_ID "Session-ID",
        SIP_ETAG "SIP-ETag",
        SIP_IF_MATCH "SIP-If-Match",
    }
}

impl Headers {
    /// No fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// Every field as name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(Field::parts)
    }

    /// The number of fields.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is no field.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The first field of this name.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find_map(|field| field.value_if(name))
    }

    /// Every field of this name.
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter_map(move |field| field.value_if(name))
    }

    /// Every item of a list header, whether they stand in one field or in several.
    pub fn list<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(split_list)
    }

    /// Whether a list header such as Require holds this token.
    pub fn lists(&self, name: &str, token: &str) -> bool {
        self.list(name).any(|item| split_params(item).0.eq_ignore_ascii_case(token))
    }

    /// The number that a field starts with, as [`leading_number`] reads it.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.get(name).and_then(leading_number)
    }

    /// Adds a field at the end. A line break in the value becomes a space, and what no name may hold a hyphen.
    pub fn push(&mut self, name: &str, value: impl Into<String>) {
        self.0.push(Field::new(name, value.into()));
    }

    /// Adds a field at the top.
    pub fn push_front(&mut self, name: &str, value: impl Into<String>) {
        self.0.insert(0, Field::new(name, value.into()));
    }

    /// Makes this the only field of its name, in the place of the first.
    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        let place = self.position(name).unwrap_or(self.0.len());
        self.remove(name);
        self.0.insert(place, Field::new(name, value.into()));
    }

    /// Replaces the value of the first field of this name.
    pub(crate) fn set_first(&mut self, name: &str, value: String) {
        if let Some(place) = self.position(name) {
            self.0[place] = Field::new(name, value);
        }
    }

    /// Removes every field of this name.
    pub fn remove(&mut self, name: &str) {
        self.0.retain(|field| field.value_if(name).is_none());
    }

    /// Keeps the fields for which `keep(name, value)` holds.
    pub fn retain(&mut self, mut keep: impl FnMut(&str, &str) -> bool) {
        self.0.retain(|field| {
            let (name, value) = field.parts();
            keep(name, value)
        });
    }

    /// Gives each field the value that `change(name, value)` returns, if it returns one.
    pub fn rewrite(&mut self, mut change: impl FnMut(&str, &str) -> Option<String>) {
        for field in &mut self.0 {
            let (name, value) = field.parts();
            if let Some(changed) = change(name, value) {
                *field = Field::new(name, changed);
            }
        }
    }

    /// A copy of the fields with these names, in their order here.
    pub fn only(&self, names: &[&str]) -> Self {
        let wanted = |field: &&Field| names.iter().any(|name| field.value_if(name).is_some());
        let mut fields = Vec::with_capacity(names.len());
        fields.extend(self.0.iter().filter(wanted).cloned());
        Self(fields)
    }

    /// Adds all of `other` at the end.
    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// The Call-ID; empty if there is none, which a parsed message never is.
    pub fn call_id(&self) -> &str {
        self.get(CALL_ID).unwrap_or("")
    }

    /// The sequence number and method of CSeq.
    pub fn cseq(&self) -> Option<(u32, Method)> {
        let (sequence, method) = self.cseq_as_written()?;
        Some((sequence, Method::of(method)))
    }

    /// The topmost Via.
    pub fn via(&self) -> Option<Via<'_>> {
        Via::parse(self.list(VIA).next()?)
    }

    /// The first address of an address header.
    pub fn address(&self, name: &str) -> Option<Address<'_>> {
        let value = self.get(name)?;
        // From and To are no lists, and some peers leave a comma in their display names unquoted.
        let single = name.eq_ignore_ascii_case(FROM) || name.eq_ignore_ascii_case(TO);
        Address::parse(if single { value } else { split_list(value).next()? })
    }

    /// The tag of From or To.
    pub fn tag(&self, name: &str) -> Option<&str> {
        tag_of(self.get(name)?)
    }

    /// The branch of the topmost Via.
    pub(crate) fn branch(&self) -> Option<&str> {
        split_params(self.list(VIA).next()?).1.get("branch")
    }

    /// Removes each field with one of these names that says the same as the first of its name.
    pub(crate) fn drop_copies(&mut self, names: &[&str]) {
        for name in names {
            let (first, mut seen) = (self.get(name).map(str::to_owned), false);
            self.0.retain(|field| {
                let is_same = first.is_some() && field.value_if(name) == first.as_deref();
                !is_same || !std::mem::replace(&mut seen, true)
            });
        }
    }

    pub(crate) fn with_capacity(fields: usize) -> Self {
        Self(Vec::with_capacity(fields))
    }

    pub(crate) fn cseq_as_written(&self) -> Option<(u32, &str)> {
        let (sequence, method) = self.get(CSEQ)?.split_once([' ', '\t'])?;
        Some((number(sequence)?, trim(method)))
    }

    /// Writes each field as a line, but for Content-Length, which is the writer's to give.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        for (name, value) in self.iter().filter(|(name, _)| *name != CONTENT_LENGTH) {
            for piece in [name, ": ", value, "\r\n"] {
                out.extend_from_slice(piece.as_bytes());
            }
        }
    }

    pub(crate) fn written_length(&self) -> usize {
        self.iter().map(|(name, value)| name.len() + value.len() + 4).sum()
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.0.iter().position(|field| field.value_if(name).is_some())
    }
}

/// The long form of a compact name (RFC 3261 7.3.3 and the IANA registry); any other name as it is.
pub fn long_name(name: &str) -> &str {
    let [letter] = name.as_bytes() else { return name };
    match letter.to_ascii_lowercase() {
        b'a' => "Accept-Contact",
        b'b' => "Referred-By",
        b'c' => CONTENT_TYPE,
        b'd' => "Request-Disposition",
        b'e' => CONTENT_ENCODING,
        b'f' => FROM,
        b'i' => CALL_ID,
        b'j' => "Reject-Contact",
        b'k' => SUPPORTED,
        b'l' => CONTENT_LENGTH,
        b'm' => CONTACT,
        b'o' => EVENT,
        b'r' => "Refer-To",
        b's' => "Subject",
        b't' => TO,
        b'u' => "Allow-Events",
        b'v' => VIA,
        b'x' => SESSION_EXPIRES,
        b'y' => "Identity",
        _ => name,
    }
}

fn token(name: &str) -> String {
    match name {
        _ if is_token(name) => name.to_owned(),
        "" => "-".to_owned(),
        _ => name.replace(|character: char| !is_token(character.encode_utf8(&mut [0; 4])), "-"),
    }
}

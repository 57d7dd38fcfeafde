//! A view of an address in From, To, Contact, Route and their like (RFC 3261 20.10).

use crate::Uri;
use crate::syntax::{Params, cut, cut_before, find, is_token, quoted_length, trim};

/// `"Name" <uri>;params`, or a bare URI with parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address<'a> {
    /// The display name as written, still quoted if it was.
    pub display_name: Option<&'a str>,
    /// The URI.
    pub uri: Uri<'a>,
    /// The header's parameters, which are not the URI's.
    pub params: Params<'a>,
}

impl<'a> Address<'a> {
    /// Reads one address. Split a list with [`split_list`](crate::split_list) first.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (display_name, uri, params) = split(text)?;
        Some(Self { display_name, uri: Uri::parse(trim(uri))?, params: Params::parse(params)? })
    }

    /// The `tag` parameter.
    pub fn tag(&self) -> Option<&'a str> {
        tag_among(self.params)
    }
}

/// The tag of an address that has been checked before, as a parsed message's From and To have.
pub(crate) fn tag_of(text: &str) -> Option<&str> {
    let params = split(text)?.2;
    // Nearly always it is the only one.
    let alone = params.strip_prefix(";tag=").filter(|tag| is_token(tag));
    alone.or_else(|| tag_among(Params::unchecked(params)))
}

fn tag_among(params: Params<'_>) -> Option<&str> {
    params.get("tag").filter(|tag| !tag.is_empty())
}

/// The display name, the URI and the parameters, the last two unchecked.
fn split(text: &str) -> Option<(Option<&str>, &str, &str)> {
    let text = trim(text);
    if let Some(bracketed) = text.strip_prefix('<') {
        return cut(bracketed, b'>').map(|(uri, params)| (None, uri, params));
    }
    let name_length = if text.starts_with('"') {
        Some(quoted_length(text)?)
    } else {
        // In a bare URI, a `<` can only stand within a quoted parameter.
        find(text, *b"<\"").filter(|&at| text.as_bytes()[at] == b'<')
    };
    Some(match name_length {
        Some(length) => {
            let (uri, params) = cut(trim(&text[length..]).strip_prefix('<')?, b'>')?;
            let name = trim(&text[..length]);
            // Others would read `sip:a@x, <sip:b@y>` and `sip:a@x;p=<sip:b@y>` as naming the first.
            if !name.starts_with('"') && name.contains(':') && name.contains([',', ';']) {
                return None;
            }
            (Some(name).filter(|name| !name.is_empty()), uri, params)
        }
        None => {
            let (uri, params) = cut_before(text, b';');
            if uri.contains(',') {
                return None;
            }
            (None, uri, params)
        }
    })
}

/// The value of From or To with this tag, unless it has one. An empty tag gives way, as it would hide ours.
pub(crate) fn tagged(value: &str, tag: &str) -> String {
    let has_params = find(value, *b";").is_some();
    match has_params.then(|| Address::parse(value)).flatten().filter(|address| address.params.has("tag")) {
        None => [value, ";tag=", tag].concat(),
        Some(address) if address.tag().is_some() => value.to_owned(),
        Some(Address { display_name, uri, params }) => {
            let others = params.iter().filter(|param| !param.name.eq_ignore_ascii_case("tag"));
            let others: String = others.map(|param| param.to_string()).collect();
            format!("{}<{uri}>{others};tag={tag}", display_name.unwrap_or(""))
        }
    }
}

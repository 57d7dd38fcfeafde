//! A view of a URI (RFC 3261 19.1).

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use crate::Transport;
use crate::syntax::{Marks, Params, cut, cut_before, number};

/// A URI, read in place. Only `sip:` and `sips:` ones have parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uri<'a> {
    text: &'a str,
    scheme: &'a str,
    user: Option<&'a str>,
    host: Option<Host<'a>>,
    port: Option<u16>,
    params: Params<'a>,
    headers: Option<&'a str>,
}

/// A URI that is read once and kept, to be [compared](Uri::names_same) with many.
#[derive(Clone, Debug)]
pub struct UriName {
    user: Option<Box<str>>,
    /// The host's name, if it has no address.
    name: Box<str>,
    address: Option<IpAddr>,
}

impl UriName {
    /// `None` unless the text is a SIP URI.
    pub fn of(text: &str) -> Option<Self> {
        let Uri { user, host, .. } = Uri::parse(text)?;
        let name = if let Host::Name(name) = host? { name } else { "" };
        Some(Self { user: user.map(Into::into), name: name.into(), address: host?.ip() })
    }

    /// As [`Uri::names_same`].
    pub fn is(&self, uri: &Uri<'_>) -> bool {
        let host = self.address.map_or(Host::Name(&self.name), Host::Ip);
        Uri { user: self.user.as_deref(), host: Some(host), ..*uri }.names_same(uri)
    }
}

/// The host of a URI or Via.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Host<'a> {
    /// A domain name, as written but for a final dot.
    Name(&'a str),
    /// An address. An IPv4-mapped one is given as IPv4.
    Ip(IpAddr),
}

impl<'a> Uri<'a> {
    /// Reads a URI of any scheme.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (scheme, rest) = cut(text, b':')?;
        let scheme_is_valid = scheme == "sip"
            || scheme.starts_with(|first: char| first.is_ascii_alphabetic())
                && scheme.bytes().all(|octet| octet.is_ascii_alphanumeric() || b"+-.".contains(&octet));
        let marks = Marks::of(rest);
        if !scheme_is_valid || rest.is_empty() || marks.has(Marks::NO_URI) {
            return None;
        }
        let opaque =
            Self { text, scheme, user: None, host: None, port: None, params: Params::default(), headers: None };
        if !opaque.is_sip() {
            return Some(opaque);
        }

        let cut_if = |mark, text, separator| marks.has(mark).then(|| cut(text, separator)).flatten();
        // A user part may hold `;`, `?` and `/`, but nothing holds a second unescaped `@`.
        let (user, rest) = match cut(rest, b'@') {
            Some((userinfo, rest)) if userinfo.is_empty() || cut(rest, b'@').is_some() => return None,
            Some((userinfo, rest)) => (Some(cut_before(userinfo, b':').0), rest),
            None => (None, rest),
        };
        let (rest, headers) =
            cut_if(Marks::QUESTION_MARK, rest, b'?').map_or((rest, None), |(rest, headers)| (rest, Some(headers)));
        let (host_port, params) = cut_if(Marks::SEMICOLON, rest, b';').unwrap_or((rest, ""));
        let (host, port) = Host::with_port(host_port)?;
        Some(Self { user, host: Some(host), port, params: Params::unchecked(params), headers, ..opaque })
    }

    /// The whole URI as written.
    pub fn as_str(&self) -> &'a str {
        self.text
    }

    /// The URI without its `?headers`, which may not stand in a Request-URI (RFC 3261 19.1.1).
    pub fn without_headers(&self) -> &'a str {
        &self.text[..self.text.len() - self.headers.map_or(0, |headers| headers.len() + 1)]
    }

    /// Whether the scheme is `sip` or `sips`.
    pub fn is_sip(&self) -> bool {
        self.scheme == "sip" || self.scheme.eq_ignore_ascii_case("sip") || self.is_sips()
    }

    /// Whether the scheme is `sips`.
    pub fn is_sips(&self) -> bool {
        self.scheme.eq_ignore_ascii_case("sips")
    }

    /// The user part, with escapes resolved.
    pub fn user(&self) -> Option<Cow<'a, str>> {
        self.user.map(|user| percent_encoding::percent_decode_str(user).decode_utf8_lossy())
    }

    /// The host of a SIP URI.
    pub fn host(&self) -> Option<Host<'a>> {
        self.host
    }

    /// The port, if one is written.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The URI's own parameters.
    pub fn params(&self) -> Params<'a> {
        self.params
    }

    /// What follows `?`.
    pub fn headers(&self) -> Option<&'a str> {
        self.headers
    }

    /// The transport that the scheme or the `transport` parameter asks for.
    pub fn transport(&self) -> Option<Transport> {
        if self.is_sips() { Some(Transport::Tls) } else { self.params.get("transport").and_then(Transport::of) }
    }

    /// Whether both name the same user at the same host, whatever their ports and parameters.
    pub fn names_same(&self, other: &Uri<'_>) -> bool {
        let same_host = match (self.host, other.host) {
            (Some(Host::Name(ours)), Some(Host::Name(theirs))) => ours.eq_ignore_ascii_case(theirs),
            (Some(Host::Ip(ours)), Some(Host::Ip(theirs))) => ours == theirs,
            _ => false,
        };
        if !same_host || self.user == other.user {
            return same_host;
        }
        // As octets: `user` gives one replacement character for all that are no UTF-8.
        let octets = |user| Cow::<[u8]>::from(percent_encoding::percent_decode_str(user));
        self.user.map(octets) == other.user.map(octets)
    }
}

impl<'a> Host<'a> {
    /// Reads `host`, `host:port`, `[v6]` or `[v6]:port`.
    pub fn with_port(text: &'a str) -> Option<(Self, Option<u16>)> {
        let (host, rest) = match text.strip_prefix('[') {
            Some(bracketed) => {
                let (address, rest) = bracketed.split_once(']')?;
                (Self::Ip(ipv6(address)?.to_canonical()), rest)
            }
            None => {
                let (name, rest) = cut_before(text, b':');
                (Self::name_or_ipv4(name.trim_ascii_end())?, rest)
            }
        };
        match rest.trim_ascii() {
            "" => Some((host, None)),
            rest => Some((host, Some(number(rest.strip_prefix(':')?.trim_ascii())?))),
        }
    }

    /// The address, if the host is one.
    pub fn ip(self) -> Option<IpAddr> {
        match self {
            Self::Ip(address) => Some(address),
            Self::Name(_) => None,
        }
    }

    fn name_or_ipv4(text: &'a str) -> Option<Self> {
        let name = text.strip_suffix('.').unwrap_or(text);
        if name.is_empty() || Marks::of(name).has(Marks::NO_HOST) {
            return None;
        }
        let address = name.as_bytes()[name.len() - 1].is_ascii_digit().then(|| name.parse().ok()).flatten();
        Some(address.map_or(Self::Name(name), |address| Self::Ip(IpAddr::V4(address))))
    }
}

impl fmt::Display for Uri<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)
    }
}

impl fmt::Display for Host<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(name),
            Self::Ip(IpAddr::V4(address)) => address.fmt(f),
            Self::Ip(IpAddr::V6(address)) => write!(f, "[{address}]"),
        }
    }
}

/// RFC 3261's grammar allows a third colon before an IPv4 suffix, and RFC 5118 4.10 asks that it be tolerated.
fn ipv6(text: &str) -> Option<Ipv6Addr> {
    text.parse().ok().or_else(|| text.contains('.').then(|| text.replacen(":::", "::", 1).parse().ok())?)
}

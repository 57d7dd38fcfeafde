//! Session descriptions, edited by line (RFC 8866). Lines that are not touched keep their order and text.

use std::fmt;
use std::net::IpAddr;

use crate::Fault;
use crate::syntax::{cut, find, number};

/// The media type of a session description.
pub const MEDIA_TYPE: &str = "application/sdp";

/// More lines than any real description has. It keeps the cost of one in step with its size.
const MAX_LINES: usize = 2048;

/// More than a `c=` line with the longest domain name. The session's is read again for every stream.
const MAX_CONNECTION_LENGTH: usize = 512;

/// A session description.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sdp {
    /// The lines before the first `m=`.
    pub session: Section,
    /// One section for each stream, starting with its `m=` line.
    pub media: Vec<Section>,
}

/// The lines of the session or of one stream.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Section {
    /// The lines, in order.
    pub lines: Vec<Line>,
}

/// `kind=value`
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// The letter.
    pub kind: char,
    /// What follows the `=`.
    pub value: String,
}

/// A view of an `m=` line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Media<'a> {
    /// `audio`, `application` and so on.
    pub kind: &'a str,
    /// The port; 0 for a rejected stream.
    pub port: u16,
    /// `RTP/AVP`, `udp` and so on.
    pub protocol: &'a str,
    /// The formats, as written.
    pub formats: &'a str,
}

impl Sdp {
    /// Reads a description. Lines may end in CRLF or LF, and empty ones are dropped.
    pub fn parse(octets: &[u8]) -> Result<Self, Fault> {
        let text = std::str::from_utf8(octets).map_err(|_| Fault::Malformed("UTF-8 in SDP"))?;
        let mut sdp = Self { session: Section::with_room(), media: Vec::new() };
        for (count, line) in text.lines().filter(|line| !line.trim_ascii().is_empty()).enumerate() {
            if count == MAX_LINES {
                return Err(Fault::TooLarge(MAX_LINES, "SDP lines"));
            }
            let line = match line.as_bytes() {
                [kind @ b'a'..=b'z', b'=', ..] if find(&line[2..], *b"\r\0").is_none() => {
                    Line::new(char::from(*kind), &line[2..])
                }
                _ => return Err(Fault::Malformed("SDP line")),
            };
            if line.kind == 'c' && line.value.len() > MAX_CONNECTION_LENGTH {
                return Err(Fault::Malformed("SDP c= line"));
            }
            if line.kind == 'm' {
                Media::parse(&line.value).ok_or(Fault::Malformed("SDP m= line"))?;
                sdp.media.push(Section::with_room());
            }
            sdp.media.last_mut().unwrap_or(&mut sdp.session).lines.push(line);
        }
        match sdp.session.lines.first() {
            Some(first) if first.kind == 'v' => Ok(sdp),
            _ => Err(Fault::Missing("SDP v= line")),
        }
    }

    /// The address of a stream: its own `c=`, or else the session's.
    pub fn address(&self, stream: &Section) -> Option<IpAddr> {
        address(stream.get('c').or(self.session.get('c'))?)
    }

    /// The session's section, then each stream's.
    pub fn sections(&self) -> impl Iterator<Item = &Section> {
        std::iter::once(&self.session).chain(&self.media)
    }

    /// As [`Sdp::sections`], to be changed.
    pub fn sections_mut(&mut self) -> impl Iterator<Item = &mut Section> {
        std::iter::once(&mut self.session).chain(&mut self.media)
    }

    /// The description as it goes on the wire. A line break or NUL within a line becomes a space.
    pub fn to_bytes(&self) -> Vec<u8> {
        let lines = || self.sections().flat_map(|section| &section.lines);
        let mut text = String::with_capacity(lines().map(|line| line.value.len() + 4).sum());
        for line in lines() {
            let start = text.len();
            text.push(line.kind);
            text.push('=');
            text.push_str(&line.value);
            if find(&text[start..], *b"\r\n\0").is_some() {
                let one_line = text.split_off(start).replace(['\r', '\n', '\0'], " ");
                text.push_str(&one_line);
            }
            text.push_str("\r\n");
        }
        text.into_bytes()
    }
}

impl Section {
    fn with_room() -> Self {
        Self { lines: Vec::with_capacity(8) }
    }

    /// The value of the first line of this kind.
    pub fn get(&self, kind: char) -> Option<&str> {
        self.lines.iter().find(|line| line.kind == kind).map(|line| line.value.as_str())
    }

    /// The values of the attributes of this name; empty for a flag.
    pub fn attributes<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let attributes = self.lines.iter().filter_map(Line::attribute);
        attributes.filter(move |(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// The `m=` line of a stream's section.
    pub fn media(&self) -> Option<Media<'_>> {
        Media::parse(self.get('m')?)
    }
}

impl Line {
    /// A line.
    pub fn new(kind: char, value: impl Into<String>) -> Self {
        Self { kind, value: value.into() }
    }

    /// The name and value of an `a=` line.
    pub fn attribute(&self) -> Option<(&str, &str)> {
        let (name, value) = (self.kind == 'a').then(|| cut(&self.value, b':').unwrap_or((&self.value, "")))?;
        Some((name.trim_ascii(), value))
    }
}

impl<'a> Media<'a> {
    fn parse(value: &'a str) -> Option<Self> {
        let (kind, rest) = cut(value, b' ')?;
        let (ports, rest) = cut(rest.trim_ascii_start(), b' ')?;
        let (protocol, formats) = cut(rest.trim_ascii(), b' ').unwrap_or((rest.trim_ascii(), ""));
        let port = number(cut(ports, b'/').map_or(ports, |(first, _)| first))?;
        // A rejected stream's formats are ignored (RFC 3264 6), so their absence need not cost the call.
        let is_whole = !kind.is_empty() && !protocol.is_empty() && (port == 0 || !formats.is_empty());
        is_whole.then_some(Self { kind, port, protocol, formats: formats.trim_ascii() })
    }
}

impl fmt::Display for Media<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {}", self.kind, self.port, self.protocol, self.formats)
    }
}

/// The address in `IN IP4 192.0.2.1`; `None` for a name.
pub fn address(connection: &str) -> Option<IpAddr> {
    let address = connection.split_ascii_whitespace().nth(2)?.split('/').next()?;
    address.trim_matches(['[', ']']).parse::<IpAddr>().ok().map(|address| address.to_canonical())
}

/// `IN IP4 192.0.2.1`, or its like for IPv6.
pub fn connection(address: IpAddr) -> String {
    format!("IN {} {address}", if address.is_ipv4() { "IP4" } else { "IP6" })
}

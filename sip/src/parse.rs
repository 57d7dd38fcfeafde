//! Reading a message's start line and header fields: tolerantly, wherever only one reading is possible.

use std::borrow::Cow;

use bytes::Bytes;

use crate::header::{CALL_ID, CONTACT, CONTENT_LENGTH, CONTENT_TYPE, CSEQ, EVENT, EXPIRES, FROM, MAX_FORWARDS};
use crate::header::{RECORD_ROUTE, TO, VIA};
use crate::line_ends::{LineEnds, ends_strictly, is_all_crlf};
use crate::syntax::{Marks, cut, is_token, lines, number, split_list, trim};
use crate::{Address, Headers, Message, Method, Request, Response, Status, Uri, Via};

/// The most that one message may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Octets in all.
    pub message_bytes: usize,
    /// Octets before the body.
    pub header_bytes: usize,
    /// Header fields.
    pub headers: usize,
    /// MIME parts.
    pub mime_parts: usize,
    /// Multiparts within one another.
    pub mime_depth: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { message_bytes: 16 << 20, header_bytes: 64 << 10, headers: 256, mime_parts: 32, mime_depth: 4 }
    }
}

/// What is wrong with a message. The text is fit for a reason phrase and holds nothing that the peer wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// Something does not follow the grammar.
    #[error("Malformed {0}")]
    Malformed(&'static str),
    /// Something that must be there is not.
    #[error("Missing {0}")]
    Missing(&'static str),
    /// A header that occurs once is there twice.
    #[error("More than one {0}")]
    Repeated(&'static str),
    /// The request line and CSeq disagree.
    #[error("CSeq names another method")]
    MethodMismatch,
    /// The datagram ends before the body does.
    #[error("Body shorter than Content-Length")]
    ShortBody,
    /// Not SIP/2.0.
    #[error("Version Not Supported")]
    Version,
    /// Over a limit on size or number.
    #[error("Over the limit of {0} {1}")]
    TooLarge(usize, &'static str),
    /// Over the limit on nesting.
    #[error("MIME parts nested over the limit of {0}")]
    TooDeep(usize),
}

impl Fault {
    /// The status with which a request is refused for this.
    pub fn status(self) -> Status {
        match self {
            Self::Version => Status::VERSION_NOT_SUPPORTED,
            Self::TooLarge(..) => Status::MESSAGE_TOO_LARGE,
            _ => Status::BAD_REQUEST,
        }
    }
}

/// A message that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{fault}")]
pub struct Malformed {
    /// The first thing found wrong.
    pub fault: Fault,
    /// As much as could be read, if it is a request that can be answered.
    pub request: Option<Box<Request>>,
}

impl Message {
    /// Reads a whole message, such as a datagram. Octets past Content-Length are ignored (RFC 3261 18.3).
    pub fn parse(octets: Bytes, limits: &Limits) -> Result<Self, Malformed> {
        let start = octets.iter().take_while(|octet| matches!(octet, b'\r' | b'\n')).count();
        let Some(length) = head_length(&octets[start..]) else {
            let head = Head::read(&octets[start..], limits);
            // Its last line is whole, and says that nothing is to follow.
            let is_whole = octets.ends_with(b"\n") && head.content_length() == Ok(Some(0));
            return if is_whole { head.finish(Bytes::new()) } else { Err(head.refuse(NO_END_OF_HEAD)) };
        };
        let head = Head::read(&octets[start..start + length], limits);
        let rest = octets.slice(start + length..);
        match head.content_length() {
            _ if octets.len() > limits.message_bytes => Err(head.refuse(too_many_octets(limits))),
            Ok(None) => head.finish(rest),
            Ok(Some(length)) if length <= rest.len() => head.finish(rest.slice(..length)),
            Ok(Some(_)) => Err(head.refuse(Fault::ShortBody)),
            Err(fault) => Err(head.refuse(fault)),
        }
    }
}

pub(crate) const NO_END_OF_HEAD: Fault = Fault::Missing("empty line after the headers");
const SINGLE: [&str; 9] = [FROM, TO, CALL_ID, CSEQ, MAX_FORWARDS, CONTENT_TYPE, CONTENT_LENGTH, EVENT, EXPIRES];

/// All before the body. A faulty one is still read to its end, so that the refusal can be addressed.
pub(crate) struct Head {
    message: Message,
    fault: Option<Fault>,
    /// Another parser would have read on, so what follows may be text that was smuggled in a header.
    pub(crate) is_end_unclear: bool,
}

impl Head {
    pub(crate) fn read(octets: &[u8], limits: &Limits) -> Self {
        let too_long = octets.len() > limits.header_bytes;
        let mut fault = too_long.then_some(Fault::TooLarge(limits.header_bytes, "octets of headers"));
        let octets = &octets[..octets.len().min(limits.header_bytes)];
        let mut text = text_of(octets);
        let line_ends = LineEnds::of(&text);
        if line_ends == LineEnds::Unclear {
            fault.get_or_insert(Fault::Malformed("line ending"));
            if !text.contains('\n') {
                text = text.replace('\r', "\n").into();
            }
        }

        let (start_line, fields) = cut(&text, b'\n').unwrap_or((&text, ""));
        let start_line = start_line.trim_end_matches('\r');
        let (mut headers, fields_fault) = read_fields(fields, line_ends == LineEnds::Crlf, limits);
        // Among mixed line ends, a copy could be what makes a smuggled line look needed.
        if matches!(line_ends, LineEnds::Crlf | LineEnds::Alike) && headers.repeated(&SINGLE).is_some() {
            headers.drop_copies(&SINGLE);
        }
        let (message, start_fault) = match start_line.get(..4) {
            Some(prefix) if prefix.eq_ignore_ascii_case("SIP/") => read_response(start_line, headers),
            _ => read_request(start_line, headers),
        };
        let is_end_unclear = line_ends == LineEnds::Unclear && !ends_strictly(octets);
        Self { message, fault: fault.or(fields_fault).or(start_fault), is_end_unclear }
    }

    pub(crate) fn content_length(&self) -> Result<Option<usize>, Fault> {
        let mut values = self.message.headers().all(CONTENT_LENGTH);
        match (values.next(), values.next()) {
            (None, _) => Ok(None),
            (Some(value), None) => number(value).map(Some).ok_or(Fault::Malformed(CONTENT_LENGTH)),
            _ => Err(Fault::Repeated(CONTENT_LENGTH)),
        }
    }

    /// Whether the headers say that there is a body, of whatever length.
    pub(crate) fn announces_body(&self) -> bool {
        self.message.headers().get(CONTENT_TYPE).is_some()
    }

    pub(crate) fn finish(mut self, body: Bytes) -> Result<Message, Malformed> {
        if let Some(fault) = self.fault {
            return Err(self.refuse(fault));
        }
        match &mut self.message {
            Message::Request(request) => request.body = body,
            Message::Response(response) => response.body = body,
        }
        Ok(self.message)
    }

    /// Refuses the message for the fault found in its head, or else for `fault`.
    pub(crate) fn refuse(self, fault: Fault) -> Malformed {
        let request = match self.message {
            Message::Request(request) if request.method != Method::ACK && request.headers.get(VIA).is_some() => {
                Some(Box::new(request))
            }
            _ => None,
        };
        Malformed { fault: self.fault.unwrap_or(fault), request }
    }
}

/// The length up to and including the empty line.
pub(crate) fn head_length(octets: &[u8]) -> Option<usize> {
    memchr::memchr_iter(b'\n', octets).find_map(|at| match octets[at + 1..] {
        [b'\n', ..] => Some(at + 2),
        [b'\r', b'\n', ..] => Some(at + 3),
        [b'\r', b'\r', b'\n', ..] => Some(at + 4),
        _ => None,
    })
}

/// What is not UTF-8 is taken for ISO-8859-1, as in the display names of older equipment. No syntax rests on it.
fn text_of(octets: &[u8]) -> Cow<'_, str> {
    let mixed = |_| {
        let pieces = octets.utf8_chunks();
        pieces.flat_map(|piece| piece.valid().chars().chain(piece.invalid().iter().copied().map(char::from))).collect()
    };
    str::from_utf8(octets).map_or_else(mixed, Into::into)
}

pub(crate) fn too_many_octets(limits: &Limits) -> Fault {
    Fault::TooLarge(limits.message_bytes, "octets in a message")
}

impl Headers {
    /// Reads header fields that stand by themselves, up to an empty line.
    pub fn parse(octets: &[u8], limits: &Limits) -> Result<Self, Fault> {
        if octets.len() > limits.header_bytes {
            return Err(Fault::TooLarge(limits.header_bytes, "octets of headers"));
        }
        match read_fields(&text_of(octets), is_all_crlf(octets), limits) {
            (_, Some(Fault::Malformed(_))) => Err(Fault::Malformed("MIME part header")),
            (headers, fault) => fault.map_or(Ok(headers), Err),
        }
    }
}

/// Reads and unfolds header lines, skipping those that are none.
fn read_fields(text: &str, is_all_crlf: bool, limits: &Limits) -> (Headers, Option<Fault>) {
    let mut headers = Headers::over(text);
    let mut fault = None;
    let mut lines = lines(text).take_while(|line| !line.is_empty()).peekable();
    while let Some(line) = lines.next() {
        let Some((name, value)) =
            cut(line, b':').map(|(name, value)| (name.trim_ascii_end(), value)).filter(|(name, _)| is_token(name))
        else {
            fault.get_or_insert(Fault::Malformed("header line"));
            continue;
        };
        let mut value = Cow::Borrowed(trim(value));
        while let Some(more) = lines.next_if(|line| line.starts_with([' ', '\t'])).map(trim) {
            if !value.is_empty() && !more.is_empty() {
                value.to_mut().push(' ');
            }
            value.to_mut().push_str(more);
        }
        if headers.len() == limits.headers {
            return (headers, Some(Fault::TooLarge(limits.headers, "headers")));
        }
        let start = line.as_ptr().addr() - text.as_ptr().addr();
        if !is_all_crlf || !headers.adopt(start, name, &value) {
            headers.add(name, &value);
        }
    }
    (headers, fault)
}

fn read_request(line: &str, headers: Headers) -> (Message, Option<Fault>) {
    let mut words = line.split_ascii_whitespace();
    let [method, uri, version, more] = std::array::from_fn(|_| words.next().unwrap_or(""));
    let check = || {
        if !is_token(method) || !more.is_empty() || !version.get(..4).is_some_and(|it| it.eq_ignore_ascii_case("SIP/"))
        {
            return Err(Fault::Malformed("request line"));
        }
        if !version.eq_ignore_ascii_case("SIP/2.0") {
            return Err(Fault::Version);
        }
        Uri::parse(uri).filter(|uri| uri.headers().is_none()).ok_or(Fault::Malformed("Request-URI"))?;
        check_fields(&headers)?;
        if headers.get(MAX_FORWARDS).is_some_and(|hops| number::<u8>(hops).is_none()) {
            return Err(Fault::Malformed(MAX_FORWARDS));
        }
        match headers.cseq_as_written() {
            Some((_, named)) if named == method => Ok(()),
            _ => Err(Fault::MethodMismatch),
        }
    };
    let fault = check().err();
    let request = Request { method: Method::of(method), uri: uri.to_owned(), headers, body: Bytes::new() };
    (Message::Request(request), fault)
}

fn read_response(line: &str, headers: Headers) -> (Message, Option<Fault>) {
    let (version, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
    let (code, reason) = rest.trim_ascii_start().split_once([' ', '\t']).unwrap_or((trim(rest), ""));
    let status = number(code).filter(|_| code.len() == 3).and_then(Status::new);
    let fault = match status {
        _ if !version.eq_ignore_ascii_case("SIP/2.0") => Some(Fault::Version),
        None => Some(Fault::Malformed("status code")),
        Some(_) => check_fields(&headers).err(),
    };
    let status = status.unwrap_or(Status::BAD_REQUEST);
    (Message::Response(Response { status, reason: reason.to_owned(), headers, body: Bytes::new() }), fault)
}

/// Checks the fields that transactions and dialogs rest on. The others are their readers' business.
fn check_fields(headers: &Headers) -> Result<(), Fault> {
    if let Some(name) = [VIA, FROM, TO, CALL_ID, CSEQ].into_iter().find(|name| headers.get(name).is_none()) {
        return Err(Fault::Missing(name));
    }
    if let Some(name) = headers.repeated(&SINGLE) {
        return Err(Fault::Repeated(name));
    }
    let is_address = |item: &str| Address::parse(item).is_some();
    let has_vias = |field: &str| {
        let mut vias = split_list(field).map(Via::parse);
        vias.next().flatten().is_some() && vias.all(|via| via.is_some())
    };
    let call_id = headers.call_id();
    let checks = [
        (VIA, headers.all(VIA).all(has_vias)),
        (FROM, headers.address(FROM).is_some()),
        (TO, headers.address(TO).is_some()),
        (CALL_ID, !call_id.is_empty() && !Marks::of(call_id).has(Marks::NOT_GRAPHIC)),
        (CSEQ, headers.cseq_as_written().is_some_and(|(_, method)| is_token(method))),
        (CONTACT, headers.list(CONTACT).all(|item| item == "*" || is_address(item))),
        (RECORD_ROUTE, headers.list(RECORD_ROUTE).all(is_address)),
    ];
    checks.into_iter().find(|(_, passed)| !passed).map_or(Ok(()), |(name, _)| Err(Fault::Malformed(name)))
}

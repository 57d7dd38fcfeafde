//! Requests and responses, and how they are written.

use std::net::SocketAddr;

use bytes::Bytes;

use crate::address::tagged;
use crate::header::{CALL_ID, CSEQ, FROM, TO, VIA};
use crate::{Headers, Method, Status, Transport, split_list};

/// A SIP message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A request.
    Request(Request),
    /// A response.
    Response(Response),
}

/// A SIP request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The method.
    pub method: Method,
    /// The Request-URI as written.
    pub uri: String,
    /// The header fields. Content-Length is ignored and written from the body.
    pub headers: Headers,
    /// The body.
    pub body: Bytes,
}

/// A SIP response.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    /// The status code.
    pub status: Status,
    /// The reason phrase as written.
    pub reason: String,
    /// The header fields. Content-Length is ignored and written from the body.
    pub headers: Headers,
    /// The body.
    pub body: Bytes,
}

impl Message {
    /// The header fields.
    pub fn headers(&self) -> &Headers {
        match self {
            Self::Request(request) => &request.headers,
            Self::Response(response) => &response.headers,
        }
    }

    /// The body.
    pub fn body(&self) -> &Bytes {
        match self {
            Self::Request(request) => &request.body,
            Self::Response(response) => &response.body,
        }
    }

    /// The message as it goes on the wire.
    pub fn to_bytes(&self) -> Bytes {
        match self {
            Self::Request(request) => request.to_bytes(),
            Self::Response(response) => response.to_bytes(),
        }
    }
}

impl Request {
    /// A request with no header and no body.
    pub fn new(method: Method, uri: impl Into<String>) -> Self {
        Self { method, uri: uri.into(), headers: Headers::with_capacity(12, 512), body: Bytes::new() }
    }

    /// The method's name, also of an extension method.
    pub fn method_name(&self) -> &str {
        let written = (self.method == Method::EXTENSION).then(|| self.headers.cseq_as_written()).flatten();
        written.map_or(self.method.as_str(), |(_, name)| name)
    }

    /// The sequence number of CSeq; 0 if there is none, which a parsed request never is.
    pub fn sequence(&self) -> u32 {
        self.headers.cseq_as_written().map_or(0, |(sequence, _)| sequence)
    }

    /// Records in the topmost Via where the request came from, as a receiving transport must.
    pub fn stamp_source(&mut self, source: SocketAddr) {
        self.stamp_and_find_reply_address(Transport::Udp, source);
    }

    /// Does [`stamp_source`](Self::stamp_source), and gives what [`Via::reply_address`](crate::Via::reply_address) would.
    pub fn stamp_and_find_reply_address(&mut self, transport: Transport, source: SocketAddr) -> SocketAddr {
        let Some(via) = self.headers.via() else { return source };
        let address = via.reply_address(transport, source);
        let Some(stamped) = via.stamped(source) else { return address };
        let later_hops = split_list(self.headers.get(VIA).unwrap_or("")).skip(1);
        let field = std::iter::once(stamped.as_str()).chain(later_hops).collect::<Vec<_>>().join(", ");
        self.headers.set_first(VIA, field);
        address
    }

    /// A response with the fields that RFC 3261 8.2.6.2 copies from the request.
    pub fn response(&self, status: Status) -> Response {
        let headers = self.headers.only(&[VIA, FROM, TO, CALL_ID, CSEQ]);
        Response { status, reason: status.phrase().to_owned(), headers, body: Bytes::new() }
    }

    /// The request as it goes on the wire.
    pub fn to_bytes(&self) -> Bytes {
        write([self.method_name(), &self.uri, "SIP/2.0"], &self.headers, &self.body)
    }

    /// At least the length of [`Request::to_bytes`], and no more than a few dozen octets over.
    pub fn length(&self) -> usize {
        self.method_name().len() + self.uri.len() + self.headers.written_length() + self.body.len() + FIXED_LENGTH
    }
}

impl Response {
    /// Gives To this tag, unless it has one.
    pub fn with_tag(mut self, tag: &str) -> Self {
        if let Some(to) = self.headers.get(TO) {
            self.headers.set_first(TO, tagged(to, tag));
        }
        self
    }

    /// The response as it goes on the wire.
    pub fn to_bytes(&self) -> Bytes {
        write(["SIP/2.0", itoa::Buffer::new().format(self.status.code()), &self.reason], &self.headers, &self.body)
    }
}

/// Room for the version, the separators and Content-Length.
const FIXED_LENGTH: usize = 44;

fn write(start_line: [&str; 3], headers: &Headers, body: &[u8]) -> Bytes {
    let start_length: usize = start_line.iter().map(|word| word.len()).sum();
    let mut out = Vec::with_capacity(start_length + headers.written_length() + body.len() + FIXED_LENGTH);
    for (word, after) in start_line.into_iter().zip([" ", " ", "\r\n"]) {
        out.extend(word.as_bytes().iter().map(|&octet| if matches!(octet, b'\r' | b'\n') { b' ' } else { octet }));
        out.extend_from_slice(after.as_bytes());
    }
    headers.write(&mut out);
    out.extend_from_slice(b"Content-Length: ");
    out.extend_from_slice(itoa::Buffer::new().format(body.len()).as_bytes());
    out.extend_from_slice(b"\r\n\r\n");
    out.extend_from_slice(body);
    out.into()
}

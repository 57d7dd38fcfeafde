//! One end's view of a dialog (RFC 3261 12).

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::address::{tag_of, tagged};
use crate::header::{CALL_ID, CONTACT, CSEQ, FROM, MAX_FORWARDS, RECORD_ROUTE, ROUTE, TO};
use crate::{Address, Headers, Method, Request, Response, Uri, split_list};

/// What is needed to send and to recognise requests within a dialog.
#[derive(Clone, PartialEq, Eq)]
pub struct Dialog {
    /// Each [`Text`] in turn. A gateway holds two dialogs for every call, so each is one allocation.
    texts: Box<str>,
    /// Where each but the first begins.
    starts: [u32; 4],
    local_sequence: u32,
    remote_sequence: Option<u32>,
}

#[derive(Clone, Copy)]
enum Text {
    CallId,
    /// Our address and the peer's, each with its tag, as From and To have them.
    Local,
    Remote,
    Target,
    /// The route set as the value of one Route header.
    Routes,
}

/// A dialog as it is saved. The order of the fields is part of that format.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename = "Dialog")]
struct Parts<'a> {
    call_id: Cow<'a, str>,
    local: Cow<'a, str>,
    remote: Cow<'a, str>,
    target: Cow<'a, str>,
    routes: Cow<'a, str>,
    local_sequence: u32,
    remote_sequence: Option<u32>,
}

/// A request whose CSeq is not above that of the one before (RFC 3261 12.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("CSeq out of order")]
pub struct OutOfOrder;

impl Dialog {
    /// The dialog that a request creates at its receiver (12.1.1). `tag` is ours, unless To already has one, as
    /// in a NOTIFY that creates a dialog.
    pub fn as_server(request: &Headers, tag: &str) -> Self {
        Self::of(&Parts {
            call_id: request.call_id().into(),
            local: tagged(request.get(TO).unwrap_or(""), tag).into(),
            remote: request.get(FROM).unwrap_or("").into(),
            target: target_of(request, CONTACT).or_else(|| target_of(request, FROM)).unwrap_or("").into(),
            routes: request.list(RECORD_ROUTE).collect::<Vec<_>>().join(", ").into(),
            local_sequence: 0,
            remote_sequence: request.cseq().map(|(sequence, _)| sequence),
        })
    }

    /// The dialog that a response creates at the request's sender (12.1.2).
    pub fn as_client(response: &Response) -> Self {
        let headers = &response.headers;
        Self::of(&Parts {
            call_id: headers.call_id().into(),
            local: headers.get(FROM).unwrap_or("").into(),
            remote: headers.get(TO).unwrap_or("").into(),
            target: target_of(headers, CONTACT).or_else(|| target_of(headers, TO)).unwrap_or("").into(),
            routes: reversed_routes(headers).into(),
            local_sequence: headers.cseq().map_or(0, |(sequence, _)| sequence),
            remote_sequence: None,
        })
    }

    /// The dialog as it was before the request that created it, so that [`Dialog::receive`] takes that request too.
    pub fn before_its_request(self) -> Self {
        Self { remote_sequence: None, ..self }
    }

    /// Takes the route set and target anew from the 2xx that confirms an early dialog (13.2.2.4).
    pub fn confirm(&mut self, response: &Response) {
        let routes = reversed_routes(&response.headers);
        if routes != self.text(Text::Routes) {
            *self = Self::of(&Parts { routes: routes.into(), ..self.parts() });
        }
        self.refresh_target(&response.headers);
    }

    /// Takes the remote target from a message's Contact, if it has one. The route set never changes (12.2).
    pub fn refresh_target(&mut self, headers: &Headers) {
        if let Some(target) = target_of(headers, CONTACT).filter(|target| *target != self.target()) {
            *self = Self::of(&Parts { target: target.into(), ..self.parts() });
        }
    }

    /// The Call-ID.
    pub fn call_id(&self) -> &str {
        self.text(Text::CallId)
    }

    /// The remote target.
    pub fn target(&self) -> &str {
        self.text(Text::Target)
    }

    /// Our tag.
    pub fn local_tag(&self) -> Option<&str> {
        tag_of(self.text(Text::Local))
    }

    /// The peer's tag. One that follows RFC 2543 has none.
    pub fn remote_tag(&self) -> Option<&str> {
        tag_of(self.text(Text::Remote))
    }

    /// Whether a received request belongs to this dialog.
    pub fn owns(&self, request: &Request) -> bool {
        let headers = &request.headers;
        headers.call_id() == self.call_id()
            && headers.tag(FROM) == self.remote_tag()
            && headers.tag(TO) == self.local_tag()
    }

    /// Notes the CSeq of a received request other than ACK and CANCEL.
    pub fn receive(&mut self, request: &Request) -> Result<(), OutOfOrder> {
        let sequence = request.sequence();
        if self.remote_sequence.is_some_and(|last| sequence <= last) {
            return Err(OutOfOrder);
        }
        self.remote_sequence = Some(sequence);
        Ok(())
    }

    /// The CSeq of the last request that we sent.
    pub fn local_sequence(&self) -> u32 {
        self.local_sequence
    }

    /// Makes the next request's CSeq greater than `sequence`.
    pub fn skip_past(&mut self, sequence: u32) {
        self.local_sequence = self.local_sequence.max(sequence);
    }

    /// The next request, with every field that the dialog gives. The sender adds Via.
    pub fn request(&mut self, method: Method) -> Request {
        self.local_sequence = self.local_sequence.saturating_add(1);
        self.build(method, self.local_sequence)
    }

    /// The ACK for the 2xx to the INVITE with this CSeq (13.2.2.4).
    pub fn ack(&self, sequence: u32) -> Request {
        self.build(Method::ACK, sequence)
    }

    /// The URI that says where requests go first: the first route, or else the remote target.
    pub fn next_hop(&self) -> Option<Uri<'_>> {
        self.first_route().or_else(|| Uri::parse(self.target()))
    }

    fn first_route(&self) -> Option<Uri<'_>> {
        Some(Address::parse(self.routes().next()?)?.uri)
    }

    fn build(&self, method: Method, sequence: u32) -> Request {
        let mut request = Request::new(method, self.target());
        match self.first_route() {
            // A strict router takes the Request-URI's place, and the target goes last (12.2.1.1).
            Some(strict) if !strict.params().has("lr") => {
                request.uri = strict.without_headers().to_owned();
                self.routes().skip(1).for_each(|route| request.headers.add(ROUTE, route));
                request.headers.push(ROUTE, format!("<{}>", self.target()));
            }
            _ => self.routes().for_each(|route| request.headers.add(ROUTE, route)),
        }
        request.headers.add(MAX_FORWARDS, "70");
        request.headers.add(FROM, self.text(Text::Local));
        request.headers.add(TO, self.text(Text::Remote));
        request.headers.add(CALL_ID, self.call_id());
        request.headers.add_with(CSEQ, format_args!("{sequence} {method}"));
        request
    }

    fn routes(&self) -> impl Iterator<Item = &str> {
        split_list(self.text(Text::Routes))
    }

    fn text(&self, text: Text) -> &str {
        let start_of = |at: usize| self.starts.get(at).map_or(self.texts.len(), |start| *start as usize);
        &self.texts[(text as usize).checked_sub(1).map_or(0, start_of)..start_of(text as usize)]
    }

    fn of(parts: &Parts<'_>) -> Self {
        let Parts { call_id, local, remote, target, routes, local_sequence, remote_sequence } = parts;
        let (texts, mut length) = ([call_id, local, remote, target, routes].map(|text| &**text), 0);
        // A message's headers are far shorter than 4 GiB.
        let starts = std::array::from_fn(|at| {
            length += texts[at].len() as u32;
            length
        });
        let (local_sequence, remote_sequence) = (*local_sequence, *remote_sequence);
        Self { texts: texts.concat().into(), starts, local_sequence, remote_sequence }
    }

    fn parts(&self) -> Parts<'_> {
        let [call_id, local, remote, target, routes] =
            [Text::CallId, Text::Local, Text::Remote, Text::Target, Text::Routes].map(|text| self.text(text).into());
        let Self { local_sequence, remote_sequence, .. } = *self;
        Parts { call_id, local, remote, target, routes, local_sequence, remote_sequence }
    }
}

impl Serialize for Dialog {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.parts().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Dialog {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Parts::deserialize(deserializer).map(|parts| Self::of(&parts))
    }
}

impl fmt::Debug for Dialog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parts().fmt(f)
    }
}

fn reversed_routes(headers: &Headers) -> String {
    let mut routes: Vec<_> = headers.list(RECORD_ROUTE).collect();
    routes.reverse();
    routes.join(", ")
}

fn target_of<'a>(headers: &'a Headers, name: &str) -> Option<&'a str> {
    Some(headers.address(name)?.uri.without_headers())
}

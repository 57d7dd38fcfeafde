//! One end's view of a dialog (RFC 3261 12).

use serde::{Deserialize, Serialize};

use crate::address::{tag_of, tagged};
use crate::header::{CALL_ID, CONTACT, CSEQ, FROM, MAX_FORWARDS, RECORD_ROUTE, ROUTE, TO};
use crate::{Address, Headers, Method, Request, Response, Uri, split_list};

/// What is needed to send and to recognise requests within a dialog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dialog {
    call_id: Box<str>,
    /// Our address and the peer's, each with its tag, as From and To have them.
    local: Box<str>,
    remote: Box<str>,
    target: Box<str>,
    /// The route set as the value of one Route header.
    routes: Box<str>,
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
        Self {
            call_id: request.call_id().into(),
            local: tagged(request.get(TO).unwrap_or(""), tag).into(),
            remote: request.get(FROM).unwrap_or("").into(),
            target: target_of(request, CONTACT).or(target_of(request, FROM)).unwrap_or("").into(),
            routes: request.list(RECORD_ROUTE).collect::<Vec<_>>().join(", ").into(),
            local_sequence: 0,
            remote_sequence: request.cseq().map(|(sequence, _)| sequence),
        }
    }

    /// The dialog that a response creates at the request's sender (12.1.2).
    pub fn as_client(response: &Response) -> Self {
        let headers = &response.headers;
        let mut dialog = Self {
            call_id: headers.call_id().into(),
            local: headers.get(FROM).unwrap_or("").into(),
            remote: headers.get(TO).unwrap_or("").into(),
            target: target_of(headers, TO).unwrap_or("").into(),
            routes: Box::default(),
            local_sequence: headers.cseq().map_or(0, |(sequence, _)| sequence),
            remote_sequence: None,
        };
        dialog.confirm(response);
        dialog
    }

    /// The dialog as it was before the request that created it, so that [`Dialog::receive`] takes that request too.
    pub fn before_its_request(self) -> Self {
        Self { remote_sequence: None, ..self }
    }

    /// Takes the route set and target anew from the 2xx that confirms an early dialog (13.2.2.4).
    pub fn confirm(&mut self, response: &Response) {
        let mut routes: Vec<_> = response.headers.list(RECORD_ROUTE).collect();
        routes.reverse();
        self.routes = routes.join(", ").into();
        self.refresh_target(&response.headers);
    }

    /// Takes the remote target from a message's Contact, if it has one. The route set never changes (12.2).
    pub fn refresh_target(&mut self, headers: &Headers) {
        if let Some(target) = target_of(headers, CONTACT).filter(|target| **target != *self.target) {
            self.target = target.into();
        }
    }

    /// The Call-ID.
    pub fn call_id(&self) -> &str {
        &self.call_id
    }

    /// The remote target.
    pub fn target(&self) -> &str {
        &self.target
    }

    /// Our tag.
    pub fn local_tag(&self) -> Option<&str> {
        tag_of(&self.local)
    }

    /// The peer's tag. One that follows RFC 2543 has none.
    pub fn remote_tag(&self) -> Option<&str> {
        tag_of(&self.remote)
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
        self.first_route().or_else(|| Uri::parse(&self.target))
    }

    fn first_route(&self) -> Option<Uri<'_>> {
        Some(Address::parse(split_list(&self.routes).next()?)?.uri)
    }

    fn build(&self, method: Method, sequence: u32) -> Request {
        let mut request = Request::new(method, &*self.target);
        match self.first_route() {
            // A strict router takes the Request-URI's place, and the target goes last (12.2.1.1).
            Some(strict) if !strict.params().has("lr") => {
                request.uri = strict.without_headers().to_owned();
                split_list(&self.routes).skip(1).for_each(|route| request.headers.add(ROUTE, route));
                request.headers.push(ROUTE, format!("<{}>", self.target));
            }
            _ => split_list(&self.routes).for_each(|route| request.headers.add(ROUTE, route)),
        }
        request.headers.add(MAX_FORWARDS, "70");
        request.headers.add(FROM, &self.local);
        request.headers.add(TO, &self.remote);
        request.headers.add(CALL_ID, &self.call_id);
        request.headers.add_with(CSEQ, format_args!("{sequence} {method}"));
        request
    }
}

fn target_of<'a>(headers: &'a Headers, name: &str) -> Option<&'a str> {
    Some(headers.address(name)?.uri.without_headers())
}

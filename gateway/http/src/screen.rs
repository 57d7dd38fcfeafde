//! What one partner may see of a body, and the way back from that. The mapping and the guard are the SIP border's.

use std::cell::RefCell;

use hyper::HeaderMap;
use hyper::header::HeaderValue;
use mcptt_border::{Mask, guard_document, map_document_uris};
use mcptt_config::{Http, Partner};
use mcptt_policy::{Denylist, Direction, Identity, NormalPath};
use mcptt_xcap::remove_members;
use mcptt_xml::Document;

use crate::content::Content;
use crate::context::Context;
use crate::refusal::Fault;
use crate::report::Record;

pub(crate) struct Screen<'a> {
    /// For what travels to the partner.
    outwards: Mask<'a>,
    /// For what comes from it.
    inwards: Mask<'a>,
    http: &'a Http,
    denied: Denylist,
    record: &'a RefCell<Record>,
}

impl<'a> Screen<'a> {
    /// The group is taken from the path (TS 24.481), which has been judged, and not from what the document says.
    pub(crate) fn new(context: Context<'a>, partner: &'a Partner, direction: Direction, path: &NormalPath) -> Self {
        let group = path.document().split_once("/global/byGroupID/").map(|(_, group)| Identity::new(group));
        let denied =
            partner.policy.member_denylist(group.filter(|g| g.host().is_some()).as_ref(), direction, context.now);
        let mask = |direction| Mask { config: context.config, partner, direction };
        Self {
            outwards: mask(Direction::Out),
            inwards: mask(Direction::In),
            http: context.http,
            denied,
            record: context.record,
        }
    }

    pub(crate) fn names_denied(&self, text: &str) -> bool {
        self.denied.is_named_in(text)
    }

    /// Makes a body fit for the partner.
    pub(crate) fn hide(&self, content: &mut Content) -> Result<(), Fault> {
        match content {
            Content::Xml(body) => self.hide_document(&mut body.document),
            Content::Text(text) => self.check_text(text, "the body"),
        }
    }

    pub(crate) fn hide_document(&self, document: &mut Document) -> Result<(), Fault> {
        let mask = self.outwards;
        // Before sealing, which would make a denied member unrecognisable.
        remove_members(document, |text| self.names_denied(text)).map_err(|_| Fault::Denied)?;
        map_document_uris(document, |uri| {
            self.http.public_url(uri).or_else(|| mask.restore_uri(uri)).or_else(|| mask.hide_uri(uri))
        });
        let guarded =
            guard_document(&mask.config.hidden, document, |field| self.record.borrow_mut().removed.add(field));
        guarded.map_err(|leak| Fault::Leak(leak.to_string()))
    }

    /// For text of which nothing can be left out.
    pub(crate) fn check_text(&self, text: &str, place: &str) -> Result<(), Fault> {
        if self.outwards.config.hidden.is_in(text) {
            return Err(Fault::Leak(format!("{place} holds something hidden")));
        }
        if self.names_denied(text) { Err(Fault::Denied) } else { Ok(()) }
    }

    /// Removes each header that the partner may not see.
    pub(crate) fn guard_headers(&self, headers: &mut HeaderMap) {
        let shows = |value: &HeaderValue| self.check_text(&String::from_utf8_lossy(value.as_bytes()), "").is_err();
        let at_fault: Vec<_> = headers.iter().filter(|(_, value)| shows(value)).map(|(name, _)| name.clone()).collect();
        for name in at_fault {
            self.record.borrow_mut().removed.add(name.to_string());
            headers.remove(name);
        }
    }

    /// Refuses a partner's body that names what the partner may not see.
    ///
    /// It can only be a guess, and what became of it in the stored document would tell whether it was right.
    pub(crate) fn admit(&self, content: &Content) -> Result<(), Fault> {
        let is_guess = match content {
            Content::Text(text) => self.check_text(text, "").is_err(),
            Content::Xml(body) => {
                let (mut copy, mut shows) = (body.document.clone(), false);
                let is_refused = remove_members(&mut copy, |text| self.names_denied(text)).is_err()
                    || guard_document(&self.inwards.config.hidden, &mut copy, |_| shows = true).is_err();
                let size = |document: &Document| document.elements().count() + document.asides().count();
                is_refused || shows || size(&copy) != size(&body.document)
            }
        };
        if is_guess { Err(Fault::Guess) } else { Ok(()) }
    }

    /// Turns public and sealed URIs in a partner's document back into ours.
    pub(crate) fn restore(&self, document: &mut Document) {
        map_document_uris(document, |uri| self.http.inside_url(uri).or_else(|| self.inwards.restore_uri(uri)));
    }
}

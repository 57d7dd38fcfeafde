//! Taking a message across the border, at its turn or ahead of it.

use std::sync::Arc;

use mcptt_border::{Cleared, Crossing, Fetched, Inbound, Media, Occasion, Record, Refusal};
use mcptt_config::opposite;
use mcptt_sip::header::TO;
use mcptt_sip::{Message, Response};

use crate::ahead::{Ahead, Crossed};
use crate::exchange::{Exchange, Scope};
use crate::input::{Incoming, Now};
use crate::owner::{ExchangeKey, LinkId, Owner};
use crate::shard::Shard;

impl Shard {
    /// Takes a message across the border and reports what came of it.
    pub(crate) fn cross(
        &self,
        record: &mut Record,
        message: Inbound<'_>,
        occasion: Occasion<'_>,
        media: &Media,
    ) -> Result<Cleared, Refusal> {
        let outcome = self.crossed_ahead(record, occasion, media).unwrap_or_else(|fetched| {
            let (config, now, relay) = (&*self.config, self.wire.now.date, self.relay.as_deref());
            let (is_draining, fetched) = (self.is_draining, &fetched[..]);
            mcptt_border::cross(Crossing { config, now, is_draining, message, occasion, fetched, relay, media, record })
        });
        if let (Err(_), Occasion::Subsequent { terms, .. }) = (&outcome, occasion) {
            record.facts.get_or_insert_with(|| terms.session.facts().into());
        }
        self.report(record, outcome.as_ref().err());
        outcome
    }

    /// Takes a response to the exchange's request across the border. `link` is the dialog that it belongs to.
    pub(crate) fn cross_response(
        &self,
        key: ExchangeKey,
        link: Option<LinkId>,
        response: &Response,
    ) -> Result<Cleared, Refusal> {
        let Exchange { near, terms, .. } = self.exchanges.get(key).ok_or(Refusal::NoDialog)?;
        let direction = opposite(near.direction());
        let mut record = Record::new(near.trace, direction, near.method, Some(response.status));
        let occasion = Occasion::Subsequent { terms, direction, from_focus: false };
        self.cross(&mut record, Inbound::Response(response), occasion, &self.media_before(key, link))
    }

    /// `None` for a message that will not reach the border.
    pub fn look_ahead(&self, now: Now, incoming: &Incoming) -> Option<Ahead> {
        let (later, media) = match incoming.message.as_ref().ok()? {
            Message::Request(request) if request.headers.tag(TO).is_none() => (None, Media::default()),
            Message::Request(request) => {
                let (key, from) = self.calls.find(&incoming.origin, request.headers.tag(TO)?)?;
                let call = self.calls.get(key)?;
                let link = self.calls.link_owning(key, from, request).and_then(|id| self.calls.peek(id));
                (
                    Some((call.terms.clone(), call.focus == Some(from))),
                    link.map(|link| link.media.clone()).unwrap_or_default(),
                )
            }
            Message::Response(response) => {
                let transactions = &self.wire.transactions;
                transactions.path_of(response).filter(|path| incoming.origin.proves(&path.side))?;
                let (Owner::Initial(key) | Owner::Within(key)) = transactions.owner_of(response)? else { return None };
                let exchange = self.exchanges.get(key)?;
                let link = match exchange.scope {
                    Scope::Within { link, .. } => Some(link),
                    Scope::Initial { call, .. } => call.and_then(|call| {
                        let links = &self.calls.get(call)?.links;
                        let fork =
                            links.iter().find(|link| link.callee.dialog.remote_tag() == response.headers.tag(TO));
                        fork.map(|link| LinkId { call, tag: link.tag })
                    }),
                };
                (Some((exchange.terms.clone(), false)), self.media_before(key, link))
            }
        };
        let (config, relay, is_draining) = (self.config.clone(), self.relay.clone(), self.is_draining);
        Some(Ahead { config, relay, now: now.date, is_draining, later, media })
    }

    /// [`Shard::receive`], for a message that has been across.
    pub fn receive_crossed(&mut self, now: Now, incoming: Incoming, crossed: Option<Crossed>) {
        self.crossed.set(crossed.map(Box::new));
        self.receive(now, incoming);
        self.crossed.take();
    }

    /// The outcome, or if there is none that holds, what has been fetched.
    pub(crate) fn crossed_ahead(
        &self,
        record: &mut Record,
        occasion: Occasion<'_>,
        media: &Media,
    ) -> Result<Result<Cleared, Refusal>, Vec<Fetched>> {
        let Crossed { given, fetched, record: found, outcome } = *self.crossed.take().ok_or_else(Vec::new)?;
        let is_same_occasion = match (occasion, &given.later) {
            (Occasion::Initial(_), None) => true,
            (Occasion::Subsequent { terms, direction, from_focus }, Some((given, was_focus))) => {
                Arc::ptr_eq(terms, given) && from_focus == *was_focus && direction == found.direction
            }
            _ => false,
        };
        let holds =
            is_same_occasion && media.is(&given.media) && Arc::ptr_eq(&self.config.partners, &given.config.partners);
        if !holds {
            return Err(fetched);
        }
        (*record, record.trace) = (found, record.trace);
        Ok(outcome)
    }
}

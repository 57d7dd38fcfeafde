//! Taking a large message, or one whose parts must be fetched, across the border on another thread, ahead of its turn in the shard.
//!
//! The border changes nothing in the shard, so its outcome holds if what it was given still does when the turn comes.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use mcptt_sip::Message;
use mcptt_sip::header::TO;

use super::call::LinkId;
use super::exchange::Scope;
use super::{Incoming, Now, Owner, Shard};
use crate::border::{self, Cleared, Crossing, Fetched, Inbound, Occasion, Terms};
use crate::config::Config;
use crate::media::{Media, Relay};
use crate::refusal::Refusal;
use crate::report::{Record, TraceId};
use crate::side::{SideId, opposite};

/// All that the border needs besides the message.
pub(crate) struct Ahead {
    config: Arc<Config>,
    relay: Option<Arc<Relay>>,
    now: Timestamp,
    is_draining: bool,
    /// The terms, and whether the focus sent it. `None` for a first request.
    later: Option<(Arc<Terms>, bool)>,
    media: Media,
}

/// What came of it.
pub(crate) struct Crossed {
    given: Ahead,
    fetched: Vec<Fetched>,
    record: Record,
    outcome: Result<Cleared, Refusal>,
}

impl Shard {
    /// `None` for a message that will not reach the border.
    pub(crate) fn look_ahead(&self, now: Now, incoming: &Incoming) -> Option<Ahead> {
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
                let (Owner::First(key) | Owner::Within(key)) = transactions.owner_of(response)? else { return None };
                let exchange = self.exchanges.get(key)?;
                let link = match exchange.scope {
                    Scope::Within { link, .. } => Some(link),
                    Scope::First { call, .. } => call.and_then(|call| {
                        let links = &self.calls.get(call)?.links;
                        let fork =
                            links.iter().find(|link| link.callee.dialog.remote_tag() == response.headers.tag(TO));
                        fork.map(|link| LinkId { call, tag: link.tag })
                    }),
                };
                (Some((exchange.terms.clone(), false)), self.media_before(key, link))
            }
        };
        let (config, relay, is_draining) = (self.config.clone(), self.node.relay.clone(), self.node.is_draining());
        Some(Ahead { config, relay, now: now.date, is_draining, later, media })
    }

    /// [`Shard::receive`], for a message that has been across.
    pub(crate) fn receive_crossed(&mut self, now: Now, incoming: Incoming, crossed: Option<Crossed>) {
        self.crossed.set(crossed.map(Box::new));
        self.receive(now, incoming);
        self.crossed.take();
    }

    /// The outcome, or if there is none that holds, what has been fetched.
    pub(super) fn crossed_ahead(
        &self,
        record: &mut Record,
        occasion: Occasion<'_>,
        media: &Media,
    ) -> Result<Result<Cleared, Refusal>, Vec<Fetched>> {
        let Crossed { given, fetched, record: found, outcome } = *self.crossed.take().ok_or_else(Vec::new)?;
        let is_same_occasion = match (occasion, &given.later) {
            (Occasion::First(_), None) => true,
            (Occasion::Later { terms, direction, from_focus }, Some((given, was_focus))) => {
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

impl Ahead {
    /// Does the work. It may take long, and so may `fetch`, which gets a document from the message's sender.
    pub(crate) fn cross(
        self,
        incoming: &Incoming,
        fetch: impl Fn(&Config, &SideId, &str) -> Result<Bytes, &'static str>,
    ) -> Option<Crossed> {
        let direction = incoming.path.side.sends();
        let message = match incoming.message.as_ref().ok()? {
            Message::Request(request) => Inbound::Request(request),
            Message::Response(response) => Inbound::Response(response),
        };
        let occasion = match &self.later {
            Some((terms, from_focus)) => Occasion::Later { terms, direction, from_focus: *from_focus },
            None => Occasion::First(&incoming.origin),
        };
        let mut fetched = Vec::new();
        if let (Inbound::Request(request), Some((terms, _))) = (message, &self.later) {
            let sender = terms.receiver(opposite(direction));
            let follow = |url: String| Fetched { outcome: fetch(&self.config, &sender, &url), url };
            fetched.extend(border::references(request, &self.config.limits.sip).into_iter().map(follow));
        }
        let mut record = Record::new(TraceId(0), direction, message.method(), message.status());
        let (Self { config, now, is_draining, media, .. }, relay) = (&self, self.relay.as_ref());
        let outcome = border::cross(Crossing {
            config,
            now: *now,
            is_draining: *is_draining,
            message,
            occasion,
            fetched: &fetched,
            relay,
            media,
            record: &mut record,
        });
        Some(Crossed { given: self, fetched, record, outcome })
    }
}

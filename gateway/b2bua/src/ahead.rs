//! Taking a large message, or one whose parts must be fetched, across the border on another thread, ahead of its turn in the shard.
//!
//! The border changes nothing in the shard, so its outcome holds if what it was given still does when the turn comes.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use mcptt_border::{Cleared, Crossing, Fetched, Inbound, Media, Occasion, Ports, Record, Refusal, Terms, TraceId};
use mcptt_config::{Config, SideId, opposite};
use mcptt_sip::Message;

use crate::input::Incoming;

/// All that the border needs besides the message.
pub struct Ahead {
    pub(crate) config: Arc<Config>,
    pub(crate) relay: Option<Arc<Ports>>,
    pub(crate) now: Timestamp,
    pub(crate) is_draining: bool,
    /// The terms, and whether the focus sent it. `None` for an initial request.
    pub(crate) later: Option<(Arc<Terms>, bool)>,
    pub(crate) media: Media,
}

/// What came of it.
pub struct Crossed {
    pub(crate) given: Ahead,
    pub(crate) fetched: Vec<Fetched>,
    pub(crate) record: Record,
    pub(crate) outcome: Result<Cleared, Refusal>,
}

impl Ahead {
    /// Does the work. It may take long, and so may `fetch`, which gets a document from the message's sender.
    pub fn cross(
        self,
        incoming: &Incoming,
        fetch: impl Fn(&Arc<Config>, &SideId, &str) -> Result<Bytes, &'static str>,
    ) -> Option<Crossed> {
        let direction = incoming.path.side.sends();
        let message = match incoming.message.as_ref().ok()? {
            Message::Request(request) => Inbound::Request(request),
            Message::Response(response) => Inbound::Response(response),
        };
        let occasion = match &self.later {
            Some((terms, from_focus)) => Occasion::Subsequent { terms, direction, from_focus: *from_focus },
            None => Occasion::Initial(&incoming.origin),
        };
        let mut fetched = Vec::new();
        if let (Inbound::Request(request), Some((terms, _))) = (message, &self.later) {
            let sender = terms.receiver(opposite(direction));
            let follow = |url: String| Fetched { outcome: fetch(&self.config, &sender, &url), url };
            fetched.extend(mcptt_border::references(request, &self.config.limits.sip).into_iter().map(follow));
        }
        let mut record = Record::new(TraceId(0), direction, message.method(), message.status());
        let (Self { config, now, is_draining, media, .. }, relay) = (&self, self.relay.as_deref());
        let outcome = mcptt_border::cross(Crossing {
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

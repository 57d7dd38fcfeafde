//! When an offer or answer takes effect (RFC 3264, RFC 6337).
//!
//! What a request would make of the media waits in its exchange until it gets a 2xx. Only an initial INVITE cannot wait,
//! since early media may come before any response.

use std::sync::Arc;

use mcptt_border::{Media, Terms};

use crate::call::Link;
use crate::output::Output;
use crate::owner::{ExchangeKey, LinkId};
use crate::shard::Shard;

impl Shard {
    /// The media that an SDP in a response follows on: the request's offer, or else what the link has.
    pub(crate) fn media_before(&self, key: ExchangeKey, link: Option<LinkId>) -> Media {
        let exchange = self.exchanges.get(key);
        let agreed = link.and_then(|link| self.calls.peek(link)).map(|link| &link.media);
        let offered = exchange.and_then(|exchange| exchange.media.as_ref());
        // Each fork begins with the initial INVITE's offer, and may have changed it since.
        let is_initial = exchange.is_some_and(|exchange| exchange.is_initial());
        if is_initial { agreed.or(offered) } else { offered.or(agreed) }.cloned().unwrap_or_default()
    }

    /// Makes `media`, or else what the link has, the media that runs. Of several forks, the last to speak is heard.
    pub(crate) fn settle_media(&mut self, id: LinkId, media: Option<Media>) {
        if let Some((link, media)) = self.calls.link(id).zip(media) {
            link.media = media;
        }
        if let Some((call, Link { media, .. })) = self.calls.get(id.call).zip(self.calls.peek(id)) {
            self.activate(media, &call.terms);
        }
    }

    pub(crate) fn activate(&self, media: &Media, terms: &Arc<Terms>) {
        media.activate(terms, &self.config);
        if terms.csk_user.is_some() && media.has_floor_control() {
            self.wire.outputs.push(Output::FloorControl(terms.clone()));
        }
    }
}

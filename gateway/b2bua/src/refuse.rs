//! Turning requests away at little cost: one by one, in a flood, and under overload.

use mcptt_border::{Crossing, Inbound, Media, Occasion, Record, Refusal, TraceId, panics};
use mcptt_sip::transaction::Received;
use mcptt_sip::{Message, Method, Request};

use crate::exchange::Near;
use crate::input::{Incoming, Now};
use crate::receive::reply_path;
use crate::shard::Shard;

impl Shard {
    /// Whether a glance shows that an initial INVITE is a normal call. A MESSAGE with false indicators cancels an alarm.
    pub fn seems_normal(&self, now: Now, Incoming { path, message, .. }: &Incoming) -> bool {
        let (Ok(Message::Request(request)), Some(sender)) = (message, self.config.side(&path.side)) else {
            return false;
        };
        let says_normal = || mcptt_border::says_normal(&request.body, &sender.keys, now.date);
        request.method == Method::INVITE && panics::contain(says_normal) == Some(true)
    }

    /// Whether an initial request is one that overload must not stop.
    pub fn is_urgent(&self, now: Now, Incoming { origin, path, message }: &Incoming) -> bool {
        let Ok(Message::Request(request)) = message else { return false };
        mcptt_border::is_urgent(Crossing {
            config: &self.config,
            now: now.date,
            is_draining: false,
            message: Inbound::Request(request),
            occasion: Occasion::Initial(origin),
            fetched: &[],
            relay: None,
            media: &Media::default(),
            record: &mut Record::new(TraceId(0), path.side.sends(), request.method, None),
        })
    }

    /// Refuses a new request unread, and keeps nothing of it. A repetition of one that has been taken is served.
    pub fn shed(&mut self, now: Now, incoming: Incoming, refusal: &Refusal) {
        let is_sheddable = |request: &Request| !matches!(request.method, Method::CANCEL | Method::ACK);
        let Incoming { origin, path, message } = incoming;
        let mut request = match message {
            Ok(Message::Request(request)) if is_sheddable(&request) => request,
            message => return self.receive(now, Incoming { origin, path, message }),
        };
        self.wire.now = now;
        let path = reply_path(path, &mut request);
        let received =
            self.wire.transactions.receive_request(now.instant, &request, path.clone(), origin.first().as_str());
        if let Received::New(id) = received {
            let near = Near::new(id, &request, path, &mut self.wire);
            self.report(&near.record(), Some(refusal));
            near.refuse(&mut self.wire, refusal);
            self.wire.transactions.forget(id);
        }
    }

    /// Takes a message whose dialog is not here, while the store cannot say whether it is elsewhere. 481 would end it.
    pub fn shed_unknown(&mut self, now: Now, incoming: Incoming) {
        if matches!(incoming.message, Ok(Message::Request(_))) {
            self.shed(now, incoming, &Refusal::NoStore);
        }
    }

    /// Reports and refuses a request that does not get as far as the border.
    pub(crate) fn turn_away(&mut self, near: &Near, refusal: &Refusal) {
        self.wire.outputs.leg(near.trace, near.headers.call_id());
        self.wire.outputs.session(near.trace, &near.headers);
        self.report(&near.record(), Some(refusal));
        self.refuse(near, refusal);
    }

    /// Answers with a refusal that has been reported. In a flood it does so without state (RFC 3261 8.2.7).
    pub(crate) fn refuse(&mut self, near: &Near, refusal: &Refusal) {
        near.refuse(&mut self.wire, refusal);
        if !self.lingering.has_room(self.wire.now.instant) {
            self.wire.transactions.forget(near.server);
        }
    }
}

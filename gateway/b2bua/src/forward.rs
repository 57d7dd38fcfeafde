//! Opening an exchange, sending its request along its paths, and closing it.

use mcptt_border::Refusal;
use mcptt_sip::Request;
use mcptt_sip::header::MAX_FORWARDS;
use mcptt_sip::transaction::ClientId;

use crate::exchange::{Exchange, Scope};
use crate::failover::{Errand, Far, Outcome};
use crate::owner::{ExchangeKey, Owner};
use crate::shard::Shard;
use crate::targets::{Paths, TargetSet};

impl Shard {
    /// Sends the request along its best path.
    pub(crate) fn forward(&mut self, key: ExchangeKey) {
        self.begin_branches(key);
        self.owe_trying(key);
    }

    /// Whether the response is one to act on.
    pub(crate) fn settle_path(&mut self, key: ExchangeKey, far: Far<'_>) -> bool {
        let Some((targets, errand)) = self.exchanges.get_mut(key).map(|open| open.errand(key)) else { return false };
        let outcome = targets.take_response(&mut self.wire, errand, far);
        match outcome {
            Outcome::Unavailable => self.fail_exchange(key, &Refusal::Unavailable),
            Outcome::Ignored => self.save_branches(key),
            Outcome::Answer => {}
        }
        outcome == Outcome::Answer
    }

    /// Moves on to the next path, or gives the request up.
    pub(crate) fn branch_failed(&mut self, key: ExchangeKey, failed: ClientId, why: Refusal) {
        let Some((targets, errand)) = self.exchanges.get_mut(key).map(|open| open.errand(key)) else { return };
        if targets.fail(&mut self.wire, errand, failed, why == Refusal::NoAnswer) {
            self.fail_exchange(key, &why);
        }
        self.save_branches(key);
    }

    /// Moves on each request that has heard nothing for too long.
    pub(crate) fn take_silences(&mut self) {
        while let Some(owner) = self.wire.silences.pop_due(self.wire.now.instant) {
            match owner {
                Owner::Initial(key) | Owner::Within(key) => {
                    match self.exchanges.get_mut(key).map(|open| open.errand(key)) {
                        Some((targets, errand)) if targets.has_begun() => targets.take_silence(&mut self.wire, errand),
                        _ => self.begin_branches(key),
                    }
                    self.save_branches(key);
                }
                Owner::Own(key) => self.wire.own_silence(key),
                _ => {}
            }
        }
    }

    /// A call's set-up is saved with the branches that a restart must cancel. To touch the call has it saved again.
    fn save_branches(&mut self, key: ExchangeKey) {
        if let Some(Exchange { scope: Scope::Initial { call: Some(call), .. }, .. }) = self.exchanges.get(key) {
            self.calls.get_mut(*call);
        }
    }

    /// Just after a start or a reload, a request may come before the first answer of DNS. It waits for that.
    fn begin_branches(&mut self, key: ExchangeKey) {
        let Some(exchange) = self.exchanges.get_mut(key) else { return };
        let (targets, errand) = exchange.errand(key);
        if targets.begin(&mut self.wire, errand) {
            return;
        }
        if let Some(side) = self.config.side(&exchange.terms.receiver(exchange.near.direction())) {
            // In this order, so that an answer that comes between the two is not missed.
            let is_resolving = exchange.is_initial() && self.wire.hops.is_resolving(side);
            let paths = self.wire.fit_to_size(self.wire.paths(&side.id, None, None), &exchange.request);
            if !paths.is_empty() {
                exchange.targets = TargetSet::along(paths, !exchange.is_initial());
                return self.begin_branches(key);
            }
            if is_resolving && exchange.targets.await_paths(&mut self.wire, Owner::Initial(key)) {
                return;
            }
        }
        self.fail_exchange(key, &Refusal::Unreachable);
    }

    /// Stores an exchange. [`Shard::forward`] sends it, once its call knows of it.
    pub(crate) fn open_exchange(&mut self, mut exchange: Exchange, received: &Request, paths: Paths) -> ExchangeKey {
        // Hops are counted across the legs, so that two gateways cannot loop (RFC 7332).
        let hops = received.headers.number(MAX_FORWARDS).unwrap_or(70).saturating_sub(1);
        exchange.request.headers.set(MAX_FORWARDS, hops.to_string());
        exchange.targets = TargetSet::along(self.wire.fit_to_size(paths, &exchange.request), !exchange.is_initial());
        let (server, is_initial) = (exchange.near.server, exchange.is_initial());
        let key = *self.exchange_in_hand.insert(self.exchanges.insert(exchange));
        self.wire.transactions.adopt(server, if is_initial { Owner::Initial(key) } else { Owner::Within(key) });
        key
    }

    /// Takes the exchange out of the tables. A response that comes after this is a stray.
    pub(crate) fn close_exchange(&mut self, key: ExchangeKey) -> Option<Exchange> {
        let mut exchange = self.exchanges.remove(key)?;
        exchange.targets.stop_timer(&mut self.wire);
        if let Scope::Initial { fingerprint, .. } = exchange.scope {
            self.open_requests.remove(&fingerprint);
        }
        Some(exchange)
    }

    /// Ends an exchange whose request got no usable answer.
    pub(crate) fn fail_exchange(&mut self, key: ExchangeKey, why: &Refusal) {
        let Some(mut exchange) = self.close_exchange(key) else { return };
        let mut record = exchange.near.record();
        record.partner = Some(exchange.terms.partner.clone());
        record.facts = Some(exchange.terms.session.facts().into());
        self.report(&record, Some(why));
        exchange.near.refuse(&mut self.wire, why);
        exchange.cancel(&mut self.wire);
        match exchange.scope {
            Scope::Initial { call: Some(call), .. } => self.setup_failed(call),
            Scope::Initial { call: None, .. } => {}
            Scope::Within { link, .. } => self.within_failed(link, exchange.near.method, why),
        }
    }
}

impl Exchange {
    fn errand(&mut self, key: ExchangeKey) -> (&mut TargetSet, Errand<'_>) {
        let owner = if self.is_initial() { Owner::Initial(key) } else { Owner::Within(key) };
        let (creates_dialog, is_urgent) = (self.creates_dialog, self.is_urgent());
        (&mut self.targets, Errand { request: &mut self.request, owner, creates_dialog, is_urgent })
    }
}

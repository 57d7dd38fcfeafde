//! Sending an exchange's request along its paths.

use mcptt_sip::transaction::ClientId;
use mcptt_sip::{Method, Status};

use super::attempts::{Attempts, Errand, Outcome};
use super::exchange::{Exchange, ExchangeKey, Far, Scope};
use super::{Owner, Shard};
use crate::refusal::Refusal;

impl Shard {
    /// Sends the request along its best path, and tells the sender of an INVITE that it need not repeat it.
    pub(super) fn forward(&mut self, key: ExchangeKey) {
        self.begin_attempts(key);
        if let Some(Exchange { near, .. }) = self.exchanges.get(key).filter(|open| open.near.method == Method::INVITE) {
            near.answer(&mut self.wire, Status::TRYING);
        }
    }

    /// Whether the response is one to act on.
    pub(super) fn settle_path(&mut self, key: ExchangeKey, far: Far<'_>) -> bool {
        let Some((attempts, errand)) = self.exchanges.get_mut(key).map(|open| open.errand(key)) else { return false };
        let outcome = attempts.take_response(&mut self.wire, errand, far);
        match outcome {
            Outcome::Unavailable => self.fail_exchange(key, &Refusal::Unavailable),
            Outcome::Ignored => self.save_attempts(key),
            Outcome::Answer => {}
        }
        outcome == Outcome::Answer
    }

    /// Moves on to the next path, or gives the request up.
    pub(super) fn attempt_failed(&mut self, key: ExchangeKey, failed: ClientId, why: Refusal) {
        let Some((attempts, errand)) = self.exchanges.get_mut(key).map(|open| open.errand(key)) else { return };
        if attempts.fail(&mut self.wire, errand, failed, why == Refusal::NoAnswer) {
            self.fail_exchange(key, &why);
        }
        self.save_attempts(key);
    }

    /// Moves on each request that has heard nothing for too long.
    pub(super) fn take_silences(&mut self) {
        while let Some(owner) = self.wire.silences.pop_due(self.wire.now.instant) {
            match owner {
                Owner::First(key) | Owner::Within(key) => {
                    match self.exchanges.get_mut(key).map(|open| open.errand(key)) {
                        Some((attempts, errand)) if attempts.has_begun() => {
                            attempts.take_silence(&mut self.wire, errand)
                        }
                        _ => self.begin_attempts(key),
                    }
                    self.save_attempts(key);
                }
                Owner::Own(key) => self.wire.own_silence(key),
                _ => {}
            }
        }
    }

    /// A call's set-up is saved with the attempts that a restart must cancel. To touch the call has it saved again.
    fn save_attempts(&mut self, key: ExchangeKey) {
        if let Some(Exchange { scope: Scope::First { call: Some(call), .. }, .. }) = self.exchanges.get(key) {
            self.calls.get_mut(*call);
        }
    }

    /// Just after a start or a reload, a request may come before the first answer of DNS. It waits for that.
    fn begin_attempts(&mut self, key: ExchangeKey) {
        let Some(exchange) = self.exchanges.get_mut(key) else { return };
        let (attempts, errand) = exchange.errand(key);
        if attempts.begin(&mut self.wire, errand) {
            return;
        }
        if let Some(side) = self.config.side(&exchange.terms.receiver(exchange.near.direction())) {
            // In this order, so that an answer that comes between the two is not missed.
            let is_resolving = exchange.is_first() && self.wire.hops.is_resolving(side);
            let paths = self.wire.fit_to_size(self.wire.paths(&side.id, None, None), &exchange.request);
            if !paths.is_empty() {
                exchange.attempts = Attempts::along(paths, !exchange.is_first());
                return self.begin_attempts(key);
            }
            if is_resolving && exchange.attempts.await_paths(&mut self.wire, Owner::First(key)) {
                return;
            }
        }
        self.fail_exchange(key, &Refusal::Unreachable);
    }
}

impl Exchange {
    fn errand(&mut self, key: ExchangeKey) -> (&mut Attempts, Errand<'_>) {
        let owner = if self.is_first() { Owner::First(key) } else { Owner::Within(key) };
        let (creates_dialog, is_urgent) = (self.creates_dialog, self.is_urgent());
        (&mut self.attempts, Errand { request: &mut self.request, owner, creates_dialog, is_urgent })
    }
}

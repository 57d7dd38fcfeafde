//! 100 Trying, which an INVITE gets only if no other response is at hand (RFC 3261 17.2.1).

use std::time::Duration;

use mcptt_sip::{Method, Status};

use crate::owner::ExchangeKey;
use crate::shard::Shard;

/// The RFC allows 200 ms. This is well within the time after which a sender might try another server.
const DELAY: Duration = Duration::from_millis(10);

impl Shard {
    /// The sender of an urgent INVITE hears at once that it has arrived.
    pub(crate) fn owe_trying(&mut self, key: ExchangeKey) {
        match self.exchanges.get(key).filter(|open| open.near.method == Method::INVITE) {
            Some(open) if open.is_urgent() => open.near.answer(&mut self.wire, Status::TRYING),
            Some(_) => self.tryings.push_back((self.wire.now.instant + DELAY, key)),
            None => {}
        }
    }

    /// Sends those that are due, and forgets those at the front that are no longer owed.
    pub(crate) fn settle_tryings(&mut self) {
        while let Some(&(due, key)) = self.tryings.front() {
            match self.exchanges.get(key).filter(|open| self.wire.transactions.is_unanswered(open.near.server)) {
                Some(_) if self.wire.now.instant < due => return,
                Some(open) => open.near.answer(&mut self.wire, Status::TRYING),
                None => {}
            }
            self.tryings.pop_front();
        }
    }
}

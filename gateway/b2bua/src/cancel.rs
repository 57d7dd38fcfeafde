//! CANCEL (RFC 3261 9.2).

use mcptt_border::Refusal;
use mcptt_sip::Status;

use crate::exchange::{Near, Scope};
use crate::owner::Owner;
use crate::shard::Shard;

impl Shard {
    pub(crate) fn receive_cancel(&mut self, mut near: Near, found: bool, pending: Option<Owner>) {
        if !found {
            return self.turn_away(&near, &Refusal::NoDialog);
        }
        let Some(Owner::Initial(key) | Owner::Within(key)) = pending else {
            return near.answer(&mut self.wire, Status::OK);
        };
        let Some(exchange) = self.exchanges.get_mut(key) else { return near.answer(&mut self.wire, Status::OK) };
        near.tag = exchange.near.tag;
        near.answer(&mut self.wire, Status::OK);
        match exchange.scope {
            // The caller need not wait for the far side. An answer that crosses the CANCEL is ended as a stray.
            Scope::Initial { call: Some(call), .. } => self.give_up_setup(key, call),
            // A re-INVITE may have taken effect already, so only the far end can say how it ends.
            _ => exchange.cancel(&mut self.wire),
        }
    }
}

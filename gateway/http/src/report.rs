//! What the proxy tells its operator of each decision.

use std::net::SocketAddr;
use std::sync::Arc;

use hyper::{Method, StatusCode};
use mcptt_admin::{Decision, Event};
use mcptt_border::Removed;
use mcptt_config::{PartnerName, SideId};
use mcptt_policy::{Direction, Identity};

use crate::refusal::Refusal;

/// Takes each decision, as it is counted and as it is audited.
pub type Sink = Arc<dyn Fn(Decision, &mcptt_admin::Record<'_>) + Send + Sync>;

/// What is known of one request, or of a connection that fails without one.
pub(crate) struct Record {
    from: SocketAddr,
    direction: Direction,
    pub method: Option<&'static str>,
    pub(crate) partner: Option<PartnerName>,
    pub(crate) rule: Option<String>,
    /// A path holds identities, so both are for the audit file and not for the log.
    pub(crate) path: String,
    pub(crate) identity: Option<Identity>,
    pub(crate) removed: Removed,
}

impl Record {
    pub(crate) fn new(sender: &SideId, from: SocketAddr, method: Option<&Method>) -> Self {
        static KNOWN: [Method; 7] = METHODS;
        let method = method.map(|method| KNOWN.iter().find(|known| *known == method).map_or("other", Method::as_str));
        Self {
            from,
            direction: sender.sends(),
            method,
            partner: sender.partner().cloned(),
            rule: None,
            path: String::new(),
            identity: None,
            removed: Removed::default(),
        }
    }

    /// Every decision of the proxy ends here. `status` is what the requester gets, if it gets an answer.
    pub(crate) fn report(&self, sink: &Sink, status: Option<StatusCode>, refusal: Option<&Refusal>) {
        let Self { from, method, rule, .. } = self;
        let (partner, direction) = (self.partner.as_ref().map(PartnerName::as_str), self.direction.as_str());
        let status = status.map(|status| status.as_u16());
        self.audit(sink, status, refusal);
        let Some(refusal) = refusal else {
            let removed = self.removed.listed();
            return tracing::info!(partner, direction, method, rule, status, removed, "http allowed");
        };
        let (reason, why) = (refusal.label(), refusal.to_string());
        tracing::warn!(partner, direction, method, rule, status, reason, why, %from, "http refused");
    }

    fn audit(&self, sink: &Sink, status: Option<u16>, refusal: Option<&Refusal>) {
        let (partner, direction) = (self.partner.as_ref().map_or("", PartnerName::as_str), self.direction.as_str());
        let (verdict, reason) = refusal.map_or(("allowed", ""), |refusal| ("refused", refusal.label()));
        sink(
            Decision { partner, direction, verdict, reason, ..Decision::default() },
            &mcptt_admin::Record {
                time: jiff::Timestamp::now(),
                event: Event::Http,
                partner,
                direction,
                method: self.method.unwrap_or(""),
                path: &self.path,
                identities: self.identity.as_ref().map(Identity::as_str).as_slice(),
                rule: self.rule.as_deref().unwrap_or(""),
                verdict,
                reason,
                detail: &refusal.map(ToString::to_string).unwrap_or_default(),
                status,
                ..Default::default()
            },
        );
    }
}

/// The others make a tunnel, echo the request, or have a second target.
pub(crate) const METHODS: [Method; 7] =
    [Method::GET, Method::HEAD, Method::PUT, Method::POST, Method::DELETE, Method::PATCH, Method::OPTIONS];

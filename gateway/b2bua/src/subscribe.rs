//! SUBSCRIBE and NOTIFY (RFC 6665). MCPTT's event packages allow one dialog for each SUBSCRIBE, so there are no forks.

use std::time::Duration;

use mcptt_border::Refusal;
use mcptt_config::Path;
use mcptt_sip::header::{EVENT, EXPIRES, SUBSCRIPTION_STATE, TO};
use mcptt_sip::{Dialog, Headers, Method, Request, Status, leading_number, split_params};

use crate::call::{DialogState, Leg, Link, Usage, Watch};
use crate::cause::Cause;
use crate::exchange::Near;
use crate::failover::Far;
use crate::owner::{CallKey, End, ExchangeKey, LinkId, Owner};
use crate::shard::Shard;

/// For a notifier that names no duration. RFC 3856 and RFC 4575 both give this default.
const DEFAULT_EXPIRES: u32 = 3600;

impl Shard {
    pub(crate) fn subscribe_accepted(&mut self, key: ExchangeKey, call: CallKey, far: Far<'_>) {
        let content = match self.cross_response(key, None, far.response) {
            Ok(cleared) => cleared.content,
            Err(refusal) => return self.abort_setup(key, call, &refusal),
        };
        // A NOTIFY may have made the dialog already, and may even have ended it.
        let notified = self.calls.links_of(call).first().copied();
        let id = notified.or_else(|| self.link_subscription(call, Dialog::as_client(far.response), far.path));
        let Some(exchange) = self.close_exchange(key) else { return };
        let near = &exchange.near;
        let response = near.dialog_response(&self.wire, far.response.status, near.tag, content);
        near.respond(&mut self.wire, &response);
        self.calls.get_mut(call).into_iter().for_each(|call| call.setup = None);
        match id.map(|id| (id, self.calls.link(id).is_some_and(|link| link.is_confirmed()))) {
            Some((id, true)) => self.grant_subscription(id, &far.response.headers, exchange.far_headers()),
            _ => self.setup_failed(call),
        }
    }

    /// Makes the dialog for a NOTIFY that has overtaken the 2xx to its SUBSCRIBE (4.1.2.4).
    pub(crate) fn notify_before_answer(
        &mut self,
        key: CallKey,
        from: End,
        near: &Near,
        notify: &Request,
    ) -> Option<LinkId> {
        let call = self.calls.get(key).filter(|call| call.links.is_empty() && notify.method == Method::NOTIFY)?;
        let (Usage::Subscription(event), setup) = (&call.usage, self.exchanges.get(call.setup?)?) else { return None };
        if check_event(event, from, notify).is_err() || notify.headers.call_id() != setup.far_call_id() {
            return None;
        }
        let mut dialog = Dialog::as_server(&notify.headers, notify.headers.tag(TO)?).before_its_request();
        dialog.skip_past(setup.sequences().sent);
        self.link_subscription(key, dialog, &near.path)
    }

    /// Takes the duration from a 2xx to SUBSCRIBE, or failing that from the request.
    pub(crate) fn grant_subscription(&mut self, id: LinkId, response: &Headers, request: &Headers) {
        self.expire_after(id, response.number(EXPIRES).or(request.number(EXPIRES)).unwrap_or(DEFAULT_EXPIRES));
    }

    /// Takes the state from a NOTIFY that is being passed on.
    pub(crate) fn notified(&mut self, id: LinkId, notify: &Headers) {
        let (state, params) = split_params(notify.get(SUBSCRIPTION_STATE).unwrap_or(""));
        if state.eq_ignore_ascii_case("terminated") {
            self.hang_up(id, Cause::Terminated, None);
        } else if let Some(seconds) = params.get("expires").and_then(leading_number) {
            self.expire_after(id, seconds);
        }
    }

    /// Like a BYE, un-subscribing is never refused. If it cannot cross, the gateway ends both dialogs itself.
    pub(crate) fn unsubscribe_here(&mut self, near: &Near, id: LinkId) {
        let mut response = near.response(Status::OK, near.tag);
        response.headers.push(EXPIRES, "0");
        self.wire.ensure_contact(&mut response.headers, &near.path);
        near.respond(&mut self.wire, &response);
        // To ask for no more time is to let it expire now (4.4.3).
        self.hang_up(id, Cause::Expired, None);
    }

    /// These failures end a subscription at both of its ends (4.1.2.2, 4.2.2).
    pub(crate) fn subscription_refused(&mut self, id: LinkId, status: Status) {
        if matches!(status.code(), 404 | 405 | 410 | 416 | 480..=485 | 489 | 501 | 604) {
            self.hang_up(id, Cause::Terminated, None);
        }
    }

    /// Tells one end that the subscription is over.
    pub(crate) fn end_subscription(&mut self, id: LinkId, to: End, cause: Cause) {
        let Some(Usage::Subscription(event)) = self.calls.get(id.call).map(|call| call.usage.clone()) else { return };
        let Some(leg) = self.calls.link(id).map(|link| link.leg_mut(to)) else { return };
        let (method, name, value) = match (to, cause) {
            (End::Callee, _) => (Method::SUBSCRIBE, EXPIRES, "0"),
            (End::Caller, Cause::Expired) => (Method::NOTIFY, SUBSCRIPTION_STATE, "terminated;reason=timeout"),
            (End::Caller, Cause::Withdrawn | Cause::Revoked | Cause::Operator) => {
                (Method::NOTIFY, SUBSCRIPTION_STATE, "terminated;reason=rejected")
            }
            // It may subscribe again at once (4.1.3).
            (End::Caller, _) => (Method::NOTIFY, SUBSCRIPTION_STATE, "terminated;reason=deactivated"),
        };
        let mut request = leg.dialog.request(method);
        let shown = if self.config.hidden.is_in(&*event) { split_params(&event).0 } else { &event };
        request.headers.push(EVENT, shown);
        request.headers.push(name, value);
        self.wire.request(leg, request, Owner::Parting);
    }

    fn link_subscription(&mut self, call: CallKey, dialog: Dialog, path: &Path) -> Option<LinkId> {
        let notifier = Leg::new(dialog, self.paths.share(path));
        let near = &self.exchanges.get(self.calls.get(call)?.setup?)?.near;
        let subscriber =
            Leg::new(Dialog::as_server(&near.headers, &near.tag.to_string()), self.paths.share(&near.path));
        self.calls.add_link(call, Link::new(near.tag, subscriber, notifier, DialogState::Confirmed))
    }

    /// The notifier's last NOTIFY comes after the time is up, so the dialog stays for it (timer N).
    fn expire_after(&mut self, id: LinkId, seconds: u32) {
        self.watch(id, Watch::Expiry, Duration::from_secs(seconds.into()) + self.config.timeouts.sip.timeout());
    }
}

pub(crate) fn is_unsubscribing(request: &Request) -> bool {
    request.method == Method::SUBSCRIBE && request.headers.number(EXPIRES) == Some(0)
}

/// Checks that a request is the subscriber's SUBSCRIBE or the notifier's NOTIFY, for the dialog's own package.
pub(crate) fn check_event(subscribed: &str, from: End, request: &Request) -> Result<(), Refusal> {
    let package = split_params(request.headers.get(EVENT).unwrap_or("")).0;
    let is_own = package.eq_ignore_ascii_case(split_params(subscribed).0);
    match (request.method, from) {
        (Method::SUBSCRIBE, End::Caller) | (Method::NOTIFY, End::Callee) if is_own => Ok(()),
        (Method::NOTIFY, _) => Err(Refusal::NoDialog),
        _ => Err(Refusal::ForeignToDialog),
    }
}

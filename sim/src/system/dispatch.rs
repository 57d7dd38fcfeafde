//! Opening new requests, and finding the procedure for each.

use std::sync::Arc;

use mcptt_sip::header::{P_ASSERTED_IDENTITY, TO};
use mcptt_sip::{Method, Status, Uri};

use super::{Core, Event, Refusal, require};
use crate::endpoint::Arrival;
use crate::{Endpoint, Error, Incoming, mcptt};

impl Core {
    pub(super) async fn serve(self: Arc<Self>) {
        loop {
            let arrival = self.endpoint.arrival().await;
            if let Some(mut incoming) = self.open(&self.keys_for(&arrival), arrival)
                && let Err(refusal) = self.dispatch(&mut incoming)
            {
                self.refuse(&incoming, refusal);
            }
        }
    }

    /// Opens a request, or refuses it and reports that.
    pub(super) fn open(&self, endpoint: &Endpoint, arrival: Arrival) -> Option<Incoming> {
        let method = arrival.request.method;
        let opened = endpoint.open(arrival);
        if let Err(Error::Body(rejection)) = &opened {
            let warning = rejection.warning().map(|warning| warning.code);
            self.report(Event::Refused { method, status: rejection.status(), warning });
        }
        opened.ok()
    }

    pub(super) fn refuse(&self, incoming: &Incoming, Refusal(status, warning): Refusal) {
        let method = incoming.request.method;
        self.report(Event::Refused { method, status, warning: warning.map(|warning| warning.code) });
        incoming.refuse(status, warning).ok();
    }

    /// The SPK, or if there is none, the CSK of the user whom the request is for.
    fn keys_for(&self, Arrival { request, .. }: &Arrival) -> Endpoint {
        let mut users = self.config.users.keys().filter(|_| !self.endpoint.protection().has_keys());
        let csk = users.find_map(|user| {
            let csk = self.csk_of(user)??;
            let target = csk.open_body(&request.headers, &request.body).ok()?.info("mcptt-request-uri")?;
            (target == *user).then_some(csk)
        });
        csk.map_or_else(|| self.endpoint.clone(), |csk| self.endpoint.under(&csk))
    }

    fn dispatch(self: &Arc<Self>, incoming: &mut Incoming) -> Result<(), Refusal> {
        let (method, headers) = (incoming.request.method, &incoming.request.headers);
        require(headers.tag(TO).is_none(), Refusal(Status::DOES_NOT_EXIST, None))?;
        if method == Method::OPTIONS {
            return Ok(incoming.ok()?);
        }
        let target = Uri::parse(&incoming.request.uri).ok_or(Refusal::NOT_FOUND)?;
        let is = |psi: &str| Uri::parse(psi).is_some_and(|psi| psi.names_same(&target));
        let (participating, controlling) = (is(&self.config.participating), is(&self.config.controlling));
        let session = self.state().conferences.values().find(|conference| is(&conference.identity)).cloned();
        require(participating || controlling || session.is_some(), Refusal::NOT_FOUND)?;

        require(headers.get(P_ASSERTED_IDENTITY).is_some(), Refusal::FORBIDDEN)?;
        match method {
            Method::INVITE | Method::MESSAGE => require(mcptt::asks_for_mcptt(headers), Refusal::FORBIDDEN)?,
            _ => require(mcptt::asserts_service(headers), Refusal::FORBIDDEN)?,
        }
        match (method, session) {
            (Method::INVITE, Some(conference)) => self.take_rejoin(incoming, &conference.group),
            (Method::INVITE, _) if controlling => self.take_call(incoming),
            (Method::INVITE, _) => self.take_invitation(incoming),
            (Method::MESSAGE, _) if controlling => self.take_alert(incoming),
            (Method::MESSAGE, _) if participating => self.take_alert_notice(incoming),
            (Method::PUBLISH, _) if controlling => self.take_publication(incoming),
            (Method::SUBSCRIBE, _) if controlling => self.take_subscription(incoming),
            (Method::PUBLISH | Method::SUBSCRIBE, _) => Err(Refusal(Status::BAD_EVENT, None)),
            _ => Err(Refusal(Status::NOT_IMPLEMENTED, None)),
        }
    }
}

/// A field of mcptt-info without which the request means nothing.
pub(super) fn field(incoming: &Incoming, name: &str) -> Result<String, Refusal> {
    incoming.opened.info(name).ok_or(Refusal::FORBIDDEN)
}

/// The calling user and the group of a request to the controlling function.
pub(super) fn user_and_group(incoming: &Incoming) -> Result<(String, String), Refusal> {
    Ok((field(incoming, "mcptt-calling-user-id")?, field(incoming, "mcptt-request-uri")?))
}

/// Gives the dialog that a request is about to create an inbox of its own.
pub(super) fn claim(incoming: &mut Incoming) {
    incoming.endpoint = incoming.endpoint.for_call(incoming.request.headers.call_id());
}

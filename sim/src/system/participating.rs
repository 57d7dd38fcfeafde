//! Group calls at the participating function (10.1.1.3).

use std::sync::Arc;

use mcptt_sip::Method;
use mcptt_sip::header::{CONTACT, P_ASSERTED_IDENTITY};
use tokio::sync::{mpsc, oneshot};

use super::config::host_of;
use super::dispatch::{claim, field};
use super::leg::{Leg, acceptance};
use super::talker::Talker;
use super::{Core, Event, Refusal, require};
use crate::body::Info;
use crate::{Error, Incoming, MediaEnd, Priority, Result, Warning, mcptt, token};

/// One user's part in a group call. The call goes on if this is dropped.
#[derive(Clone, Debug)]
pub struct Call {
    identity: String,
    orders: mpsc::Sender<Order>,
    pub(super) talker: Option<Arc<Talker>>,
}

/// What a user wants, and where the outcome goes.
pub(super) type Order = (Wish, oneshot::Sender<Result<()>>);

#[derive(Clone, Copy, Debug)]
pub(super) enum Wish {
    Priority(Priority),
    HangUp,
}

impl Call {
    /// The MCPTT session identity, as this user's system was given it.
    pub fn session_identity(&self) -> &str {
        &self.identity
    }

    /// Whether the user is still in the call.
    pub fn is_up(&self) -> bool {
        !self.orders.is_closed()
    }

    /// Upgrades the call, or with [`Priority::Normal`] cancels its emergency or imminent peril.
    pub async fn set_priority(&self, priority: Priority) -> Result<()> {
        self.order(Wish::Priority(priority)).await
    }

    /// Leaves the call. It ends for all if this user began it, or if only one other is left.
    pub async fn hang_up(&self) -> Result<()> {
        self.order(Wish::HangUp).await
    }

    async fn order(&self, wish: Wish) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        self.orders.send((wish, reply)).await.ok();
        outcome.await.unwrap_or(Err(Error::Usage("the call has ended")))
    }
}

impl Core {
    /// 10.1.1.3.1.1.
    pub(super) async fn place_call(
        self: &Arc<Self>,
        user: &str,
        group: &str,
        psi: &str,
        priority: Priority,
    ) -> Result<Call> {
        let endpoint = self.endpoint_of(user)?;
        if self.controls(group) {
            return self.call_own_group(user, group, priority).map_err(|refusal| refusal.error(Method::INVITE));
        }
        let invite = endpoint.mcptt_request(Method::INVITE, &self.config.participating, psi);
        let info = Info::group_call(user, group).with("mcptt-client-id", super::client_id(user));
        let mut plane = self.plane_under(self.floor_key_of(user))?;
        let sdp = plane.offer(self.requests_implicitly());
        let invite = self.offer(invite, &self.participant_contact(), sdp, info, priority);
        let mut invite = endpoint.for_call(invite.message.headers.call_id()).send(invite)?;
        let (session, reply) = invite.established().await.inspect_err(|_| invite.cancel())?;

        let mut leg = Leg::new(self, session, plane, user, group, priority);
        let headers = &reply.response.headers;
        let focus = headers.address(CONTACT).filter(|_| mcptt::is_from_focus(headers));
        let focus = focus.ok_or_else(|| Error::unexpected("a Contact with isfocus", "a 2xx without one"));
        match leg.plane.take_answer(&reply).and(focus) {
            Ok(focus) => Ok(self.attend(leg, focus.uri.as_str())),
            Err(error) => leg.hang_up().await.and(Err(error)),
        }
    }

    /// 10.1.1.3.2. Every user answers at once.
    pub(super) fn take_invitation(self: &Arc<Self>, incoming: &mut Incoming) -> Result<(), Refusal> {
        require(mcptt::is_from_focus(&incoming.request.headers), Refusal::forbidden(Warning::NO_FOCUS))?;
        let user = self.target_user(incoming)?;
        let (group, by) = (field(incoming, "mcptt-calling-group-id")?, field(incoming, "mcptt-calling-user-id")?);
        let is_under_csk = !self.endpoint.protection().has_keys();
        let mut plane = self.plane_under(self.floor_key_of(&user).filter(|_| is_under_csk))?;
        let answer = plane.answer(incoming)?;
        claim(incoming);
        let ok = acceptance(incoming, &self.participant_contact()).part(answer);
        let session = incoming.establish(ok.also(P_ASSERTED_IDENTITY, format!("<{}>", self.config.participating)))?;
        let priority = Priority::Normal.after(&incoming.opened);
        let identity = incoming.request.headers.address(CONTACT).map_or("", |focus| focus.uri.as_str());
        self.attend(Leg::new(self, session, plane, &user, &group, priority), identity);
        self.report(Event::Invited { user, group, by, priority });
        Ok(())
    }

    /// The user of ours whom a request is for. One who has a CSK takes nothing in clear.
    pub(super) fn target_user(&self, incoming: &Incoming) -> Result<String, Refusal> {
        let user = field(incoming, "mcptt-request-uri")?;
        let csk = self.csk_of(&user).ok_or(Refusal::NOT_FOUND)?;
        if let Some(csk) = csk.as_ref().filter(|_| !incoming.endpoint.protection().has_keys()) {
            let opened = csk.open_body(&incoming.request.headers, &incoming.request.body);
            opened.map_err(|rejection| Refusal(rejection.status(), rejection.warning()))?;
        }
        Ok(user)
    }

    pub(super) fn participant_contact(&self) -> String {
        mcptt::contact(&format!("sip:leg-{}@{}", token(), host_of(&self.config.participating)), false)
    }

    /// Notes that one of our users is in a call.
    pub(super) fn enrol(
        &self,
        user: &str,
        group: &str,
        identity: &str,
        end: Option<&MediaEnd>,
        priority: Priority,
    ) -> (Call, mpsc::Receiver<Order>) {
        let (orders, receiver) = mpsc::channel(1);
        let talker = end.map(|end| Talker::start(self, user, end, priority));
        let call = Call { identity: identity.into(), orders, talker };
        self.state().calls.insert((user.into(), group.into()), call.clone());
        (call, receiver)
    }

    fn attend(&self, leg: Leg, identity: &str) -> Call {
        let (call, orders) = self.enrol(&leg.user, &leg.group, identity, leg.plane.end.as_ref(), leg.priority);
        self.spawn(participate(leg, orders, call.clone()));
        call
    }
}

/// Holds a `Call` of its own, so that `orders` stays open for as long as the dialog lasts.
async fn participate(mut leg: Leg, mut orders: mpsc::Receiver<Order>, call: Call) {
    let (user, group) = (leg.user.clone(), leg.group.clone());
    while !leg.has_ended {
        tokio::select! {
            arrival = leg.session.endpoint.arrival() => if leg.take(arrival, false).is_some() {
                call.set_class(leg.priority);
                let (user, group) = (user.clone(), group.clone());
                leg.core.report(Event::PriorityAnnounced { user, group, priority: leg.priority });
            },
            Some((wish, reply)) = orders.recv() => match wish {
                Wish::Priority(priority) => {
                    let wants_floor = priority > leg.priority && leg.core.requests_implicitly();
                    let outcome = match check_change(leg.priority, priority) {
                        Ok(()) => leg.change_priority(priority, Info::to_group(&user, &group), wants_floor).await,
                        refused => refused,
                    };
                    call.set_class(leg.priority);
                    reply.send(outcome).ok();
                }
                Wish::HangUp => {
                    orders.close();
                    reply.send(leg.hang_up().await).ok();
                    return;
                }
            },
        }
    }
    orders.close();
    leg.core.report(Event::Released { user, group });
}

pub(super) fn check_change(from: Priority, to: Priority) -> Result<()> {
    match (from, to) {
        (Priority::Emergency, Priority::ImminentPeril) => Err(Error::Usage("an emergency must be cancelled first")),
        _ => Ok(()),
    }
}

//! The gateway's own requests within a dialog. Their owners hear one outcome, however many paths it took.

use mcptt_sip::header::VIA;
use mcptt_sip::transaction::{ClientId, Event};
use mcptt_sip::{Dialog, Method, Request, Status};

use crate::call::Leg;
use crate::failover::{Errand, Far, Outcome};
use crate::owner::{OwnKey, Owner};
use crate::targets::{Own, TargetSet};
use crate::wire::Wire;

/// Each is kept for as long as the 2xx may be repeated.
const MAX_SPARE_ACKS: usize = 3;

impl Wire {
    /// Sends a request of the gateway's own within the leg's dialog.
    pub(crate) fn request(&mut self, leg: &Leg, mut request: Request, owner: Owner) {
        let paths = self.paths_along(leg);
        let Some(first) = paths.first() else { return };
        if request.method.refreshes_target() {
            self.ensure_contact(&mut request.headers, first);
        }
        if paths.len() == 1 {
            self.begin(&mut request, first.clone(), owner, false);
        } else {
            let key = self.own.insert(Some(Own { request, owner, targets: TargetSet::along(paths, true) }));
            self.with_own(key, |wire, targets, errand| !targets.begin(wire, errand));
        }
    }

    /// Sends the ACK for a 2xx. Nothing answers an ACK, so a repeated 2xx is the sign to try a further path too.
    pub(crate) fn acknowledge(&mut self, leg: &Leg, client: ClientId, mut ack: Request) {
        debug_assert_eq!(ack.method, Method::ACK);
        let mut paths = self.paths_along(leg);
        paths.truncate(1 + MAX_SPARE_ACKS);
        for (at, path) in paths.into_iter().enumerate() {
            ack.headers.push_front(VIA, self.via(&path));
            match at {
                0 => self.transactions.acknowledge(client, &ack, path),
                _ => self.transactions.add_spare_ack(client, &ack, path),
            }
            ack.headers.remove(VIA);
        }
    }

    /// The next event of the transactions. The failure of one path among several is dealt with here.
    pub(crate) fn poll_event(&mut self) -> Option<Event<Owner>> {
        loop {
            let event = match self.transactions.poll_event()? {
                Event::TimedOut(client, Owner::Own(key)) => {
                    self.own_failed(key, client, true).map(|owner| Event::TimedOut(client, owner))
                }
                Event::Unreachable(client, Owner::Own(key)) => {
                    self.own_failed(key, client, false).map(|owner| Event::Unreachable(client, owner))
                }
                other => Some(other),
            };
            if event.is_some() {
                return event;
            }
        }
    }

    /// Who must act on a response, given who owns its transaction.
    pub(crate) fn owner_of(&mut self, owner: Owner, far: Far<'_>) -> Owner {
        let Owner::Own(key) = owner else { return owner };
        let Some(Some(Own { owner, .. })) = self.own.get(key) else { return Owner::Spare };
        let (owner, status, mut outcome) = (*owner, far.response.status, Outcome::Answer);
        // A draining server refuses OPTIONS, and another server's 481 must not end the call for that.
        let is_sign_of_life = matches!(owner, Owner::Probe(..)) && status == Status::SERVICE_UNAVAILABLE;
        self.with_own(key, |wire, targets, errand| {
            if !is_sign_of_life {
                outcome = targets.take_response(wire, errand, far);
            }
            outcome != Outcome::Ignored && status.is_final()
        });
        if outcome == Outcome::Ignored { Owner::Spare } else { owner }
    }

    /// Acknowledges a second 2xx to one re-INVITE. The session is as the first one left it.
    pub(crate) fn acknowledge_spare(&mut self, far: Far<'_>) {
        if let Some((sequence, Method::INVITE)) =
            far.response.headers.cseq().filter(|_| far.response.status.is_success())
        {
            let leg = Leg::new(Dialog::as_client(far.response), far.path.clone().into());
            self.acknowledge(&leg, far.client, leg.dialog.ack(sequence));
        }
    }

    pub(crate) fn own_silence(&mut self, key: OwnKey) {
        self.with_own(key, |wire, targets, errand| {
            targets.take_silence(wire, errand);
            false
        });
    }

    /// The request's owner, if it has failed on every path.
    fn own_failed(&mut self, key: OwnKey, client: ClientId, has_timed_out: bool) -> Option<Owner> {
        self.with_own(key, |wire, targets, errand| targets.fail(wire, errand, client, has_timed_out))
    }

    /// Takes a step that says whether the request is over. If so, it is forgotten and its owner is given.
    fn with_own(
        &mut self,
        key: OwnKey,
        step: impl FnOnce(&mut Self, &mut TargetSet, Errand<'_>) -> bool,
    ) -> Option<Owner> {
        let mut own = self.own.get_mut(key)?.take()?;
        let errand =
            Errand { request: &mut own.request, owner: Owner::Own(key), creates_dialog: false, is_urgent: false };
        if step(self, &mut own.targets, errand) {
            own.targets.stop_timer(self);
            self.own.remove(key);
            return Some(own.owner);
        }
        *self.own.get_mut(key)? = Some(own);
        None
    }
}

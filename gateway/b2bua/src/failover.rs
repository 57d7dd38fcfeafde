//! Trying one path after another (RFC 3263 4.3), for a request that is relayed and for one of the gateway's own.
//!
//! A transport error or a 503 ends a branch. Silence does not: the next one begins beside it. An INVITE that has had
//! nothing but a 100 is watched, and counts as unanswered again if its server falls silent.

use std::time::Duration;

use mcptt_config::Path;
use mcptt_sip::transaction::ClientId;
use mcptt_sip::{Method, Request, Response, Status, Transport};

use crate::owner::Owner;
use crate::targets::{Branch, Paths, TargetSet};
use crate::wire::Wire;

/// What each branch sends.
pub(crate) struct Errand<'a> {
    pub(crate) request: &'a mut Request,
    pub(crate) owner: Owner,
    pub(crate) creates_dialog: bool,
    pub(crate) is_urgent: bool,
}

/// What a response means for its request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// It is the one to act on.
    Answer,
    /// Another branch has answered, or still may.
    Ignored,
    /// It is a 503, and no path is left.
    Unavailable,
}

/// How many silences a request other than INVITE waits at a server that may be alive. With the defaults that is T2,
/// by when a server that is still at work has sent 100 (RFC 4320 4.1).
const MOST_SILENCES: u8 = 10;
/// In units of `failover_ms`: the pause between two looks at a server that has sent 100, and its time to answer the
/// INVITE's repetition. Two looks and that time are 3.2 s with the defaults.
const LOOK_PAUSE: u32 = 2;
const LAST_CHANCE: u32 = 4;
const RESOLVING_PAUSE: Duration = Duration::from_millis(20);

impl TargetSet {
    /// The transactions that may still answer.
    pub(crate) fn clients(&self) -> impl Iterator<Item = ClientId> {
        self.open.iter().map(|branch| branch.client)
    }

    pub(crate) fn along(paths: Paths, is_within_dialog: bool) -> Self {
        let home = paths.first().filter(|_| is_within_dialog).map(|path| path.remote);
        Self { untried: paths, home, ..Self::default() }
    }

    /// Begins the first branch, if there is a path.
    pub(crate) fn begin(&mut self, wire: &mut Wire, errand: Errand<'_>) -> bool {
        self.try_path(wire, errand, (!self.untried.is_empty()).then_some(0))
    }

    /// Waits a moment for DNS to give the request a path, unless it has done so for five seconds.
    pub(crate) fn await_paths(&mut self, wire: &mut Wire, owner: Owner) -> bool {
        let Some(silences) = self.silences.checked_add(1) else { return false };
        self.silences = silences;
        wire.silences.restart(&mut self.timer, wire.now.instant + RESOLVING_PAUSE, owner);
        true
    }

    pub(crate) fn has_begun(&self) -> bool {
        !self.open.is_empty()
    }

    /// Cancels an INVITE wherever it has gone, and tries no further path.
    pub(crate) fn cancel(&mut self, wire: &mut Wire) {
        self.untried.clear();
        self.open.iter().for_each(|branch| wire.transactions.cancel(wire.now.instant, branch.client));
    }

    pub(crate) fn stop_timer(&mut self, wire: &mut Wire) {
        wire.silences.stop(&mut self.timer);
    }

    /// The first path with a response above 100 wins. A 100 may come from a proxy whose server is refusing this
    /// copy because it has the other.
    pub(crate) fn take_response(&mut self, wire: &mut Wire, errand: Errand<'_>, far: Far<'_>) -> Outcome {
        let Some(at) = self.open.iter().position(|branch| branch.client == far.client) else {
            return Outcome::Ignored;
        };
        let status = far.response.status;
        if status == Status::SERVICE_UNAVAILABLE || self.may_be_our_doing(far) {
            // The server itself has spoken, so another transport to it is no other way (RFC 3261 21.5.4).
            self.untried.retain(|path| path.remote != far.path.remote);
            return if self.fail(wire, errand, far.client, false) { Outcome::Unavailable } else { Outcome::Ignored };
        }
        let is_news = !std::mem::replace(&mut self.open[at].is_heard, true);
        if status != Status::TRYING || errand.request.method != Method::INVITE {
            self.stop_timer(wire);
        } else if is_news && !self.is_settled {
            self.wait(wire, errand.owner, LOOK_PAUSE);
        }
        if status != Status::TRYING {
            self.is_settled = true;
            self.untried.clear();
            for other in self.open.iter().filter(|branch| branch.client != far.client) {
                wire.transactions.abandon(wire.now.instant, other.client);
                if self.home.is_some() && status.is_success() {
                    wire.transactions.reassign(other.client, Owner::Spare);
                }
            }
            self.open.retain(|branch| branch.client == far.client);
        }
        Outcome::Answer
    }

    /// Ends one branch and begins the next. Says whether the request has failed with it.
    pub(crate) fn fail(&mut self, wire: &mut Wire, errand: Errand<'_>, client: ClientId, has_timed_out: bool) -> bool {
        let Some(at) = self.open.iter().position(|branch| branch.client == client) else { return false };
        let failed = self.open.remove(at).path;
        wire.doubt(wire.hops.pulse(&failed).as_ref());
        self.forget_forbidden(wire);
        // After a full time-out the sender has given up too.
        if !has_timed_out && !self.is_heard() {
            let same_server = self.untried.iter().position(|path| path.remote == failed.remote);
            self.try_path(wire, errand, same_server.or_else(|| self.other_server()));
        }
        self.open.is_empty()
    }

    /// Nothing has been heard for `failover_ms`. An INVITE would have had its 100. Any other request gets none, and
    /// cannot be cancelled where it has gone twice, so it stays for as long as its hop answers probes.
    pub(crate) fn take_silence(&mut self, wire: &mut Wire, errand: Errand<'_>) {
        self.forget_forbidden(wire);
        if self.is_heard() {
            self.open.iter_mut().filter(|branch| branch.is_heard).for_each(|branch| branch.look(wire));
            return self.wait(wire, errand.owner, if self.is_heard() { LOOK_PAUSE } else { LAST_CHANCE });
        }
        let Some(latest) = self.open.last() else { return };
        let pulse = wire.hops.pulse(&latest.path);
        let answered = pulse.as_ref().map(|pulse| pulse.answers());
        wire.doubt(pulse.as_ref());
        let has_missed_probe = answered.is_some() && answered == self.probes_answered;
        (self.silences, self.probes_answered) = (self.silences.saturating_add(1), answered);
        let is_overdue = errand.request.method == Method::INVITE || self.silences >= MOST_SILENCES;
        let moves_on = is_overdue || has_missed_probe || self.has_better_hope(wire);
        match self.past_stalled_tcp(wire).or(self.other_server().filter(|_| moves_on)) {
            None => self.await_silence(wire, errand.owner),
            next => drop(self.try_path(wire, errand, next)),
        }
    }

    fn is_heard(&self) -> bool {
        self.open.iter().any(|branch| branch.is_heard)
    }

    /// Whether a failure may mean no more than that we have sent the request twice, or to a stranger to its dialog.
    fn may_be_our_doing(&self, far: Far<'_>) -> bool {
        let mut others = self.open.iter().filter(|branch| branch.client != far.client);
        match (far.response.status.code(), self.home) {
            // RFC 3261 8.2.2.2
            (482, _) => others.next().is_some(),
            (403 | 404 | 408 | 481 | 500, Some(home)) if home != far.path.remote => others.next().is_some(),
            // RFC 3261 14.2
            (500, Some(_)) => others.any(|branch| branch.is_heard),
            _ => false,
        }
    }

    /// A reload may have taken away a path, or its whole side, since the request began.
    fn forget_forbidden(&mut self, wire: &Wire) {
        self.untried.retain(|path| wire.may_take(path));
    }

    /// The first untried path to a server that does not have the request yet.
    fn other_server(&self) -> Option<usize> {
        self.untried.iter().position(|path| self.open.iter().all(|branch| branch.path.remote != path.remote))
    }

    /// The UDP path to a server whose connection is silent and cannot be replaced. That branch stays open, since
    /// the request may have arrived.
    fn past_stalled_tcp(&self, wire: &Wire) -> Option<usize> {
        let latest = &self.open.last()?.path;
        let is_stalled = latest.transport == Transport::Tcp && wire.lacks_tcp(latest.remote);
        self.untried.iter().position(|path| is_stalled && path.remote == latest.remote)
    }

    /// Whether the latest branch has gone to a dead hop, as a dialog's requests do, and the next would not.
    fn has_better_hope(&self, wire: &Wire) -> bool {
        let is_dead = |path: &Path| wire.hops.pulse(path).is_some_and(|pulse| pulse.is_dead());
        let latest_and_next = self.open.last().zip(self.other_server());
        latest_and_next.is_some_and(|(latest, next)| is_dead(&latest.path) && !is_dead(&self.untried[next]))
    }

    fn try_path(&mut self, wire: &mut Wire, errand: Errand<'_>, at: Option<usize>) -> bool {
        let Some(path) = at.map(|at| self.untried.remove(at)) else { return false };
        let client = wire.begin(errand.request, path.clone(), errand.owner, errand.creates_dialog);
        if errand.is_urgent && self.untried.is_empty() {
            wire.transactions.persist(client);
        }
        self.open.push(Branch { client, path, is_heard: false, looks: 0, probes_answered: None });
        (self.silences, self.probes_answered) = (0, None);
        self.await_silence(wire, errand.owner);
        true
    }

    fn await_silence(&mut self, wire: &mut Wire, owner: Owner) {
        if self.untried.is_empty() {
            return self.stop_timer(wire);
        }
        self.wait(wire, owner, u32::from(!self.has_better_hope(wire)));
    }

    fn wait(&mut self, wire: &mut Wire, owner: Owner, failovers: u32) {
        wire.silences.restart(&mut self.timer, wire.now.instant + wire.config.timeouts.failover * failovers, owner);
    }
}

impl Branch {
    /// Repeats the INVITE, unless probes show that the server which sent 100 is still there.
    fn look(&mut self, wire: &mut Wire) {
        let pulse = wire.hops.pulse(&self.path).filter(|pulse| pulse.answers() > 0);
        wire.doubt(pulse.as_ref());
        let answered = pulse.map(|pulse| pulse.answers());
        let has_missed_probe = std::mem::replace(&mut self.probes_answered, answered) == answered;
        self.looks = self.looks.wrapping_add(1);
        let is_in_doubt = match answered {
            None => self.looks.is_multiple_of(2),
            // Over UDP nothing else shows that the server has restarted, and so forgotten the INVITE.
            Some(_) => has_missed_probe || !self.path.transport.is_reliable() && self.looks.is_multiple_of(4),
        };
        if is_in_doubt {
            wire.transactions.ask_again(wire.now.instant, self.client);
            self.is_heard = false;
        }
    }
}

/// A response from the far leg.
#[derive(Clone, Copy)]
pub(crate) struct Far<'a> {
    pub(crate) response: &'a Response,
    pub(crate) client: ClientId,
    pub(crate) path: &'a Path,
}

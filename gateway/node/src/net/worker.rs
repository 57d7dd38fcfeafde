//! The task that drives one shard.

use std::time::{Duration, Instant};

use mcptt_b2bua::{Incoming, Now, Shard};
use mcptt_border::{Refusal, panics};
use mcptt_store::Claim;

use super::budget::HUGE;
use super::inbox::{self, Account, Task, Turn};
use super::shared::{Net, Worker};
use super::{state, triage};

/// Timers fire this late at most, so that a busy worker wakes for many at once.
const TIMER_SLACK: Duration = Duration::from_millis(8);
/// How long a worker goes on before the sockets get their turn. An emergency must not wait unread.
const SLICE: Duration = Duration::from_micros(500);
const IDLE: Duration = Duration::from_secs(3600);
const UNSURE_PAUSE: Duration = Duration::from_millis(5);

impl Worker {
    pub(crate) async fn run(mut self) {
        // Sends what restoring the calls has left to be sent.
        self.work(|_| ());
        let mut alarm = std::pin::pin!(tokio::time::sleep(IDLE));
        loop {
            let began = Instant::now();
            let mut has_worked = true;
            while has_worked && began.elapsed() < SLICE && !self.net.node.is_unsure() {
                has_worked = self.step();
            }
            if self.net.node.is_unsure() {
                tokio::time::sleep(UNSURE_PAUSE).await;
            } else if has_worked {
                tokio::task::yield_now().await;
            } else {
                // An alarm that rings early costs less than moving it for every message.
                let due = self.due().unwrap_or(began + IDLE).into();
                if alarm.is_elapsed() || due < alarm.deadline() {
                    alarm.as_mut().reset(due);
                }
                tokio::select! {
                    biased;
                    () = self.desk.bell.notified() => {}
                    () = &mut alarm => {}
                }
            }
        }
    }

    /// Lets the shard do something, and sends what comes of it.
    pub(super) fn work(&mut self, work: impl FnOnce(&mut Shard)) {
        self.net.node.drive(&mut self.shard, work);
        while let Some((path, octets)) = self.shard.poll_transmit() {
            self.net.send(&path, octets);
        }
        while let Some((ticket, logon)) = self.shard.poll_logon() {
            self.pass_on(ticket, logon);
        }
    }

    fn due(&self) -> Option<Instant> {
        self.shard.next_deadline().map(|deadline| deadline + TIMER_SLACK)
    }

    /// Does the next thing, if there is one.
    fn step(&mut self) -> bool {
        let order = self.desk.mail().orders.pop_front();
        if let Some(order) = order {
            order(self);
            return true;
        }
        let mut now = Now::real();
        if self.due().is_some_and(|due| due <= now.instant) {
            self.work(|shard| shard.handle_timeout(now));
            now = Now::real();
        }
        let turn = self.desk.mail().inbox.next(now.instant, self.shard.config());
        let Some(turn) = turn else { return false };
        let account = turn.account;
        self.take(now, turn);
        let ended = Instant::now();
        self.desk.mail().inbox.charge(account, ended - now.instant, ended);
        true
    }

    fn take(&mut self, now: Now, Turn { waiting, task, account }: Turn) {
        let is_urgent = matches!(task, Task::Examine | Task::LastLook) && self.is_urgent(now, &waiting.incoming);
        match task {
            Task::Examine if !is_urgent => {
                let unplaced = self.desk.mail().inbox.demote(account, waiting, self.shard.config());
                return unplaced.into_iter().for_each(|waiting| self.shed(now, waiting.incoming));
            }
            Task::LastLook | Task::Shed if !is_urgent => return self.shed(now, waiting.incoming),
            _ => {}
        }
        self.net.node.monitor.served(&waiting.incoming, waiting.datagram.as_ref());
        if task == Task::ServeLarge {
            return self.serve_large(now, waiting.incoming, account);
        }
        let direction = waiting.incoming.path.side.sends().as_str();
        self.serve(now, waiting.incoming);
        self.net.node.monitor.metrics.crossed(direction, waiting.since.elapsed());
    }

    fn shed(&mut self, now: Now, incoming: Incoming) {
        self.net.node.monitor.metrics.shed("waited");
        self.work(|shard| shard.shed(now, incoming, &Refusal::Overloaded));
    }

    /// A glance settles most false claims. One that Resource-Priority backs gets the full look.
    fn is_urgent(&self, now: Now, incoming: &Incoming) -> bool {
        (triage::claims_priority(incoming, self.shard.config()) || !self.shard.seems_normal(now, incoming))
            && self.shard.is_urgent(now, incoming)
    }

    /// Asks the store first, if the message's dialog may be another node's.
    fn serve(&mut self, now: Now, incoming: Incoming) {
        if self.net.node.scouts.take_answer(&incoming) {
            return;
        }
        let Some(tag) = self.net.node.is_clustered.then(|| self.shard.unknown_dialog(&incoming)).flatten() else {
            return self.work(|shard| shard.receive(now, incoming));
        };
        let limit = self.shard.config().limits.receive_queue_bytes;
        let Some(room) = self.net.claiming.take(inbox::size(&incoming), limit) else {
            return self.work(|shard| shard.shed_unknown(now, incoming));
        };
        let desk = self.desk.clone();
        self.net.node.store.claim(tag, move |claim| {
            desk.order(move |worker| {
                let (now, _room) = (Now::real(), room);
                match claim {
                    Claim::Taken(record) => state::adopt_here(worker, &record),
                    Claim::Unknown => {}
                    _ => return worker.work(|shard| shard.shed_unknown(now, incoming)),
                }
                worker.work(|shard| shard.receive(now, incoming));
            });
        });
    }

    fn serve_large(&mut self, now: Now, incoming: Incoming, account: Account) {
        let (call_id, desk) = (inbox::call_id(&incoming).to_owned(), self.desk.clone());
        self.shard.set_draining(self.net.node.is_draining());
        let Some(ahead) = panics::contain(|| self.shard.look_ahead(now, &incoming)).flatten() else {
            self.serve(now, incoming);
            return desk.mail().inbox.large_done(account, &call_id);
        };
        let net = self.net.clone();
        let cross = move |net: &Net, incoming: Incoming| {
            let fetch = |config: &_, sender: &_, url: &_| net.fetcher.fetch(config, sender, url);
            let crossed = panics::contain(|| ahead.cross(&incoming, fetch)).flatten();
            desk.order(move |worker| {
                worker.work(|shard| shard.receive_crossed(Now::real(), incoming, crossed));
                worker.desk.mail().inbox.large_done(account, &call_id);
            });
        };
        tokio::task::spawn_blocking(move || {
            let is_huge = || incoming.message.iter().any(|message| triage::exceeds(message, HUGE, &net.config.load()));
            match panics::contain(is_huge) {
                Some(false) => cross(&net, incoming),
                _ => net.clone().budget.in_turn(move || cross(&net, incoming)),
            }
        });
    }
}

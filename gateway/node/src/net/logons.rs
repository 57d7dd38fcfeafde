//! Putting learnt keys into force, and saving them.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use mcptt_admin::{CallId, Decision, Record};
use mcptt_b2bua::{Now, Shard, Ticket};
use mcptt_border::{LogOn, Refusal};
use mcptt_crypto::KeyId;
use mcptt_policy::Identity;
use tokio::sync::mpsc::Receiver;

use super::shared::{Net, Worker};
use crate::logons::queue::{Examined, Job, LENGTH};
use crate::upkeep::RETRY;

/// Each batch costs a write to the disk and a new configuration for the workers.
const PAUSE: Duration = Duration::from_millis(50);
/// Well within the time for which an ended key is kept.
const SWEEP: Duration = Duration::from_secs(600);

impl Worker {
    pub(super) fn pass_on(&self, ticket: Ticket, logon: LogOn) {
        let desk = Arc::downgrade(&self.desk);
        let reply = Box::new(move |outcome: Result<Option<(String, KeyId)>, Refusal>| {
            let Some(desk) = desk.upgrade() else { return };
            desk.order(move |worker| {
                if let Ok(Some((user, id))) = &outcome {
                    worker.net.note_learnt(&ticket, user, *id);
                }
                worker.work(|shard| shard.answer_logon(Now::real(), ticket, outcome.map(drop)));
            });
        });
        self.net.logons.push(Job { logon, reply });
    }
}

impl Net {
    /// Takes examined log-ons a batch at a time, for as long as the gateway runs.
    pub(super) async fn learn(self: Arc<Self>, mut examined: Receiver<Examined>) {
        let mut swept = Instant::now();
        loop {
            let mut batch = Vec::new();
            if tokio::time::timeout(RETRY, examined.recv_many(&mut batch, LENGTH)).await == Ok(0) {
                return;
            }
            let in_use = if swept.elapsed() < SWEEP { None } else { Some(self.learnt_in_use().await) };
            swept = if in_use.is_some() { Instant::now() } else { swept };
            if !batch.is_empty() || in_use.is_some() || !self.changing.lock().await.logons.is_saved() {
                self.take_logons(batch, in_use).await;
                tokio::time::sleep(PAUSE).await;
            }
        }
    }

    async fn take_logons(&self, batch: Vec<Examined>, in_use: Option<HashSet<(Identity, KeyId)>>) {
        let taking = self.change_keys(move |store, added, ring| {
            let (book, ring, now) = (&mut added.logons, &mut ring.learnt, Timestamp::now().as_millisecond());
            in_use.inspect(|in_use| book.sweep(ring, in_use, now));
            let take = |(Job { logon, reply }, csk): Examined| {
                let key = csk.as_ref().map(|csk| (csk.user.clone(), csk.id));
                (reply, book.take(ring, &logon, csk, now).map(|()| key))
            };
            let outcomes: Vec<_> = batch.into_iter().map(take).collect();
            // What cannot be saved is in force here all the same, and is saved when the store is back.
            let saved =
                book.save(ring, store, now).inspect_err(|error| tracing::warn!(%error, "learnt CSKs are not saved"));
            Ok((outcomes, saved.is_ok()))
        });
        let Ok((outcomes, is_saved)) = taking.await else { return };
        for (reply, outcome) in outcomes {
            reply(match outcome {
                Ok(Some(_)) if !is_saved => {
                    Err(Refusal::UploadLater("its key is in force here, but cannot be saved", 30))
                }
                outcome => outcome,
            });
        }
    }

    async fn learnt_in_use(&self) -> HashSet<(Identity, KeyId)> {
        let calls = self.ask_each(|shard: &mut Shard| shard.summaries()).await.into_iter().flatten();
        calls.filter_map(|call| call.terms.csk_user.clone().zip(call.terms.learnt_csk)).collect()
    }

    fn note_learnt(&self, ticket: &Ticket, user: &str, id: KeyId) {
        let (call, method, monitor) = (ticket.trace(), ticket.method().as_str(), &self.node.monitor);
        tracing::debug!(%call, method, key = %id, "learnt a CSK");
        monitor.metrics.decided(Decision {
            direction: "out",
            service: "log-on",
            verdict: "allowed",
            ..Decision::default()
        });
        let (time, call, detail) = (Timestamp::now(), Some(CallId(call.0)), format!("CSK {id} learnt"));
        monitor.write(&Record {
            time,
            call,
            method,
            verdict: "allowed",
            detail: &detail,
            identities: &[user],
            ..Record::default()
        });
    }
}

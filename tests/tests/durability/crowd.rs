//! Many calls and subscriptions from our server to the fire service.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use mcptt_sim::body::Info;
use mcptt_sim::{Endpoint, Error, Incoming, Result};
use mcptt_sip::header::{EVENT, EXPIRES, TO};
use mcptt_sip::{Method, Status};
use mcptt_tests::Rig;
use mcptt_tests::keys::{FIRE_SPK, LOCAL_SPK};
use mcptt_tests::names::{ALICE, FIRE_GROUP, FIRE_GROUPS, INSIDE_PF};
use tokio::task::JoinSet;

use crate::node::{Admin, until};
use crate::party::{Party, media_end};

/// It takes every request that reaches the fire service.
#[derive(Clone)]
pub(crate) struct Crowd {
    local: Endpoint,
    /// The callers, and then the callees.
    sides: Arc<[Mutex<Vec<Arc<Party>>>; 2]>,
}

const AT_ONCE: usize = 16;

impl Crowd {
    /// So many calls with media, and so many subscriptions, all of them saved.
    pub(crate) async fn gather(rig: &Rig, calls: usize, subscriptions: usize) -> Self {
        let crowd = Self { local: rig.local.clone(), sides: Arc::default() };
        let (fire, answering) = (rig.fire.clone(), crowd.clone());
        tokio::spawn(async move {
            loop {
                if let Ok(incoming) = fire.next_request().await {
                    answering.answer(&fire, &incoming).expect("an answer is sent");
                }
            }
        });
        let methods = [vec![Method::INVITE; calls], vec![Method::SUBSCRIBE; subscriptions]].concat();
        each("a first request", methods, |method| crowd.clone().begin(method)).await;
        Admin::of(rig).saved().await;
        crowd
    }

    pub(crate) async fn begin(self, method: Method) -> Result<()> {
        let (request, began) = (self.local.mcptt_request(method, INSIDE_PF, FIRE_GROUPS), Instant::now());
        let media = (method == Method::INVITE).then(|| media_end(&self.local, LOCAL_SPK)).transpose()?;
        let request = match &media {
            Some(media) => request.part(media.media().offer()).part(Info::group_call(ALICE, FIRE_GROUP)),
            None => request.also(EVENT, "conference").also(EXPIRES, 3600).part(Info::to_group(ALICE, FIRE_GROUP)),
        };
        let (session, reply) = self.local.send(request)?.established().await?;
        media.iter().zip(reply.opened.sdp()).for_each(|(media, answer)| media.connect(&answer));
        self.join(0, Party::start(session, media, true, began));
        Ok(())
    }

    pub(crate) fn callers(&self) -> Vec<Arc<Party>> {
        self.living(0)
    }

    pub(crate) fn callees(&self) -> Vec<Arc<Party>> {
        self.living(1)
    }

    pub(crate) fn everybody(&self) -> Vec<Arc<Party>> {
        [self.callers(), self.callees()].concat()
    }

    /// Speech and floor control cross both ways in every call.
    pub(crate) async fn talks(&self) {
        each("media", self.callers(), |party| async move { party.talk().await }).await;
    }

    /// There are still so many dialogs, and in each, media and a request from either end cross.
    pub(crate) async fn carries_on(&self, dialogs: usize) {
        for side in [self.callers(), self.callees()] {
            assert_eq!(side.len(), dialogs);
            each("a request within a dialog", side, |party| async move { party.ask().await }).await;
        }
        self.talks().await;
        assert!(self.everybody().iter().all(|party| party.state().out_of_order == 0), "a CSeq ran backwards");
    }

    /// Waits until both ends of every call have been offered new ports so often.
    pub(crate) async fn is_anchored_anew(&self, times: usize) {
        let is_told = |party: &Arc<Party>| party.media.is_none() || party.state().offers >= times;
        until("every end has its re-INVITE", async || self.everybody().iter().all(is_told)).await;
    }

    /// The callees end everything, which every caller hears of, and the node is left with nothing.
    pub(crate) async fn disperse(&self, admin: Admin) {
        each("a last request", self.callees(), |party| async move { party.end().await }).await;
        // The gateway answers a BYE itself, before the other end has had it.
        until("every caller has been told", async || self.callers().is_empty()).await;
        admin.holds(0, 0).await;
        admin.reads("media_ports_used", 0).await;
        admin.saved().await;
    }

    /// Starts a call or a subscription at this interval, for so long.
    pub(crate) async fn load(&self, interval: Duration, time: Duration) -> JoinSet<(Instant, Result<()>)> {
        let (mut attempts, began) = (JoinSet::new(), Instant::now());
        while began.elapsed() < time {
            let method = if attempts.len().is_multiple_of(2) { Method::INVITE } else { Method::SUBSCRIBE };
            let attempt = self.clone().begin(method);
            attempts.spawn(async { (Instant::now(), attempt.await) });
            tokio::time::sleep(interval).await;
        }
        attempts
    }

    /// Asks within each dialog that began after `since`, and gives the ends that the gateway does not know.
    pub(crate) async fn drop_forgotten(&self, since: Instant) -> Vec<Arc<Party>> {
        let mut forgotten = Vec::new();
        for party in self.everybody().into_iter().filter(|party| party.began >= since) {
            match party.ask().await {
                Ok(()) => {}
                Err(Error::Refused { status: Status::DOES_NOT_EXIST, .. }) => {
                    party.state().is_over = true;
                    forgotten.push(party);
                }
                Err(error) => panic!("{error}"),
            }
        }
        forgotten
    }

    fn answer(&self, fire: &Endpoint, incoming: &Incoming) -> Result<()> {
        let media = match incoming.request.method {
            _ if incoming.request.headers.tag(TO).is_some() => return incoming.reply(Status::DOES_NOT_EXIST),
            Method::INVITE => Some(media_end(fire, FIRE_SPK)?),
            Method::SUBSCRIBE => None,
            _ => return incoming.ok(),
        };
        media.iter().zip(incoming.opened.sdp()).for_each(|(media, offer)| media.connect(&offer));
        let session = incoming.accept(media.iter().map(|media| media.media().offer()).collect())?;
        self.join(1, Party::start(session, media, false, Instant::now()));
        Ok(())
    }

    fn join(&self, side: usize, party: Arc<Party>) {
        self.sides[side].lock().expect("a list").push(party);
    }

    fn living(&self, side: usize) -> Vec<Arc<Party>> {
        self.sides[side].lock().expect("a list").iter().filter(|party| !party.state().is_over).cloned().collect()
    }
}

/// Runs a step for every item, a few at a time. All must succeed.
async fn each<T, F>(what: &str, items: Vec<T>, step: impl Fn(T) -> F)
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let (mut running, mut items) = (JoinSet::new(), items.into_iter());
    loop {
        items.by_ref().take(AT_ONCE - running.len()).for_each(|item| drop(running.spawn(step(item))));
        let Some(outcome) = running.join_next().await else { return };
        outcome.expect("the step ends").unwrap_or_else(|error| panic!("{what}: {error}"));
    }
}

//! Log-ons on their way through the pairing, which must not hold up a call.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender, TrySendError};

use arc_swap::ArcSwap;
use jiff::Timestamp;
use mcptt_border::{LogOn, Refusal, panics};
use mcptt_config::Config;
use mcptt_crypto::KeyId;
use tokio::sync::mpsc::{Receiver, Sender, channel};

use super::drawer::Uploaded;
use super::examine::Examiner;
use crate::node::Node;

/// One queue and thread for each worker. An identity keeps to one, so that its log-off cannot overtake its log-on.
pub(crate) struct Queues {
    queues: Vec<SyncSender<Job>>,
    hasher: RandomState,
}

pub(crate) struct Job {
    pub(crate) logon: LogOn,
    pub(crate) reply: Reply,
}

/// Takes the user and the ID of the key, if the log-on brought one.
pub(crate) type Reply = Box<dyn FnOnce(Result<Option<(String, KeyId)>, Refusal>) + Send>;
/// A log-on with its key.
pub(crate) type Examined = (Job, Option<Uploaded>);

/// A few seconds of work, so that what waits is answered before its sender gives up.
pub(crate) const LENGTH: usize = 512;
/// Those that are turned away come back spread over so many seconds.
const RETRY_SECONDS: std::ops::RangeInclusive<u8> = 2..=20;

impl Queues {
    /// The threads end when this is dropped.
    pub(crate) fn start(node: &Arc<Node>, config: &Arc<ArcSwap<Config>>) -> io::Result<(Self, Receiver<Examined>)> {
        let ((done, examined), examiner) = (channel(LENGTH), Arc::new(Examiner::default()));
        let start = |_| {
            let (queue, jobs) = mpsc::sync_channel(LENGTH);
            let (kms, config, examiner, done) = (node.kms.clone(), config.clone(), examiner.clone(), done.clone());
            std::thread::Builder::new().name("uploads".into()).spawn(move || {
                give_way();
                jobs.into_iter()
                    .for_each(|job| examine(job, &examiner, (&config.load_full(), &kms.receivers()), &done));
            })?;
            Ok(queue)
        };
        let queues = (0..config.load().workers).map(start).collect::<io::Result<_>>()?;
        Ok((Self { queues, hasher: RandomState::new() }, examined))
    }

    /// The job gets its reply, at once if there is no room.
    pub(crate) fn push(&self, job: Job) {
        let queue = &self.queues[self.hasher.hash_one(&job.logon.identity) as usize % self.queues.len()];
        if let Err(TrySendError::Full(job) | TrySendError::Disconnected(job)) = queue.try_send(job) {
            (job.reply)(Err(Refusal::UploadLater(
                "too many clients are logging on",
                rand::random_range(RETRY_SECONDS),
            )));
        }
    }
}

fn examine(
    mut job: Job,
    examiner: &Examiner,
    keys: (&Config, &[mcptt_crypto::mikey::Receiver]),
    done: &Sender<Examined>,
) {
    let upload = job.logon.upload.take().filter(|_| job.logon.seconds != Some(0));
    let examine =
        |upload: &[u8]| examiner.examine(keys, upload, &job.logon.identity, Timestamp::now()).map_err(Refusal::from);
    match panics::contain(|| upload.as_deref().map(examine).transpose()).unwrap_or(Err(Refusal::Panic)) {
        Ok(csk) => drop(done.blocking_send((job, csk))),
        Err(refusal) => (job.reply)(Err(refusal)),
    }
}

/// Has a worker that shares this thread's core go first.
fn give_way() {
    if let Err(error) = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 19) {
        tracing::debug!(%error, "log-ons have the same priority as calls");
    }
}

//! One budget for the huge messages of all sides and workers. Any smaller one passes it by, and that is the room for
//! emergencies: a call to 20,000 members is not huge.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};

use bytes::Bytes;
use mcptt_sip::Message;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(super) const HUGE: usize = 4 << 20;
const BUDGET_MIB: usize = 64;

pub(super) struct Budget {
    /// In MiB, from a body's first octet until nothing holds any part of it.
    bodies: Arc<Semaphore>,
    /// Parsing can take fifteen times the room of the body. So they cross one at a time, and all on one thread, since
    /// the allocator keeps for a while what each thread has freed. Each side has one job at most from each worker.
    border: Sender<Job>,
}

type Job = Box<dyn FnOnce() + Send>;

/// A body with its share of the budget.
struct Counted {
    octets: Bytes,
    _share: OwnedSemaphorePermit,
}

impl Budget {
    pub(super) fn new() -> io::Result<Self> {
        let (border, jobs) = mpsc::channel::<Job>();
        std::thread::Builder::new().name("huge".into()).spawn(|| jobs.into_iter().for_each(|job| job()))?;
        Ok(Self { bodies: Arc::new(Semaphore::new(BUDGET_MIB)), border })
    }

    /// Waits for room to read a body, first come first served. One that is larger than the budget takes all of it.
    pub(super) async fn room_for(&self, length: usize) -> Option<OwnedSemaphorePermit> {
        self.bodies.clone().acquire_many_owned(length.div_ceil(1 << 20).min(BUDGET_MIB) as u32).await.ok()
    }

    /// Runs a job, which must not panic, after those that came before it.
    pub(super) fn in_turn(&self, job: impl FnOnce() + Send + 'static) {
        // The thread lives for as long as the sender.
        let _ = self.border.send(Box::new(job));
    }
}

/// Has the share given back when the body is dropped.
pub(super) fn charge(message: &mut Message, share: OwnedSemaphorePermit) {
    let body = match message {
        Message::Request(request) => &mut request.body,
        Message::Response(response) => &mut response.body,
    };
    *body = Bytes::from_owner(Counted { octets: std::mem::take(body), _share: share });
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.octets
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use mcptt_sip::{Method, Request};

    use super::*;

    #[test]
    fn a_body_holds_its_room_until_its_last_part_is_dropped() {
        let budget = Budget::new().unwrap();
        let mut message = Message::Request(Request { body: "body".into(), ..Request::new(Method::MESSAGE, "sip:a") });
        charge(&mut message, budget.room_for(1 << 30).now_or_never().flatten().unwrap());
        let part = message.body().slice(1..);
        drop(message);
        assert!(budget.room_for(HUGE).now_or_never().is_none());
        drop(part);
        assert!(budget.room_for(1 << 30).now_or_never().is_some());
    }
}

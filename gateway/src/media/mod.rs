//! The media relay: speech, RTCP and floor control, on a thread of its own so that none waits behind signalling.
//!
//! ```text
//!   SDP ─► Media ─► Stream ─► Port, Port      what a dialog has agreed; one m= line; its sockets on each face
//! ```
//!
//! A stream lives as long as some dialog or open offer holds it, and gives its ports back when it is dropped.

mod counters;
mod floor;
mod floor_fields;
mod floor_news;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod indexes;
mod latch;
mod ports;
mod rtcp;
mod saved;
mod sdp;
mod stock;
mod stream;
mod talkers;

use std::io::{self, PipeWriter};
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, PoisonError, RwLock, Weak};

use arc_swap::ArcSwap;
use mcptt_admin::Metrics;
use mcptt_store::Store;
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::io::Errno;
use slab::Slab;

pub(crate) use self::counters::Counters;
use self::indexes::Indexes;
use self::ports::Pools;
pub(crate) use self::saved::SavedMedia;
pub(crate) use self::sdp::{Anchoring, Media};
use self::stream::Stream;
use crate::config::{Config, MediaSettings};
use crate::panics;

/// The relay. Its thread ends when it is dropped.
pub(crate) struct Relay {
    settings: MediaSettings,
    config: Arc<ArcSwap<Config>>,
    pools: Pools,
    indexes: Indexes,
    pub(crate) counters: Counters,
    /// Locked for a look-up or an insertion alone, never while a socket is opened.
    streams: RwLock<Slab<Weak<Stream>>>,
    poll: OwnedFd,
    /// Closing it wakes the thread.
    _alive: PipeWriter,
    store: Store,
    /// Some stream has learnt something that is worth saving.
    has_news: AtomicBool,
    metrics: Arc<Metrics>,
}

/// A token is a stream's place in the table, and then which of its sockets is meant.
const SOCKETS: usize = 4;

impl Relay {
    pub(crate) fn start(
        settings: &MediaSettings,
        config: Arc<ArcSwap<Config>>,
        store: Store,
        metrics: Arc<Metrics>,
    ) -> io::Result<Arc<Self>> {
        // A call takes six descriptors, and the usual soft limit is 1,024.
        let descriptors = rlimit::increase_nofile_limit(u64::MAX)?;
        if descriptors < 2 * settings.ports.len() as u64 {
            tracing::warn!(descriptors, "the limit on open files is too low for all of [media] ports");
        }
        let (poll, (gone, alive)) = (epoll::create(CreateFlags::CLOEXEC)?, io::pipe()?);
        epoll::add(&poll, &gone, EventData::new_u64(u64::MAX), EventFlags::IN)?;
        let relay = Arc::new(Self {
            settings: settings.clone(),
            pools: Pools::new(settings)?,
            indexes: Indexes::start(store.clone())?,
            store,
            has_news: AtomicBool::default(),
            metrics,
            counters: Counters::default(),
            streams: RwLock::default(),
            poll: poll.try_clone()?,
            _alive: alive,
            config,
        });
        relay.prepare_keys(&relay.config.load());
        let weak = Arc::downgrade(&relay);
        std::thread::Builder::new().name("media".into()).spawn(move || {
            serve(&poll, &weak);
            drop(gone);
        })?;
        Ok(relay)
    }

    /// Reads how far the SRTCP indexes of every SPK have come. It may block.
    pub(crate) fn prepare_keys(&self, config: &Config) {
        config
            .sides()
            .flat_map(|side| side.keys.spks())
            .flat_map(|key| &key.floor)
            .for_each(|key| self.indexes.prepare(key));
    }

    /// The pairs of ports that are in use, and the number that there are.
    pub(crate) fn ports(&self) -> (usize, usize) {
        self.pools.usage()
    }

    pub(crate) fn take_news(&self) -> bool {
        self.has_news.swap(false, Relaxed)
    }

    /// Makes a stream known to the thread. `make` gets its place in the table.
    fn enter(&self, make: impl FnOnce(usize) -> Stream) -> io::Result<Arc<Stream>> {
        let mut streams = self.streams.write().unwrap_or_else(PoisonError::into_inner);
        let entry = streams.vacant_entry();
        let (place, stream) = (entry.key(), Arc::new(make(entry.key())));
        entry.insert(Arc::downgrade(&stream));
        drop(streams);
        for (number, socket) in stream.sockets() {
            epoll::add(&self.poll, socket, EventData::new_u64((place * SOCKETS + number) as u64), EventFlags::IN)?;
        }
        Ok(stream)
    }

    fn leave(&self, place: usize) {
        self.streams.write().unwrap_or_else(PoisonError::into_inner).try_remove(place);
    }

    fn stream(&self, token: usize) -> Option<Arc<Stream>> {
        self.streams.read().unwrap_or_else(PoisonError::into_inner).get(token / SOCKETS)?.upgrade()
    }
}

/// Each ready socket gives one packet a round, so a flood at one cannot starve the others. The poll is
/// level-triggered, which spares the read that would find a socket empty.
fn serve(poll: &OwnedFd, relay: &Weak<Relay>) {
    let (mut events, mut buffer) = (Vec::with_capacity(1024), vec![0; 1 << 16]);
    loop {
        if let Err(error) = epoll::wait(poll, spare_capacity(&mut events), None)
            && error != Errno::INTR
        {
            return tracing::error!(%error, "the media relay has stopped");
        }
        let Some(relay) = relay.upgrade() else { return };
        let config = relay.config.load();
        for token in events.drain(..).map(|event| event.data.u64() as usize) {
            let Some(stream) = relay.stream(token) else { continue };
            if panics::contain(|| stream.pump(token % SOCKETS, &config, &mut buffer)).is_none() {
                relay.metrics.panicked();
            }
        }
    }
}

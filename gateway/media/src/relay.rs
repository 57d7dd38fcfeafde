//! The threads that read the media sockets, each with its table of streams.

use std::io::{self, PipeWriter};
use std::os::fd::OwnedFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError, RwLock, Weak};
use std::time::Instant;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use mcptt_admin::Metrics;
use mcptt_border::{Arrival, Departure, Draw, Dropped, Flow, Lease, Ports, Traffic, Wanted, panics};
use mcptt_config::{Config, Face, Holder, MediaSettings};
use mcptt_store::{Standing, Store};
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::io::Errno;
use slab::Slab;

use crate::channel::{Channel, SOCKETS};
use crate::counters::Counters;
use crate::indexes::Indexes;
use crate::ports::Pools;

/// The relay. Its threads end when it is dropped.
pub struct Relay {
    settings: MediaSettings,
    config: Arc<ArcSwap<Config>>,
    pools: Pools,
    indexes: Indexes,
    pub counters: Counters,
    tables: Vec<Table>,
    /// Closing it wakes the threads.
    _alive: PipeWriter,
    store: Store,
    /// Some stream has learnt something that is worth saving.
    has_news: AtomicBool,
    metrics: Arc<Metrics>,
}

/// The streams of one thread.
struct Table {
    /// Locked for a look-up or an insertion alone, never while a socket is opened.
    channels: RwLock<Slab<Arc<Channel>>>,
    poll: OwnedFd,
}

/// A channel's place in a table. To drop it closes the sockets.
struct Place {
    relay: Arc<Relay>,
    table: usize,
    at: usize,
}

impl Relay {
    pub fn start(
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
        let (gone, alive) = io::pipe()?;
        let table = |_| {
            let poll = epoll::create(CreateFlags::CLOEXEC)?;
            epoll::add(&poll, &gone, EventData::new_u64(u64::MAX), EventFlags::IN)?;
            Ok(Table { channels: RwLock::default(), poll })
        };
        let relay = Arc::new(Self {
            settings: settings.clone(),
            pools: Pools::new(settings)?,
            indexes: Indexes::start(store.clone())?,
            store,
            has_news: AtomicBool::default(),
            metrics,
            counters: Counters::default(),
            tables: (0..settings.threads).map(table).collect::<io::Result<_>>()?,
            _alive: alive,
            config,
        });
        relay.prepare_keys(&relay.config.load());
        for (number, table) in relay.tables.iter().enumerate() {
            let (weak, poll, gone) = (Arc::downgrade(&relay), table.poll.try_clone()?, gone.try_clone()?);
            std::thread::Builder::new().name("media".into()).spawn(move || {
                serve(&poll, &weak, number);
                drop(gone);
            })?;
        }
        Ok(relay)
    }

    /// Reads how far the SRTCP indexes of every SPK have come. It may block.
    pub fn prepare_keys(&self, config: &Config) {
        config
            .sides()
            .flat_map(|side| side.keys.spks())
            .flat_map(|key| &key.floor)
            .for_each(|key| self.indexes.prepare(key));
    }

    /// The pairs of ports that are in use, and the number that there are.
    pub fn usage(&self) -> (usize, usize) {
        self.pools.usage()
    }

    pub fn take_news(&self) -> bool {
        self.has_news.swap(false, Relaxed)
    }

    /// Stocks up on indexes for a user's CSK, without waiting.
    pub fn expect_floor_control(&self, holder: Holder<'_>) {
        let config = self.config.load();
        config.local.keys.current_floor(Some(holder), Timestamp::now()).inspect(|key| self.indexes.prepare_soon(key));
    }

    /// The means for the border to open streams.
    pub fn ports(self: &Arc<Self>) -> Ports {
        let (binding, resuming) = (self.clone(), self.clone());
        Ports {
            settings: self.settings.clone(),
            bind: Box::new(move |flow, wanted| binding.bind(flow, wanted)),
            resume: Box::new(move |cursor| resuming.indexes.resume(cursor)),
        }
    }

    fn bind(self: &Arc<Self>, flow: &Arc<Flow>, wanted: Wanted) -> Option<Lease> {
        let channel = Arc::new(Channel::open(&self.pools, &self.settings, flow, wanted)?);
        let table = flow.bundle.0 as usize % self.tables.len();
        let Table { channels, poll } = &self.tables[table];
        let at = channels.write().unwrap_or_else(PoisonError::into_inner).insert(channel.clone());
        let place = Box::new(Place { relay: self.clone(), table, at });
        for (number, socket) in channel.sockets() {
            epoll::add(poll, socket, EventData::new_u64((at * SOCKETS + number) as u64), EventFlags::IN).ok()?;
        }
        Some(Lease { addresses: channel.ports.each_ref().map(|port| port.address), _sockets: place })
    }

    /// Relays the next packet that waits at a socket.
    fn pump(&self, table: &Table, token: usize, config: &Config, time: Timestamp, buffer: &mut [u8]) -> Option<()> {
        let channel = table.channels.read().unwrap_or_else(PoisonError::into_inner).get(token / SOCKETS)?.clone();
        let (from, component) = (Face::BOTH[token % SOCKETS / 2], token % 2);
        let (length, source) = channel.socket(from, component)?.recv_from(buffer).ok()?;
        // For each packet, since an earlier one may have waited for the store as long as a talker's tail lasts.
        let now = Instant::now();
        let is_own = &|address| self.pools.contains(address, &self.settings);
        let draw: Draw<'_> = &|key, ssrc, class, cursor| self.indexes.next(key, ssrc, class, cursor);
        let arrival = Arrival { config, from, component, source, time, now, is_own, draw, news: &self.has_news };
        self.counters.count(from.sends(), self.carry(&channel, &mut buffer[..length], arrival));
        Some(())
    }

    fn carry(&self, channel: &Channel, packet: &mut [u8], arrival: Arrival<'_>) -> Result<Traffic, Dropped> {
        // After a pause, the call may be another node's.
        if self.store.standing() == Standing::Unsure {
            return Err(Dropped::NoDestination);
        }
        let Departure { traffic, component, destination, rekeyed } = channel.flow.pass(packet, arrival)?;
        let socket = channel.socket(arrival.from.other(), component).ok_or(Dropped::SendFailed)?;
        socket.send_to(rekeyed.as_deref().unwrap_or(packet), destination).map_err(|_| Dropped::SendFailed)?;
        Ok(traffic)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        // The sockets are closed after the lock has been given up.
        let channels = &self.relay.tables[self.table].channels;
        let _channel = channels.write().unwrap_or_else(PoisonError::into_inner).try_remove(self.at);
    }
}

/// Each ready socket gives one packet a round, so a flood at one cannot starve the others. The poll is
/// level-triggered, which spares the read that would find a socket empty.
fn serve(poll: &OwnedFd, relay: &Weak<Relay>, table: usize) {
    let (mut events, mut buffer) = (Vec::with_capacity(1024), vec![0; 1 << 16]);
    loop {
        if let Err(error) = epoll::wait(poll, spare_capacity(&mut events), None)
            && error != Errno::INTR
        {
            return tracing::error!(%error, "the media relay has stopped");
        }
        let Some(relay) = relay.upgrade() else { return };
        let (config, time) = (relay.config.load(), Timestamp::now());
        for token in events.drain(..).map(|event| event.data.u64() as usize) {
            if panics::contain(|| relay.pump(&relay.tables[table], token, &config, time, &mut buffer)).is_none() {
                relay.metrics.panicked();
            }
        }
    }
}

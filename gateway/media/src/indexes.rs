//! The SRTCP indexes that this node may send with.
//!
//! Every call shares its side's key, and the receiver chooses the SSRC, so only the index keeps a GCM nonce from
//! coming twice. [`Stock`] has the rules. This file has the clock, and the thread that talks to the store.

use std::collections::HashMap;
use std::io;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use mcptt_border::{Cursor, Drawn};
use mcptt_crypto::SrtcpKey;
use mcptt_policy::Priority;
use mcptt_store::{Error, Store};

use crate::stock::{Clock, FAR, Fingerprint, Name, Saved, Stock, is_news, resumed};

pub(crate) struct Indexes {
    supply: Arc<Supply>,
    wake: SyncSender<()>,
}

struct Supply {
    store: Store,
    born: Instant,
    stocks: Mutex<Stocks>,
    /// The store has answered, or failed to.
    answered: Condvar,
}

#[derive(Default)]
struct Stocks {
    by_key: HashMap<Fingerprint, Stock>,
    /// No packet waits for the store until it has answered again.
    is_store_away: bool,
}

const RETRY: Duration = Duration::from_secs(1);
/// How long a packet, and with it the relay, waits for a store that was well when it was last asked.
const PATIENCE: Duration = Duration::from_millis(500);

impl Indexes {
    pub(crate) fn start(store: Store) -> io::Result<Self> {
        let supply = Supply { store, born: Instant::now(), stocks: Mutex::default(), answered: Condvar::new() };
        let (supply, (wake, woken)) = (Arc::new(supply), mpsc::sync_channel(1));
        let filler = Arc::downgrade(&supply);
        std::thread::Builder::new().name("indexes".into()).spawn(move || {
            while woken.recv_timeout(RETRY) != Err(RecvTimeoutError::Disconnected) {
                filler.upgrade().inspect(|supply| supply.fill_all());
            }
        })?;
        Ok(Self { supply, wake })
    }

    /// Stocks up for a key, and waits for the store unless that is away.
    pub(crate) fn prepare(&self, key: &SrtcpKey) {
        let mut stocks = self.supply.stocks();
        if self.stock(&mut stocks, key).needs_store() && !stocks.is_store_away {
            drop(stocks);
            self.supply.fill(key.fingerprint());
        }
    }

    /// Has the other thread stock up for a key.
    pub(crate) fn prepare_soon(&self, key: &SrtcpKey) {
        if self.stock(&mut self.supply.stocks(), key).needs_store() {
            let _ = self.wake.try_send(());
        }
    }

    /// Takes over a stream's cursor from another process.
    pub(crate) fn resume(&self, cursor: Cursor) -> Cursor {
        resumed(cursor, self.supply.clock())
    }

    /// The stream's next number, which is higher than its last.
    pub(crate) fn next(&self, key: &SrtcpKey, ssrc: u32, class: Priority, cursor: &mut Cursor) -> Option<Drawn> {
        let (clock, lane, before) = (self.supply.clock(), self.supply.store.lane(), *cursor);
        let (mut stocks, deadline) = (self.supply.stocks(), Instant::now() + PATIENCE);
        loop {
            let may_wait = !stocks.is_store_away;
            let stock = self.stock(&mut stocks, key);
            let is_covered = stock.plan(ssrc, cursor, clock, lane);
            if may_wait && stock.needs_store() {
                let _ = self.wake.try_send(());
            }
            if is_covered || !may_wait {
                let number = stock.draw(ssrc, cursor, clock, class > Priority::Normal)?;
                return Some(Drawn { number, is_news: is_news(*cursor, before, clock) });
            }
            let left = deadline.saturating_duration_since(Instant::now());
            stocks = self.supply.answered.wait_timeout(stocks, left).unwrap_or_else(PoisonError::into_inner).0;
            stocks.is_store_away |= left.is_zero();
        }
    }

    fn stock<'a>(&self, stocks: &'a mut Stocks, key: &SrtcpKey) -> &'a mut Stock {
        stocks
            .by_key
            .entry(key.fingerprint())
            .or_insert_with(|| Stock::new(key, self.supply.store.lane(), self.supply.clock()))
    }
}

impl Supply {
    fn clock(&self) -> Clock {
        Clock::at(SystemTime::now(), self.born.elapsed())
    }

    fn fill_all(&self) {
        let (clock, mut stocks) = (self.clock(), self.stocks());
        stocks.by_key.values_mut().for_each(|stock| stock.review(clock));
        let low: Vec<_> = stocks.by_key.iter().filter(|(_, stock)| stock.needs_store()).map(|(key, _)| *key).collect();
        stocks.is_store_away &= !low.is_empty();
        drop(stocks);
        low.into_iter().all(|key| self.fill(key));
    }

    /// Says whether the store answered.
    fn fill(&self, key: Fingerprint) -> bool {
        let result = self.exchange(key);
        let was_away = std::mem::replace(&mut self.stocks().is_store_away, result.is_err());
        self.answered.notify_all();
        if let (Err(error), false) = (&result, was_away) {
            tracing::warn!(%error, "cannot save how far SRTCP indexes have come; they rest on the clock alone");
        }
        result.is_ok()
    }

    fn exchange(&self, key: Fingerprint) -> Result<(), Error> {
        let raise = |name: Name, to| self.store.reserve(name.of(key), 0, to).map(|numbers| numbers.start);
        if self.with(key, |stock| !stock.is_read()) == Some(true) {
            let (counted, mark, clock) = (raise(Name::Counted, 0)?, raise(Name::Mark, 0)?, self.clock());
            // Counters only rise, so the earliest position is kept as its distance from a far one.
            let distance = if clock.is_set() { FAR.saturating_sub(clock.now.max(mark)) } else { 0 };
            let first = FAR.saturating_sub(raise(Name::First, distance)?);
            self.with(key, |stock| stock.read(Saved { counted, mark, first }, clock));
        }
        if let Some(wanted) = self.with(key, |stock| stock.wanted()).flatten() {
            raise(Name::Mark, wanted)?;
            self.with(key, |stock| stock.marked(wanted));
        }
        if let Some((size, start)) = self.with(key, |stock| stock.wanted_block()).flatten() {
            let block = self.store.reserve(Name::Blocks.of(key), size, start)?;
            self.with(key, |stock| stock.add_block(block));
        }
        Ok(())
    }

    fn with<T>(&self, key: Fingerprint, work: impl FnOnce(&mut Stock) -> T) -> Option<T> {
        self.stocks().by_key.get_mut(&key).map(work)
    }

    fn stocks(&self) -> MutexGuard<'_, Stocks> {
        self.stocks.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

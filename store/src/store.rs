//! The handle.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::embedded::Tolerance;
use crate::secrets::Kind;
use crate::shared::{Backend, Phase, Shared, lock};
use crate::vault::Vault;
use crate::{Claim, Cluster, Error, Event, Health, Record, RecordId, Secrets, Setback, Standing, cluster, embedded};

const MOST_CLAIMS: usize = 4096;
const KEYS_AT_ONCE: usize = 500;
const MOST_TRIES: usize = 16;
/// How long each of the two steps of leaving may take.
const LEAVING_PATIENCE: Duration = Duration::from_millis(1500);

/// A handle on the store. Dropping the last one stops the store as a crash would: see [`Store::leave`].
#[derive(Clone)]
pub struct Store(Arc<Inner>);

struct Inner {
    shared: Arc<Shared>,
    vault: Box<dyn Vault>,
    is_clustered: bool,
    /// Until the thread has it.
    backend: Mutex<Option<Box<dyn Backend>>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Store {
    /// Opens the store in `folder`, which it makes if need be. Waits up to 2 seconds for another process to let go.
    pub fn embedded(folder: &Path, secrets: Secrets) -> Result<Store, Error> {
        Store::in_folder(folder, Tolerance::Strict, secrets)
    }

    /// The same, but it fails only with [`Error::InUse`]. A file that is damaged or of a later format is set aside,
    /// so counters may begin again. One that cannot be written is read if it can be, and tried again every second.
    pub fn salvage(folder: &Path, secrets: Secrets) -> Result<Store, Error> {
        Store::in_folder(folder, Tolerance::Salvage, secrets)
    }

    fn in_folder(folder: &Path, tolerance: Tolerance, secrets: Secrets) -> Result<Store, Error> {
        let shared = Arc::new(Shared::new(secrets));
        let (records, vault) = embedded::open(folder, tolerance, &shared)?;
        shared.hold_for_ever();
        Ok(Store::new(shared, Box::new(records), Box::new(vault), false))
    }

    /// Opens the store in Redis. It fails only for bad settings: if Redis is away, the node starts alone.
    pub fn cluster(settings: Cluster, secrets: Secrets) -> Result<Store, Error> {
        let shared = Arc::new(Shared::new(secrets));
        let (node, vault) = cluster::open(&settings, &shared)?;
        Ok(Store::new(shared, Box::new(node), Box::new(vault), true))
    }

    fn new(shared: Arc<Shared>, backend: Box<dyn Backend>, vault: Box<dyn Vault>, is_clustered: bool) -> Store {
        let backend = Mutex::new(Some(backend));
        Store(Arc::new(Inner { shared, vault, is_clustered, backend, thread: Mutex::default() }))
    }

    /// Returns this node's records, and starts the thread that writes changes and calls `on_event`.
    /// Counters and keys work without this.
    pub fn start(&self, on_event: impl Fn(Event) + Send + 'static) -> Result<Vec<Record>, Error> {
        let mut backend = lock(&self.0.backend).take().ok_or(Error::Started)?;
        let records = backend.load()?;
        let shared = self.0.shared.clone();
        shared.state().phase = Phase::Running;
        let thread = thread::Builder::new().name("store".into()).spawn(move || {
            backend.run(&on_event);
            drop(backend);
            shared.announce(|state| state.phase = Phase::Stopped);
        });
        *lock(&self.0.thread) = Some(thread.map_err(Error::unavailable)?);
        Ok(records)
    }

    /// Writes `record` with the next batch. Never blocks.
    pub fn save(&self, record: Record) {
        let mut state = self.0.shared.state();
        let is_failing = state.problem.is_some();
        state.queue.save(record, is_failing);
    }

    /// Removes a record with the next batch. Never blocks.
    pub fn forget(&self, id: RecordId) {
        self.0.shared.state().queue.forget(id);
    }

    /// Takes over the record with this alias, even from a living owner. Never blocks.
    /// `done` runs on the store's thread, or on this one if the answer is known at once.
    pub fn claim(&self, alias: u64, done: impl FnOnce(Claim) + Send + 'static) {
        if !self.0.is_clustered {
            return done(Claim::Unknown);
        }
        let refused = self.0.shared.announce(|state| {
            if state.phase != Phase::Running || state.problem.is_some() || state.claims.len() >= MOST_CLAIMS {
                return Some(done);
            }
            state.claims.push((alias, Box::new(done)));
            None
        });
        if let Some(done) = refused {
            done(Claim::Unavailable);
        }
    }

    /// Whether this node may act on its records. Cheap enough to ask for every packet.
    pub fn standing(&self) -> Standing {
        self.0.shared.standing()
    }

    /// Tells the other nodes, with each heartbeat, how many calls this one has with each partner.
    pub fn set_calls(&self, calls: Vec<(String, usize)>) {
        self.0.shared.state().calls = calls;
    }

    /// Reserves `count` numbers, none below `at_least`, that nobody got before. Blocks until that is durable.
    /// In Redis, numbers end at 2⁵³.
    pub fn reserve(&self, counter: [u8; 16], count: u64, at_least: u64) -> Result<Range<u64>, Error> {
        self.0.vault.reserve(counter, count, at_least)
    }

    /// Adds or replaces a key. Blocks until that is durable.
    pub fn put_key(&self, id: u32, octets: Vec<u8>) -> Result<(), Error> {
        let value = self.0.shared.secrets().seal(Kind::Key, id.into(), &octets);
        self.0.vault.set_key(id, Some(&value)).map(drop)
    }

    /// Removes a key, and says whether there was one. Blocks until that is durable.
    pub fn remove_key(&self, id: u32) -> Result<bool, Error> {
        self.0.vault.set_key(id, None)
    }

    /// Gives each of these keys the octets that `change` makes of its present ones; `None` is no key. If another node
    /// changes a key meanwhile, `change` is asked again. Blocks until all is durable.
    pub fn update_keys(
        &self,
        ids: &[u32],
        mut change: impl FnMut(u32, Option<&[u8]>) -> Option<Vec<u8>>,
    ) -> Result<(), Error> {
        let Inner { shared, vault, .. } = &*self.0;
        for batch in ids.chunks(KEYS_AT_ONCE) {
            let (mut open, mut tries) = (batch.to_vec(), 0..MOST_TRIES);
            while !open.is_empty() {
                tries.next().ok_or_else(|| Error::unavailable("other nodes keep changing the same key"))?;
                let swap = |(&id, old): (&u32, Option<Vec<u8>>)| {
                    let present = old.as_ref().and_then(|old| shared.open_key(id, old));
                    let new = change(id, present.as_ref().map(|key| &key.content[..]));
                    (id, old, new.map(|new| shared.secrets().seal(Kind::Key, id.into(), &new)))
                };
                let swaps: Vec<_> = open.iter().zip(vault.some_keys(&open)?).map(swap).collect();
                open = vault.swap(&swaps)?;
            }
        }
        Ok(())
    }

    /// Every key that opens, by ID. Those under a previous secret are sealed anew. Blocks.
    pub fn keys(&self) -> Result<Vec<(u32, Vec<u8>)>, Error> {
        let Inner { shared, vault, .. } = &*self.0;
        let (mut keys, mut stale) = (Vec::new(), Vec::new());
        for (id, value) in vault.keys()? {
            let Some(key) = shared.open_key(id, &value) else { continue };
            if key.is_stale {
                stale.push((id, value, shared.secrets().seal(Kind::Key, id.into(), &key.content)));
            }
            keys.push((id, key.content));
        }
        if let Err(error) = stale.chunks(1000).try_for_each(|keys| vault.reseal(keys)) {
            tracing::warn!(%error, "some saved keys still need the previous secret");
        }
        Ok(keys)
    }

    /// Seals with new secrets from now on, and asks for every record again. Blocks while it seals the keys anew.
    pub fn rekey(&self, secrets: Secrets) {
        self.0.shared.set_secrets(secrets);
        self.0.shared.state().wants_all_saved = true;
        if let Err(error) = self.keys() {
            tracing::warn!(%error, "the saved keys still need the previous secret");
        }
    }

    /// Waits for every change so far to be durable, and says whether it is.
    pub fn flush(&self, patience: Duration) -> bool {
        let goal = self.0.shared.state().queue.submitted;
        self.0.shared.wait(patience, |state| state.queue.durable >= goal && !state.queue.has_dropped)
    }

    /// Flushes, gives up the lease so that other nodes adopt at once, and stops. Takes 3 seconds at most.
    pub fn leave(&self) {
        let shared = &self.0.shared;
        if shared.state().phase != Phase::Running {
            return;
        }
        if !self.flush(LEAVING_PATIENCE) {
            tracing::error!(unsaved = self.health().unsaved, "stopping with state that is not saved");
        }
        shared.announce(|state| state.phase = Phase::Leaving);
        shared.wait(LEAVING_PATIENCE, |state| state.phase == Phase::Stopped);
    }

    /// What is amiss beside [`Store::health`]. A loss is listed until its file is taken out of the folder. Blocks.
    pub fn setbacks(&self) -> Vec<Setback> {
        self.0.vault.setbacks()
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.0.shared
    }

    /// How the store is doing.
    pub fn health(&self) -> Health {
        self.0.shared.health()
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.health()).finish()
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.shared.announce(|state| state.phase = Phase::Stopped);
        if let Some(thread) = lock(&self.thread).take().filter(|it| it.thread().id() != thread::current().id()) {
            // A panic on that thread has already been printed.
            let _ = thread.join();
        }
    }
}

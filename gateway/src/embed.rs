//! The gateway within another program. Each type wraps an inner one, so that only what is here is promised.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use mcptt_b2bua::{Incoming, Now, PathFault, Surroundings, Tables};
use mcptt_config::{Findings, Path};
use mcptt_node::LIBRARIES;

/// Everything that the operator's files say. A reload replaces it whole.
#[derive(Clone)]
pub struct Config(pub(crate) Arc<mcptt_config::Config>);

/// A running gateway. Dropping it stops it as a crash would; see [`Gateway::stop`].
pub struct Gateway(mcptt_node::Gateway);

/// One worker's share of the calls, with their transactions and timers. Both legs of a call are in one shard.
pub struct Shard(mcptt_b2bua::Shard);

impl Config {
    /// Loads `gateway.toml` and every file that it names. The findings hold the warnings, or every fault.
    pub fn load(path: &std::path::Path) -> Result<(Self, Findings), Findings> {
        mcptt_config::Config::load(path, LIBRARIES).map(|(config, findings)| (Self(config.into()), findings))
    }
}

impl Gateway {
    /// Opens every socket, takes up the saved calls, and starts serving on the current tokio runtime.
    pub fn start(config: Config) -> io::Result<Self> {
        mcptt_node::Gateway::start(Arc::unwrap_or_clone(config.0), None, None).map(Self)
    }

    /// How full the tables of all workers are.
    pub async fn tables(&self) -> Tables {
        self.0.tables().await
    }

    /// Saves every call and subscription for the next process or another node, and stops. It takes a few seconds at most.
    pub async fn stop(self) {
        self.0.stop().await;
    }
}

impl Shard {
    /// An empty shard. `seed` must be secret and random in service: tags and branches come from it.
    pub fn new(config: Arc<Config>, now: Now, seed: [u8; 32]) -> Self {
        Self(mcptt_b2bua::Shard::new(config.0.clone(), Surroundings::default(), now, seed))
    }

    /// Takes a message.
    pub fn receive(&mut self, now: Now, incoming: Incoming) {
        self.work(|shard| shard.receive(now, incoming));
    }

    /// Takes the news that a TCP or TLS connection along `path` has failed.
    pub fn path_failed(&mut self, now: Now, path: &Path, fault: PathFault) {
        self.work(|shard| shard.path_failed(now, path, fault));
    }

    /// Takes the news that the connection along `path` does not answer, and that another takes its place.
    pub fn path_stalled(&mut self, now: Now, path: &Path) {
        self.work(|shard| shard.path_stalled(now, path));
    }

    /// Runs every timer that is due.
    pub fn handle_timeout(&mut self, now: Now) {
        self.work(|shard| shard.handle_timeout(now));
    }

    /// Puts another configuration into force.
    pub fn reconfigure(&mut self, now: Now, config: Arc<Config>) {
        self.work(|shard| shard.reconfigure(now, config.0.clone()));
    }

    /// When [`Shard::handle_timeout`] must next be called.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.next_deadline()
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<(Path, Bytes)> {
        self.0.poll_transmit()
    }

    /// How full the tables are.
    pub fn tables(&self) -> Tables {
        self.0.tables()
    }

    /// What the store would be given for one of the calls.
    #[cfg(fuzzing)]
    pub fn any_record(&self) -> Option<Vec<u8>> {
        self.0.any_record()
    }

    /// Takes up a record, and says whether it could be read.
    #[cfg(fuzzing)]
    pub fn restore_record(&mut self, now: Now, octets: &[u8]) -> bool {
        self.0.restore_record(now, octets)
    }

    /// There is no audit file and no store to take the shard's other output.
    fn work(&mut self, work: impl FnOnce(&mut mcptt_b2bua::Shard)) {
        work(&mut self.0);
        while self.0.poll_output().is_some() {}
    }
}

//! The keys that a message is tried with.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_config::{Config, Key, KeyRing};

/// The keys, and what else is known of the gateway.
#[derive(Clone)]
pub struct Inspector<'a> {
    /// SPKs first, and uploaded keys last.
    pub(super) keys: Vec<Held>,
    pub(super) config: Option<&'a Config>,
    pub(super) now: Timestamp,
}

/// A key of the key file or of an upload, and the side that it is shared with.
#[derive(Clone)]
pub(super) struct Held {
    pub(super) side: String,
    pub(super) key: Arc<Key>,
}

impl<'a> Inspector<'a> {
    pub fn with_keys(rings: &BTreeMap<String, KeyRing>) -> Self {
        Self::new(rings.iter().map(|(side, ring)| (side.as_str(), ring)), None)
    }

    pub fn with_config(config: &'a Config) -> Self {
        Self::new(config.sides().map(|side| (side.id.as_str(), &side.keys)), Some(config))
    }

    fn new<'r>(rings: impl Iterator<Item = (&'r str, &'r KeyRing)>, config: Option<&'a Config>) -> Self {
        let held = rings.flat_map(|(side, ring)| ring.all().map(|key| Held { side: side.into(), key: key.clone() }));
        let mut keys: Vec<_> = held.collect();
        keys.sort_by_key(|held| (held.key.user.is_some(), held.key.id));
        Self { keys, config, now: Timestamp::now() }
    }

    /// The names of the sides.
    pub fn sides(&self) -> Vec<&str> {
        let configured = self.config.iter().flat_map(|config| config.sides()).map(|side| side.id.as_str());
        let mut sides: Vec<_> = configured.chain(self.keys.iter().map(|held| held.side.as_str())).collect();
        sides.sort_unstable();
        sides.dedup();
        sides
    }
}

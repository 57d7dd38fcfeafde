//! What the store and its user say to each other.

use std::fmt;

/// Names a record. It must be unique among all nodes, and is not used again after the record is forgotten.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordId(pub u64);

/// Something that one node at a time owns.
#[derive(Clone, PartialEq, Eq)]
pub struct Record {
    /// Its name.
    pub id: RecordId,
    /// The names by which another node can claim it.
    pub aliases: [u64; 2],
    /// Its content, which is encrypted in the store.
    pub octets: Vec<u8>,
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Record({:016x}, {} octets)", self.id.0, self.octets.len())
    }
}

/// News, delivered on the store's thread. The receiver must return quickly.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    /// These are now this node's: a dead node's, or its own if the store was away at the start.
    Adopted(Vec<Record>),
    /// Another node owns these now.
    Lost(Vec<RecordId>),
    /// The backend is back, was emptied or has failed over, or the secrets changed: save every record again.
    SaveAll,
    /// A node, which may be this one, changed the keys.
    KeysChanged(KeyChanges),
    /// The calls of all other living nodes, summed by partner.
    CallsElsewhere(Vec<(String, usize)>),
}

/// How the keys changed.
#[derive(Clone, PartialEq, Eq)]
pub enum KeyChanges {
    /// These were put, or removed (`None`).
    These(Vec<(u32, Option<Vec<u8>>)>),
    /// The changes are not known: read [`Store::keys`](crate::Store::keys) again.
    Unknown,
    /// The backend lost everything. Nobody removed the keys, so put those that this node holds again.
    Emptied,
}

impl fmt::Debug for KeyChanges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            KeyChanges::These(changes) => write!(f, "These({} keys)", changes.len()),
            KeyChanges::Unknown => f.write_str("Unknown"),
            KeyChanges::Emptied => f.write_str("Emptied"),
        }
    }
}

/// The answer to [`Store::claim`](crate::Store::claim).
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Claim {
    /// The record is this node's. If the node has come to hold it meanwhile, the copy that it holds is the newer.
    Taken(Record),
    /// No record has that alias.
    Unknown,
    /// The store cannot say.
    Unavailable,
}

/// Whether this node may act on its records.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// Its lease is running.
    Held,
    /// Its lease has run out and the store has not yet been asked. Wait.
    Unsure,
    /// The store cannot be reached. Keep the records, and take over none.
    Alone,
}

/// How the store is doing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Health {
    /// Whether records are being written.
    pub is_saving: bool,
    /// Why they are not.
    pub problem: Option<String>,
    /// Changes that are not yet durable.
    pub unsaved: usize,
    /// Changes that were written since the start.
    pub written: u64,
    /// Values that did not open, and files that were set aside.
    pub damaged: u64,
    /// Whether another living node has this node's name.
    pub is_name_shared: bool,
}

/// What a store in a folder has lost, or cannot do. The text names the file and the cause.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setback {
    /// A file of records was set aside.
    RecordsLost(String),
    /// A file of keys and counters was set aside, or was missing.
    KeysLost(String),
    /// Keys and counters cannot be changed.
    KeysUnwritable(String),
}

//! State that outlives a process: records, counters and keys, in a folder or in Redis.
//!
//! Records are written in batches on the store's own thread, and the store may fail without stopping its user.
//! Counters and keys are written on the caller's thread, and are durable when the call returns.
//!
//! # Values
//!
//! A value is a version octet (1) and then `kind (1) ‖ ID (8) ‖ content`, sealed for the purpose `saved-state`.
//! Integers are big-endian. A value that was moved to another ID or kind does not open.
//!
//! | Kind | Content |
//! |---|---|
//! | 1, a record | two aliases (8 each), then its octets |
//! | 2, a key | its octets |
//! | 3, a node's calls (ID 0) | for each partner: calls (8), length of the name (8), name |
//! | 4, between nodes | see `cluster/contact.rs` |
//!
//! IDs, aliases, counters and node names are not encrypted. A value that does not open is counted, logged and
//! left in place, so that starting with the wrong secret destroys nothing.
//!
//! # The folder
//!
//! | File | Tables | If it is damaged |
//! |---|---|---|
//! | `lock` | | |
//! | `records.redb` | `meta`, `records` | It is renamed `records.damaged-TIME`, and the store starts without records. |
//! | `vault.redb` | `meta`, `counters`, `keys` | The store does not open, since it could hand a number out twice. |
//!
//! `meta` holds `version` (1). A newer version is refused.
//!
//! [`Store::salvage`] refuses neither. It renames either file to `NAME.damaged-TIME` or `NAME.newer-TIME`, and notes a
//! vault that is gone with an empty `vault.missing-TIME`. A file that was set aside is never read again.
//!
//! # Redis
//!
//! It needs one master (not Redis Cluster) with `maxmemory-policy noeviction`, and a user who may run scripts,
//! `ROLE` and `WAIT`. Every key starts with the prefix and a colon. Numbers are decimal, and times are Redis's own.
//!
//! | Key | Type | Content |
//! |---|---|---|
//! | `meta` | hash | `version` (1), and a random `identity` by which nodes notice that Redis was emptied |
//! | `records` | hash | ID → value |
//! | `deeds` | hash | ID → `generation alias alias owner`; the generation rises with each change of hands |
//! | `aliases` | hash | alias → ID |
//! | `leases` | sorted set | node → end of its lease in milliseconds, or 0 if it has left |
//! | `instance:NODE` | string | which process has the name; earlier ones are fenced off |
//! | `clash:NODE` | string | set while an earlier process of that name lives |
//! | `owned:NODE` | set | its records |
//! | `inbox:NODE` | set | those of them that it has not yet received |
//! | `lost:NODE` | set | records that it has lost and may not save, until it has heard so or a week has passed |
//! | `calls` | hash | node → value |
//! | `contacts` | hash | node → the time of its last heartbeat, a space, and a value that says where it can be asked |
//! | `lanes` | hash | lane → node |
//! | `counters` | hash | counter → first number that has not been handed out |
//! | `keys` | hash | ID → value |
//! | `key-log` | list | `ID random` for the last 10,000 changes to keys, newest first |
//!
//! A node adopts from a silent one only after it has itself been in unbroken contact for two leases, and only if that
//! one does not answer it directly: see [`Store::keep_contact`].
//!
//! A change to a counter or key waits for every connected replica, and fails during a failover. If Redis loses its
//! counters all the same, the living nodes restore what they know and reserve nothing for one lease. What only a dead
//! node knew is then lost, so run Redis with `appendonly yes` and, under Sentinel, `min-replicas-to-write 1`.

mod cluster;
mod embedded;
mod error;
mod queue;
mod secrets;
mod shared;
mod store;
mod types;
mod vault;

pub use cluster::{Cluster, Lane, Server};
pub use error::Error;
pub use secrets::Secrets;
pub use store::Store;
pub use types::{Claim, Event, Health, KeyChanges, Record, RecordId, Setback, Standing};

/// The version of every format that this crate writes.
const VERSION: u8 = 1;

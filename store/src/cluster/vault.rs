//! Counters and keys in Redis.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use redis::{Connection, FromRedisValue, RedisResult, ToRedisArgs, Value};

use super::link::{Failure, Session};
use crate::Error;
use crate::shared::lock;
use crate::vault::{Resealed, Swap, Vault};

pub(super) const PATIENCE: Duration = Duration::from_secs(2);
const REPLICA_PATIENCE_MS: u64 = 1000;

/// What this node knows of the counters, for when Redis loses them.
pub(super) struct Counters {
    highest: Mutex<HashMap<[u8; 16], u64>>,
    /// Until then, other nodes may still be restoring higher numbers.
    settled_at: Mutex<Instant>,
    lease: Duration,
}

impl Counters {
    pub(super) fn new(lease: Duration) -> Counters {
        Counters { highest: Mutex::default(), settled_at: Mutex::new(Instant::now()), lease }
    }

    pub(super) fn unsettle(&self) {
        *lock(&self.settled_at) = Instant::now() + self.lease;
    }

    /// Raises Redis's counters to what this node has been given.
    pub(super) fn restore(&self, session: &mut Session) -> Result<(), Failure> {
        let highest = lock(&self.highest).clone();
        for (counter, highest) in highest {
            if session.call::<Option<u64>>("reserve", (&counter[..], 0, highest))? < Some(highest) {
                self.unsettle();
            }
        }
        Ok(())
    }
}

pub(crate) struct RedisVault {
    session: Mutex<Session>,
    counters: Arc<Counters>,
}

impl RedisVault {
    pub(super) fn new(session: Session, counters: Arc<Counters>) -> RedisVault {
        RedisVault { session: Mutex::new(session), counters }
    }

    /// Tries again if the connection turns out to have died while it was idle.
    fn attempt<T>(&self, work: impl Fn(&mut Session) -> Result<T, Failure>) -> Result<T, Error> {
        let mut session = lock(&self.session);
        let was_up = session.link.is_up();
        match work(&mut session) {
            Err(Failure::Silence(_)) if was_up => Ok(work(&mut session)?),
            result => Ok(result?),
        }
    }

    /// Runs an operation, and makes sure that a failover would keep it.
    fn change<T: FromRedisValue>(&self, name: &str, arguments: impl ToRedisArgs) -> Result<T, Error> {
        self.attempt(|session| {
            let master = session.master.client()?;
            let (answer, is_replicated) =
                session.call_then(name, &arguments, |answer, connection| Ok((answer, replicate(connection)?)))?;
            if !is_replicated {
                return Err(Failure::Refusal(Error::unavailable("a replica of Redis did not confirm the write")));
            }
            session.master.confirm(&master).map_err(Failure::Refusal)?;
            Ok(answer)
        })
    }
}

/// Waits for every connected replica, since any of them may be the next master.
fn replicate(connection: &mut Connection) -> RedisResult<bool> {
    let (_role, _offset, replicas): (Value, Value, Vec<Value>) = redis::cmd("ROLE").query(connection)?;
    let confirmed: usize = redis::cmd("WAIT").arg(replicas.len()).arg(REPLICA_PATIENCE_MS).query(connection)?;
    Ok(confirmed >= replicas.len())
}

impl Vault for RedisVault {
    fn reserve(&self, counter: [u8; 16], count: u64, at_least: u64) -> Result<Range<u64>, Error> {
        let highest = lock(&self.counters.highest).get(&counter).copied().unwrap_or(0);
        let at_least = at_least.max(highest);
        let is_settled = || *lock(&self.counters.settled_at) <= Instant::now();
        if is_settled() {
            let before = self.change::<Option<u64>>("reserve", (&counter[..], count, at_least))?;
            let before = before.ok_or(Error::Exhausted)?;
            if before < highest {
                self.counters.unsettle();
            }
            if is_settled() {
                let start = before.max(at_least);
                let end = start.checked_add(count).ok_or(Error::Exhausted)?;
                lock(&self.counters.highest).entry(counter).and_modify(|known| *known = end.max(*known)).or_insert(end);
                return Ok(start..end);
            }
        }
        Err(Error::unavailable("Redis lost its counters, and the nodes are restoring them"))
    }

    fn set_key(&self, id: u32, value: Option<&[u8]>) -> Result<bool, Error> {
        self.change("set_key", (id, rand::random::<u64>(), value))
    }

    fn keys(&self) -> Result<Vec<(u32, Vec<u8>)>, Error> {
        self.attempt(|session| {
            let (mut keys, mut cursor) = (BTreeMap::new(), 0);
            loop {
                let (next, page): (u64, HashMap<u32, Vec<u8>>) = session.call("keys", cursor)?;
                keys.extend(page);
                if next == 0 {
                    return Ok(keys.into_iter().collect());
                }
                cursor = next;
            }
        })
    }

    fn some_keys(&self, ids: &[u32]) -> Result<Vec<Option<Vec<u8>>>, Error> {
        self.attempt(|session| session.call("some_keys", ids))
    }

    fn swap(&self, swaps: &[Swap]) -> Result<Vec<u32>, Error> {
        // No sealed value is empty.
        let value = |value: &Option<Vec<u8>>| value.clone().unwrap_or_default();
        let swaps: Vec<_> = swaps.iter().map(|(id, old, new)| (*id, value(old), value(new))).collect();
        self.change("swap", (rand::random::<u64>(), &swaps[..]))
    }

    fn reseal(&self, keys: &[Resealed]) -> Result<(), Error> {
        self.change("reseal", keys)
    }
}

//! Connections on which nothing waits for long, and the calling of `store.lua`.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use redis::{Client, Connection, FromRedisValue, RedisError, RedisResult, Script, ToRedisArgs, Value};

use super::Cluster;
use super::master::Master;
use crate::Error;
use crate::shared::Shared;

/// A server that answers within this time is slow, and keeps its connection. Later, the connection counts as dead.
pub(super) const SLOW: Duration = Duration::from_secs(1);
/// The shortest wait.
pub(super) const PROMPT: Duration = Duration::from_millis(250);
const DIALLING_PATIENCE: Duration = Duration::from_secs(2);

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("store.lua")));

pub(super) enum Failure {
    /// There was no answer.
    Silence(String),
    /// Redis said no.
    Refusal(Error),
    /// A later process has this node's name.
    Displaced,
}

impl From<RedisError> for Failure {
    fn from(error: RedisError) -> Failure {
        match (error.code(), error.detail().and_then(|detail| detail.parse().ok())) {
            (Some("DISPLACED"), _) => Failure::Displaced,
            (Some("NEWER"), Some(version)) => Failure::Refusal(Error::Newer(version)),
            (Some("OOM"), _) => Failure::Refusal(Error::unavailable("Redis is full (maxmemory)")),
            (Some(_), _) => Failure::Refusal(Error::unavailable(error)),
            (None, _) if error.is_timeout() => Failure::Silence("Redis does not answer".into()),
            (None, _) => Failure::Silence(format!("Redis: {error}")),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Error {
        match failure {
            Failure::Silence(reason) => Error::Unavailable(reason),
            Failure::Refusal(error) => error,
            Failure::Displaced => Error::unavailable("another node has this node's name; give each its own"),
        }
    }
}

/// How long a session waits for an answer.
pub(super) enum Patience {
    Fixed(Duration),
    /// The heartbeat tries twice before the node stands alone. Both tries should end within the lease, since the node
    /// does nothing between the lease's end and that decision.
    WithinLease(Arc<Shared>),
}

impl Patience {
    fn now(&self) -> Duration {
        match self {
            Patience::Fixed(patience) => *patience,
            Patience::WithinLease(shared) => {
                shared.lease_left().map_or(SLOW, |left| left.saturating_sub(PROMPT + PROMPT / 4).clamp(PROMPT, SLOW))
            }
        }
    }
}

#[derive(Default)]
enum Line {
    #[default]
    Down,
    /// On a thread of its own, since looking a name up has no time-out.
    Dialling(Receiver<Result<Connection, Failure>>),
    Up(Box<Connection>),
}

/// A connection that is made when it is needed.
#[derive(Default)]
pub(super) struct Link {
    line: Line,
    address: String,
    /// It leads to Redis itself, and not to a sentinel.
    needs_master: bool,
    /// How many connections it has made. After a new one, Redis may have lost anything.
    pub(super) connections: u64,
}

impl Link {
    pub(super) fn is_up(&self) -> bool {
        matches!(self.line, Line::Up(_))
    }

    pub(super) fn connect(&mut self, client: &Client, patience: Duration) -> Result<(), Failure> {
        self.line = Line::Up(self.connection(client, patience)?);
        Ok(())
    }

    pub(super) fn with<T>(
        &mut self,
        client: &Client,
        patience: Duration,
        work: impl FnOnce(&mut Connection) -> RedisResult<T>,
    ) -> Result<T, Failure> {
        let mut connection = self.connection(client, patience)?;
        connection.set_read_timeout(Some(patience))?;
        connection.set_write_timeout(Some(patience))?;
        let result = work(&mut connection);
        // A late answer would be taken for the next one, and a name may by now lead to the new master.
        if !result.as_ref().is_err_and(|error| error.code().is_none() || is_from_replica(error)) {
            self.line = Line::Up(connection);
        }
        Ok(result?)
    }

    fn connection(&mut self, client: &Client, patience: Duration) -> Result<Box<Connection>, Failure> {
        let address = client.get_connection_info().addr().to_string();
        let dialling = match std::mem::take(&mut self.line) {
            Line::Up(connection) if address == self.address => return Ok(connection),
            Line::Dialling(dialling) if address == self.address => dialling,
            _ => dial(client.clone(), self.needs_master)?,
        };
        self.address = address;
        let connection = match dialling.recv_timeout(patience) {
            Ok(connection) => connection?,
            Err(error) => {
                if error == RecvTimeoutError::Timeout {
                    self.line = Line::Dialling(dialling);
                }
                return Err(Failure::Silence(format!("{} does not answer", self.address)));
            }
        };
        self.connections += 1;
        Ok(Box::new(connection))
    }
}

/// Redis 6 wraps a refusal within a script in an error of its own.
fn is_from_replica(error: &RedisError) -> bool {
    matches!(error.code(), Some("READONLY" | "MASTERDOWN")) || error.detail().is_some_and(|it| it.contains("READONLY"))
}

/// Step 3 of Sentinel's rules for clients. A replica would answer reads, and with keys that may have been withdrawn.
fn check_role(connection: &mut Connection) -> Result<(), Failure> {
    connection.set_read_timeout(Some(DIALLING_PATIENCE))?;
    connection.set_write_timeout(Some(DIALLING_PATIENCE))?;
    match redis::cmd("ROLE").query::<Vec<Value>>(connection) {
        Ok(role) if role.first() == Some(&Value::BulkString(b"master".into())) => Ok(()),
        Ok(_) => Err(Failure::Refusal(Error::unavailable("this Redis is a replica or a sentinel, not the master"))),
        // A user who may not ask can still save calls.
        Err(error) if error.code().is_some() => Ok(()),
        Err(error) => Err(error.into()),
    }
}

fn dial(client: Client, needs_master: bool) -> Result<Receiver<Result<Connection, Failure>>, Failure> {
    let (sender, receiver) = mpsc::channel();
    let open = move || {
        let mut connection = client.get_connection_with_timeout(DIALLING_PATIENCE)?;
        if needs_master {
            check_role(&mut connection)?;
        }
        Ok(connection)
    };
    let connect = move || drop(sender.send(open()));
    thread::Builder::new().name("store-dial".into()).spawn(connect).map_err(RedisError::from)?;
    Ok(receiver)
}

/// A node's link to whichever server is the master.
pub(super) struct Session {
    pub(super) master: Arc<Master>,
    pub(super) link: Link,
    patience: Patience,
    prefix: String,
    node: String,
    /// Tells this process from others of the same name: the later has the higher. 0 until Redis has given one.
    pub(super) instance: u64,
}

impl Session {
    pub(super) fn new(master: Arc<Master>, settings: &Cluster, patience: Patience) -> Session {
        let (prefix, node) = (format!("{}:", settings.prefix), settings.node.clone());
        Session { master, link: Link { needs_master: true, ..Link::default() }, patience, prefix, node, instance: 0 }
    }

    /// Runs an operation of `store.lua`.
    pub(super) fn call<T: FromRedisValue>(&mut self, name: &str, arguments: impl ToRedisArgs) -> Result<T, Failure> {
        self.call_then(name, arguments, |answer, _| Ok(answer))
    }

    /// Runs an operation, and then `more` on the same connection.
    pub(super) fn call_then<T: FromRedisValue, U>(
        &mut self,
        name: &str,
        arguments: impl ToRedisArgs,
        more: impl FnOnce(T, &mut Connection) -> RedisResult<U>,
    ) -> Result<U, Failure> {
        let mut invocation = SCRIPT.key(&self.prefix);
        invocation.arg(name).arg(&self.node).arg(self.instance).arg(arguments);
        self.link.with(&self.master.client()?, self.patience.now(), |connection| {
            more(invocation.invoke(connection)?, connection)
        })
    }
}

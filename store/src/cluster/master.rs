//! Which server is the master.
//!
//! The redis crate's own Sentinel client has no time-outs, and does not notice a master that was deposed but lives.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use redis::{Client, ConnectionAddr, IntoConnectionInfo};

use super::link::{Failure, Link, PROMPT, SLOW};
use super::settings::parse;
use super::{Cluster, Server};
use crate::Error;
use crate::shared::lock;

const POLL_INTERVAL: Duration = Duration::from_millis(200);

pub(super) enum Master {
    Fixed(Box<Client>),
    Elected(Box<Election>),
}

pub(super) struct Election {
    settings: Cluster,
    name: String,
    sentinels: Mutex<Vec<(Client, Link)>>,
    /// The last master that was named, or why there has been none.
    master: Mutex<Result<Client, Error>>,
}

/// What one sentinel believes.
struct Opinion {
    epoch: u64,
    address: ConnectionAddr,
    is_failing_over: bool,
}

impl Master {
    pub(super) fn new(settings: &Cluster) -> Result<Arc<Master>, Error> {
        let (urls, name, password) = match &settings.server {
            Server::Url(url) => return Ok(Arc::new(Master::Fixed(settings.master_client(parse(url)?)?.into()))),
            Server::Sentinel { sentinels, master, password } => (sentinels, master.clone(), password.as_deref()),
        };
        let sentinel = |url: &String| Ok((settings.client(parse(url)?, None, password)?, Link::default()));
        let election = Election {
            settings: settings.clone(),
            name,
            sentinels: Mutex::new(urls.iter().map(sentinel).collect::<Result<_, Error>>()?),
            master: Mutex::new(Err(Error::unavailable("no sentinel has been asked"))),
        };
        election.follow();
        let master = Arc::new(Master::Elected(election.into()));
        let watched = Arc::downgrade(&master);
        let watch = move || {
            loop {
                thread::sleep(POLL_INTERVAL);
                let master = watched.upgrade();
                let Some(Master::Elected(election)) = master.as_deref() else { return };
                election.follow();
            }
        };
        thread::Builder::new().name("store-sentinel".into()).spawn(watch).map_err(Error::unavailable)?;
        Ok(master)
    }

    pub(super) fn client(&self) -> Result<Client, Failure> {
        match self {
            Master::Fixed(client) => Ok(Client::clone(client)),
            Master::Elected(election) => lock(&election.master).clone().map_err(Failure::Refusal),
        }
    }

    /// Fails unless `client` is still the master and no failover has begun, which could discard what it was told.
    pub(super) fn confirm(&self, client: &Client) -> Result<(), Error> {
        let Master::Elected(election) = self else { return Ok(()) };
        let opinion = election.ask()?;
        if opinion.is_failing_over || opinion.address.to_string() != client.get_connection_info().addr().to_string() {
            return Err(Error::unavailable("Redis is failing over"));
        }
        Ok(())
    }
}

impl Election {
    fn follow(&self) {
        let named = self.ask().and_then(|opinion| {
            self.settings.master_client(opinion.address.into_connection_info().map_err(Error::unavailable)?)
        });
        let mut master = lock(&self.master);
        if named.is_ok() || master.is_err() {
            *master = named;
        }
    }

    /// The newest opinion among the sentinels that answer.
    fn ask(&self) -> Result<Opinion, Error> {
        let (mut opinions, mut problem) = (Vec::new(), Error::unavailable("no sentinel answers"));
        // Side by side, so that silent ones cost one wait between them.
        let mut sentinels = lock(&self.sentinels);
        let answers: Vec<_> = thread::scope(|scope| {
            let ask = |(sentinel, link)| {
                thread::Builder::new().spawn_scoped(scope, move || opinion(sentinel, link, &self.name)).ok()
            };
            let asking: Vec<_> =
                sentinels.iter_mut().map(|(sentinel, link)| (&*sentinel, link)).filter_map(ask).collect();
            asking.into_iter().filter_map(|thread| thread.join().ok()).collect()
        });
        for answer in answers {
            match answer {
                Ok(opinion) => opinions.push(opinion),
                Err(failure) => problem = failure.into(),
            }
        }
        let is_failing_over = opinions.iter().any(|opinion| opinion.is_failing_over);
        let newest = opinions.into_iter().max_by_key(|opinion| opinion.epoch).ok_or(problem)?;
        Ok(Opinion { is_failing_over, ..newest })
    }
}

fn opinion(sentinel: &Client, link: &mut Link, name: &str) -> Result<Opinion, Failure> {
    // One that has failed is dialled in the background, and holds nobody up for long.
    link.connect(sentinel, PROMPT)?;
    let mut questions = redis::pipe();
    questions.cmd("SENTINEL").arg("MASTER").arg(name).cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(name);
    let (facts, (host, port)): (HashMap<String, String>, (String, u16)) =
        link.with(sentinel, SLOW, |connection| questions.query(connection))?;
    Ok(Opinion {
        epoch: facts.get("config-epoch").and_then(|epoch| epoch.parse().ok()).unwrap_or(0),
        is_failing_over: facts.get("flags").is_some_and(|flags| flags.contains("failover_in_progress")),
        address: match sentinel.get_connection_info().addr() {
            ConnectionAddr::Tcp(..) => ConnectionAddr::Tcp(host, port),
            _ => ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None },
        },
    })
}

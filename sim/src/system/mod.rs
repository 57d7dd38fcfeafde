//! An MCPTT system that runs by itself.
//!
//! One task takes new requests. Each dialog has a task of its own, with that call's inbox. Between the system's own
//! two functions no SIP is sent: what they would tell each other shows as events only.

mod affiliation;
mod alert;
mod arbiter;
mod config;
mod controlling;
mod dispatch;
mod event;
mod leg;
mod participating;
mod plane;
mod registration;
mod talker;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard};

use mcptt_sip::{Method, Status};
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;

use crate::logon::Logon;
use crate::{Endpoint, Error, MediaEnd, Priority, Result, Warning, lock};
pub use affiliation::Subscription;
pub(crate) use config::host_of;
pub use config::{Config, Talk};
pub use event::Event;
pub use participating::Call;

/// The most events that wait to be taken. Older ones are let go.
const MAX_EVENTS: usize = 4096;

/// A participating function, a controlling function and their users. It stops when it is dropped.
///
/// In its actions, `psi` is where the group's controlling function is reached. For the system's own groups it is
/// not used.
pub struct System(Arc<Core>);

struct Core {
    endpoint: Endpoint,
    config: Config,
    state: Mutex<State>,
    events: Mutex<VecDeque<Event>>,
    news: Notify,
    /// `None` once stopped.
    tasks: Mutex<Option<JoinSet<()>>>,
    /// The members who have de-affiliated, as user and group.
    absent: watch::Sender<BTreeSet<(String, String)>>,
}

#[derive(Default)]
struct State {
    /// The controlling function's calls, by group.
    conferences: HashMap<String, Arc<controlling::Conference>>,
    /// Our users' latest calls, by user and group.
    calls: HashMap<(String, String), Call>,
    /// Our users who have uploaded a CSK.
    logons: HashMap<String, Logon>,
    /// The media ends of the latest legs to other systems.
    ends: VecDeque<MediaEnd>,
}

/// The answer to a request that fails a check.
#[derive(Clone, Copy)]
struct Refusal(Status, Option<Warning>);

impl System {
    /// Starts a system on an endpoint, whose protection is the system's SPK.
    pub fn start(endpoint: Endpoint, config: Config) -> Self {
        let core = Arc::new(Core {
            endpoint,
            config,
            state: Mutex::default(),
            events: Mutex::default(),
            news: Notify::new(),
            tasks: Mutex::new(Some(JoinSet::new())),
            absent: watch::Sender::default(),
        });
        core.spawn(core.clone().serve());
        Self(core)
    }

    /// The endpoint, for its address, next hop, transcript and tampering. The system takes its requests.
    pub fn endpoint(&self) -> &Endpoint {
        &self.0.endpoint
    }

    /// What it was started with.
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    /// A user places a prearranged group call, or joins the one in progress. A session identity as `psi` rejoins.
    pub async fn call(&self, user: &str, group: &str, psi: &str, priority: Priority) -> Result<Call> {
        self.0.place_call(user, group, psi, priority).await
    }

    /// The call that one of our users is in, also as one who was invited.
    pub fn call_of(&self, user: &str, group: &str) -> Option<Call> {
        self.0.state().calls.get(&(user.into(), group.into())).filter(|call| call.is_up()).cloned()
    }

    /// The media ends of its latest 256 legs to other systems, open or closed, for their counts and nonces.
    pub fn media_ends(&self) -> Vec<MediaEnd> {
        self.0.state().ends.iter().cloned().collect()
    }

    /// Whether no user of ours is in a call, and the controlling function has none.
    pub fn is_idle(&self) -> bool {
        let state = self.0.state();
        state.conferences.is_empty() && !state.calls.values().any(Call::is_up)
    }

    /// Takes the oldest event that fits, as soon as there is one. Other events stay.
    pub async fn wait_for(&self, fits: impl FnMut(&Event) -> bool) -> Result<Event> {
        self.0.endpoint.in_time("an event", self.0.take_event(fits)).await
    }

    /// Takes this very event, as soon as it has happened.
    pub async fn expect(&self, event: Event) -> Result<()> {
        let name: String = format!("{event:?}").chars().take_while(char::is_ascii_alphabetic).collect();
        let wait = self.0.take_event(|happened| *happened == event);
        self.0.endpoint.in_time(format!("the event {name}"), wait).await.map(drop)
    }

    /// Takes all events so far, oldest first.
    pub fn take_events(&self) -> Vec<Event> {
        lock(&self.0.events).drain(..).collect()
    }
}

impl Drop for System {
    fn drop(&mut self) {
        let tasks = lock(&self.0.tasks).take();
        drop(tasks);
    }
}

impl Core {
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        if let Some(tasks) = &mut *lock(&self.tasks) {
            while tasks.try_join_next().is_some() {}
            tasks.spawn(task);
        }
    }

    fn report(&self, event: Event) {
        let mut events = lock(&self.events);
        if events.len() == MAX_EVENTS {
            events.pop_front();
        }
        events.push_back(event);
        self.news.notify_waiters();
    }

    fn report_unreached(&self, user: &str, group: &str, method: Method, error: &Error) {
        let (status, warning) = error.refusal().map_or((None, None), |(status, warning)| (Some(status), warning));
        self.report(Event::NotReached { user: user.into(), group: group.into(), method, status, warning });
    }

    async fn take_event(&self, mut fits: impl FnMut(&Event) -> bool) -> Event {
        loop {
            let news = self.news.notified();
            let found = {
                let mut events = lock(&self.events);
                events.iter().position(&mut fits).and_then(|index| events.remove(index))
            };
            match found {
                Some(event) => return event,
                None => news.await,
            }
        }
    }

    /// The endpoint under the keys of one of our users' own requests.
    fn endpoint_of(&self, user: &str) -> Result<Endpoint> {
        let csk = self.csk_of(user).ok_or(Error::Usage("the system does not serve that user"))?;
        Ok(self.endpoint.under(csk.as_ref().unwrap_or(self.endpoint.protection())))
    }

    fn serves(&self, user: &str) -> bool {
        self.config.users.contains_key(user)
    }

    fn controls(&self, group: &str) -> bool {
        self.config.groups.contains_key(group)
    }

    fn psi_for(&self, user: &str) -> Result<&str> {
        self.config.psi_for(user).ok_or(Error::Usage("no PSI is configured for the user's domain"))
    }

    /// 6.3.5.2.
    fn check_member(&self, user: &str, group: &str) -> Result<(), Refusal> {
        let members = self.config.groups.get(group).ok_or(Refusal(Status::NOT_FOUND, Some(Warning::NO_SUCH_GROUP)))?;
        require(members.iter().any(|member| member == user), Refusal::forbidden(Warning::NOT_A_MEMBER))
    }

    fn is_affiliated(&self, user: &str, group: &str) -> bool {
        !self.absent.borrow().contains(&(user.into(), group.into()))
    }

    /// The affiliated members of a group, but for one.
    fn others<'a>(&'a self, user: &'a str, group: &'a str) -> impl Iterator<Item = &'a str> {
        let members = self.config.groups.get(group).into_iter().flatten().map(String::as_str);
        members.filter(move |&member| member != user && self.is_affiliated(member, group))
    }
}

impl Refusal {
    const FORBIDDEN: Self = Self(Status::FORBIDDEN, None);
    const NOT_FOUND: Self = Self(Status::NOT_FOUND, None);
    const NOT_ACCEPTABLE: Self = Self(Status::NOT_ACCEPTABLE_HERE, None);

    fn forbidden(warning: Warning) -> Self {
        Self(Status::FORBIDDEN, Some(warning))
    }

    /// As one of our own users sees it.
    fn error(self, method: Method) -> Error {
        Error::Refused { method, status: self.0, warning: self.1.map(|warning| warning.code) }
    }
}

/// A response that cannot be made is the server's own fault.
impl From<Error> for Refusal {
    fn from(_: Error) -> Self {
        Self(Status::SERVER_INTERNAL_ERROR, None)
    }
}

fn require(holds: bool, otherwise: Refusal) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// A user's one MCPTT client ID, a UUID (4.10).
fn client_id(user: &str) -> String {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    let node = BuildHasherDefault::<DefaultHasher>::default().hash_one(user) >> 16;
    format!("urn:uuid:00000000-0000-4000-8000-{node:012x}")
}

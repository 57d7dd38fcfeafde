//! The keys of `identity` in `[kms]` that are held at present, from the files and from the KMS itself.

mod round;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use jiff::Timestamp;
use mcptt_admin::{Metrics, Part};
use mcptt_border::panics;
use mcptt_config::{Config, Grants, KeptGrants, KmsSettings};
use mcptt_crypto::mikey::Receiver;

use self::round::Outcome;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(300);

pub(crate) struct DomainKeys {
    receivers: ArcSwap<Vec<Receiver>>,
    run_out: ArcSwapOption<Timestamp>,
    /// Its holder may wait for the disk or precompute, so no worker takes it.
    state: Mutex<Option<State>>,
    metrics: Arc<Metrics>,
}

/// There is one while there is a `[kms]`.
struct State {
    settings: Arc<KmsSettings>,
    kept: KeptGrants,
    fetched: Grants,
    is_saved: bool,
    fetching: Fetching,
    /// Dropping it ends the thread that fetches for these settings.
    _stop: mpsc::Sender<Infallible>,
}

enum Fetching {
    NotYet,
    Well,
    Failed(String),
}

impl DomainKeys {
    pub(crate) fn start(config: &Config, metrics: Arc<Metrics>) -> Arc<Self> {
        let (receivers, run_out, state) = Default::default();
        let keys = Arc::new(Self { receivers, run_out, state, metrics });
        keys.configure(config);
        keys
    }

    /// Those of the next, the current and the previous key period, in that order. It does not wait.
    pub(crate) fn receivers(&self) -> Arc<Vec<Receiver>> {
        self.receivers.load_full()
    }

    /// `None` if there is no key for the present.
    pub(crate) fn run_out(&self) -> Option<Timestamp> {
        self.run_out.load().as_deref().copied()
    }

    /// Takes up a configuration that is about to come into force, and fetches at once. It waits for the disk.
    pub(crate) fn configure(self: &Arc<Self>, config: &Config) {
        let (mut state, kept) = (self.lock(), KeptGrants::of(config));
        let fetches = |settings: &KmsSettings| settings.server.is_some();
        if !config.kms.as_deref().is_some_and(fetches) {
            // The domain's key is not left lying about.
            kept.remove().unwrap_or_else(|fault| tracing::error!("{fault}"));
        }
        let old = state.take();
        *state = config.kms.clone().map(|settings| {
            let (_stop, stopped) = mpsc::channel();
            let mut new =
                State { settings, kept, fetched: Grants::default(), is_saved: true, fetching: Fetching::Well, _stop };
            if fetches(&new.settings) {
                new.take_over(old.filter(|old| fetches(&old.settings)));
                let (keys, settings, dns) = (Arc::downgrade(self), new.settings.clone(), config.dns_servers.clone());
                let thread = std::thread::Builder::new().name("kms".into());
                if let Err(error) = thread.spawn(move || keep_fetching(&keys, &settings, &dns, &stopped)) {
                    new.fetching = Fetching::Failed(format!("there is no thread to fetch with ({error}); reload"));
                }
            }
            new
        });
        self.publish(&mut state);
    }

    /// Follows the key periods, and saves what could not be saved. It waits for the disk.
    pub(crate) fn tend(&self) {
        self.publish(&mut self.lock());
    }

    fn publish(&self, state: &mut Option<State>) {
        let now = Timestamp::now().as_second();
        let (receivers, run_out, trouble) = state.as_mut().map_or_else(Default::default, |state| {
            let unsaved = state.save(now).err();
            let (fetched, files) = (&state.fetched, &state.settings.grants);
            let run_out = fetched.run_out(files, now);
            (fetched.receivers(files, now), run_out, state.trouble(run_out.is_some(), unsaved))
        });
        let periods = |receivers: &[Receiver]| receivers.iter().map(Receiver::period).collect::<Vec<_>>();
        let (before, after) = (periods(&self.receivers()), periods(&receivers));
        self.receivers.store(Arc::new(receivers));
        self.run_out.store(run_out.map(Arc::new));
        self.metrics.troubles().set(Part::Kms, trouble);
        if before != after {
            tracing::info!(periods = ?after, "the keys from the KMS have changed");
        }
    }

    /// Works on the state, unless a reload has replaced these settings.
    fn under<T>(&self, settings: &Arc<KmsSettings>, work: impl FnOnce(&mut State) -> T) -> Option<T> {
        let mut state = self.lock();
        let done = work(state.as_mut().filter(|state| Arc::ptr_eq(&state.settings, settings))?);
        self.publish(&mut state);
        Some(done)
    }

    fn lock(&self) -> MutexGuard<'_, Option<State>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// Starts from what was fetched before, under the old settings or by an earlier process.
    fn take_over(&mut self, old: Option<State>) {
        (self.fetched, self.fetching) = match old.filter(|old| old.settings.identity == self.settings.identity) {
            Some(old) => (old.fetched, old.fetching),
            None => {
                let kept = self.kept.read(&self.settings.identity);
                let kept = kept.inspect_err(|fault| tracing::error!("{fault}; the keys are fetched anew"));
                (kept.unwrap_or_default(), Fetching::NotYet)
            }
        };
        // The topology secret may be a new one. A file that did not open is left until there is something better.
        self.is_saved = self.fetched.held.is_empty() && matches!(self.fetching, Fetching::NotYet);
    }

    fn save(&mut self, now: i64) -> Result<(), String> {
        self.is_saved &= self.fetched.held.extract_if(.., |grant| grant.is_over(now)).count() == 0;
        if !self.is_saved {
            self.kept.write(&self.fetched)?;
            self.is_saved = true;
        }
        Ok(())
    }

    fn trouble(&self, has_key: bool, unsaved: Option<String>) -> Option<String> {
        let mut causes = Vec::new();
        if !has_key && !matches!(self.fetching, Fetching::NotYet) {
            causes.push("there is no key for the current key period, so no new CSK can be learnt".to_owned());
        }
        if let (Fetching::Failed(why), Some(server)) = (&self.fetching, &self.settings.server) {
            causes.push(format!("fetching from the KMS at {} fails: {why}", server.authority));
        }
        causes.extend(unsaved.map(|why| format!("the fetched keys would not outlast a restart, since {why}")));
        (!causes.is_empty()).then(|| causes.join("; "))
    }
}

/// Runs on a thread of its own, until the settings are replaced or the gateway stops.
fn keep_fetching(
    keys: &Weak<DomainKeys>,
    settings: &Arc<KmsSettings>,
    dns: &[SocketAddr],
    stopped: &mpsc::Receiver<Infallible>,
) -> Option<()> {
    let mut retry = FIRST_RETRY;
    loop {
        let held = keys.upgrade()?.under(settings, |state| state.fetched.clone())?;
        let outcome = panics::contain(|| round::fetch(settings, dns, held));
        let Outcome { grants, fault, mut rest } =
            outcome.unwrap_or_else(|| Outcome::failed("a fault of the gateway's"));
        match fault {
            // Nodes that have failed together do not come back together.
            Some(_) => {
                (rest, retry) = (rest.min(retry.mul_f64(rand::random_range(0.75..1.0))), LONGEST_RETRY.min(2 * retry))
            }
            None => retry = FIRST_RETRY,
        }
        keys.upgrade()?.under(settings, |state| {
            state.fetching = fault.map_or(Fetching::Well, Fetching::Failed);
            if let Some(grants) = grants {
                (state.fetched, state.is_saved) = (grants, false);
            }
        })?;
        (stopped.recv_timeout(rest) == Err(RecvTimeoutError::Timeout)).then_some(())?;
    }
}

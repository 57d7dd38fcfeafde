//! Where decisions, finished calls and messages are told: the audit file, metrics, the ring, the history and HEP.

use std::io;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use jiff::Timestamp;
use mcptt_admin::{Audit, CallId, Change, Event, Hep, History, Metrics, Packet, Part, Party, Recent, Record};
use mcptt_b2bua::Incoming;
use mcptt_border::TraceId;
use mcptt_config::{Config, Path};
use mcptt_sip::{Message, Transport};

/// None of it makes its caller wait for I/O.
pub(crate) struct Monitor {
    pub(crate) metrics: Arc<Metrics>,
    /// Only with `[admin]`, since nobody else could read it.
    pub(crate) recent: Option<Arc<Recent>>,
    pub(crate) history: Option<Arc<History>>,
    pub(crate) audit: Option<Audit>,
    pub(crate) hep: OnceLock<Hep>,
    tap: Option<Tap>,
}

/// Watches the wire: the path, whether the message is leaving, and its octets.
pub type Tap = Box<dyn Fn(&Path, bool, &[u8]) + Send + Sync>;

impl Monitor {
    pub(crate) fn start(config: &Config, tap: Option<Tap>) -> io::Result<Self> {
        let audit = config.audit.as_ref().map(Audit::open_when_possible).transpose()?;
        let recent = config.admin.as_ref().map(|admin| Arc::new(Recent::new(admin.ladder_bytes)));
        let size = config.admin.as_ref().map_or(0, |admin| admin.history_bytes);
        let (folder, secrets) = (config.state.join("history"), &config.secrets);
        let open = |recent| History::open(&folder, size, secrets.current(), &secrets.previous(), recent);
        let history = recent.clone().filter(|_| size > 0).map(open).transpose()?;
        Ok(Self { metrics: Arc::default(), recent, history, audit, hep: OnceLock::new(), tap })
    }

    /// Says what is wrong with a part of the gateway, or that nothing is.
    pub(crate) fn trouble(&self, part: Part, detail: Option<String>) {
        self.metrics.troubles().set(part, detail);
    }

    /// Opens HEP's socket if it is not open, and says whether that, the audit file or the history is missing.
    pub(crate) fn tend(&self, config: &Config) {
        let unopened = self.audit.as_ref().and_then(|audit| {
            Some(format!(
                "audit lines wait in memory, since {} cannot be opened: {}",
                audit.path().display(),
                audit.fault()?
            ))
        });
        self.trouble(Part::Audit, unopened);
        if let Some(history) = &self.history {
            history.rekey(config.secrets.current(), &config.secrets.previous());
            self.trouble(Part::History, history.fault().map(|why| format!("the history waits in memory, since {why}")));
        }
        if let Some(hep) = config.hep.as_ref().filter(|_| self.hep.get().is_none()) {
            let opened = Hep::connect(hep.collector, hep.capture_id, hep.password.as_deref());
            let fault = opened.map(|opened| self.hep.get_or_init(|| opened)).err();
            self.trouble(Part::Hep, fault.map(|error| format!("nothing is sent to {}: {error}", hep.collector)));
        }
    }

    pub(crate) fn leaves(&self, path: &Path, octets: &[u8]) {
        self.capture(path, true, octets);
        self.recent.iter().for_each(|recent| recent.push(packet(path, true), octets));
    }

    /// A message has come on a connection. The ring gets it only once it is [served](Monitor::served).
    pub(crate) fn arrived(&self, path: &Path, message: &Message) {
        if self.hep.get().is_some() || self.tap.is_some() {
            self.capture(path, false, &message.to_bytes());
        }
    }

    pub(crate) fn datagram_arrived(&self, path: &Path, octets: &[u8]) {
        self.capture(path, false, octets);
    }

    /// What overload sheds has no ladder, and so is spared the copy.
    pub(crate) fn served(&self, Incoming { path, message, .. }: &Incoming, datagram: Option<&Bytes>) {
        let octets = || datagram.cloned().or_else(|| message.as_ref().ok().map(Message::to_bytes));
        if let Some((recent, octets)) = self.recent.as_ref().and_then(|recent| Some((recent, octets()?))) {
            recent.push(packet(path, false), &octets);
        }
    }

    fn capture(&self, path: &Path, is_leaving: bool, octets: &[u8]) {
        self.hep.get().iter().for_each(|hep| hep.send(packet(path, is_leaving), octets));
        self.tap.iter().for_each(|tap| tap(path, is_leaving, octets));
    }

    /// Ties a SIP Call-ID to the call whose leg it is.
    pub(crate) fn leg(&self, call: TraceId, call_id: &str) {
        self.recent.iter().for_each(|recent| recent.note_call(CallId(call.0), call_id, None));
        self.history.iter().for_each(|history| history.note_leg(CallId(call.0), call_id));
    }

    pub(crate) fn session(&self, call: TraceId, session_id: &str) {
        self.history.iter().for_each(|history| history.note_session(CallId(call.0), session_id));
    }

    pub(crate) fn write(&self, record: &Record<'_>) {
        self.write_about(record, &[]);
    }

    /// `parties` says what each of the record's identities is.
    pub(crate) fn write_about(&self, record: &Record<'_>, parties: &[Party]) {
        self.history.iter().for_each(|history| history.note(record, parties));
        self.audit.iter().for_each(|audit| audit.write(record));
        self.recent.iter().filter(|_| record.verdict == "refused").for_each(|recent| recent.note_refusal(record));
    }

    /// Notes what an operator has done. A request to the admin interface gets one line, which this adds to.
    pub(crate) fn operated(&self, call: Option<TraceId>, detail: &str, identities: &[&str]) {
        let (time, call) = (Timestamp::now(), call.map(|trace| CallId(trace.0)));
        if !Change::describe(call, detail, identities) {
            self.write(&Record { time, event: Event::Admin, call, detail, identities, ..Record::default() });
        }
    }

    /// Writes what is pending, before the process ends. It waits for the disk.
    pub(crate) fn flush(&self) {
        self.audit.iter().for_each(Audit::flush);
        self.history.iter().for_each(|history| history.flush());
    }

    /// Opens the audit file anew, after it has been rotated. It waits for the disk.
    pub(crate) fn reopen(&self) {
        match self.audit.as_ref().map(Audit::reopen) {
            Some(Err(error)) => tracing::error!(%error, "cannot reopen the audit file; the old one stays in use"),
            Some(Ok(())) => tracing::info!("the audit file is reopened"),
            None => {}
        }
    }
}

fn packet(path: &Path, is_leaving: bool) -> Packet {
    let transport = match path.transport {
        Transport::Udp => mcptt_admin::Transport::Udp,
        Transport::Tcp => mcptt_admin::Transport::Tcp,
        Transport::Tls => mcptt_admin::Transport::Tls,
    };
    let (time, side) = (Timestamp::now(), path.side.as_str());
    Packet { time, side, transport, local: path.local, remote: path.remote, is_leaving }
}

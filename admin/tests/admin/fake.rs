//! A gateway that is only a few lists, served by the real admin interface.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use jiff::{SignedDuration, Timestamp};
use mcptt_admin::view::{Call, Calls, Csk, Health, KmsKeys, NextHop, Partner, Partners, Reloaded, Status};
use mcptt_admin::{
    CallFilter, CallId, Client, Control, History, Metrics, NewCsk, Packet, Readings, Recent, Rejection, Token,
    Transport, UploadFault,
};
use rustls::ServerConfig;
use tokio::runtime::Runtime;

pub(crate) const TOKEN: &str = "a-token-for-the-tests";

#[derive(Default)]
pub(crate) struct State {
    pub(crate) token: &'static str,
    pub(crate) tls: Option<Arc<ServerConfig>>,
    pub(crate) calls: Vec<Call>,
    pub(crate) csks: Vec<NewCsk>,
    pub(crate) history: Option<Arc<History>>,
    pub(crate) is_draining: bool,
    pub(crate) reload_error: Option<String>,
}

struct Fake(Mutex<State>);

pub(crate) struct Served {
    pub(crate) port: u16,
    pub(crate) recent: Arc<Recent>,
    fake: Arc<Fake>,
    _runtime: Runtime,
}

impl Served {
    pub(crate) fn new() -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let port = listener.local_addr().unwrap().port();
        let fake = Arc::new(Fake(Mutex::new(State { token: TOKEN, ..State::default() })));
        let recent = Arc::new(Recent::new(1 << 20));
        runtime.spawn(mcptt_admin::serve(listener, fake.clone(), Metrics::new().into(), recent.clone()));
        Self { port, recent, fake, _runtime: runtime }
    }

    /// Gives it a history of the least size.
    pub(crate) fn keep_history(&self, folder: &Path, secret: u8) -> Arc<History> {
        let history = History::open(folder, History::MIN_SIZE, &[secret; 32], &[], self.recent.clone()).unwrap();
        self.state().history.insert(history).clone()
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.fake.state()
    }

    pub(crate) fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub(crate) fn client(&self, token: &str) -> Client {
        Client::new(&self.url(), token, None).unwrap()
    }
}

pub(crate) fn call(id: u64, partner: &str, priority: &str) -> Call {
    Call {
        id: CallId(id),
        partner: partner.into(),
        direction: "out".into(),
        method: "INVITE".into(),
        state: "established".into(),
        services: vec!["group-call".into()],
        priority: priority.into(),
        identities: vec![format!("sip:unit{id}@police.example"), format!("sip:joint-ops@{partner}.example")],
        rule: "joint operations".into(),
        started: Timestamp::now() - SignedDuration::from_secs(37 * id as i64),
    }
}

pub(crate) fn packet(side: &'static str, is_leaving: bool) -> Packet {
    let (local, remote) = (([127, 0, 0, 1], 5060).into(), ([127, 0, 0, 2], 5070).into());
    Packet { time: Timestamp::now(), side, transport: Transport::Udp, local, remote, is_leaving }
}

pub(crate) fn message(start: &str, call_id: &str, method: &str, rest: &str) -> Vec<u8> {
    format!("{start}\r\nVia: SIP/2.0/UDP a.example;branch=z9hG4bK1\r\nCall-ID: {call_id}\r\nCSeq: 1 {method}\r\n{rest}")
        .into_bytes()
}

impl Fake {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn count(&self, side: &str, priority: Option<&str>) -> usize {
        let fits = |call: &&Call| {
            (side == "local" || call.partner == side) && priority.is_none_or(|priority| call.priority == priority)
        };
        self.state().calls.iter().filter(fits).count()
    }

    fn side(&self, name: &str, address: &str, health: Health) -> Partner {
        Partner {
            name: name.into(),
            domains: vec![format!("{name}.example")],
            protection: ["tls", "integrity", "confidentiality"].map(String::from).into(),
            next_hops: vec![NextHop { address: address.into(), health }],
            calls: self.count(name, None),
            emergencies: self.count(name, Some("emergency")),
            subscriptions: 0,
            key_expires: (name == "fire").then(|| Timestamp::now() + SignedDuration::from_hours(230)),
        }
    }
}

impl Control for Fake {
    fn token(&self) -> Token {
        Token::new(self.state().token).unwrap()
    }

    fn history(&self) -> Option<Arc<History>> {
        self.state().history.clone()
    }

    fn kms_keys(&self) -> Option<KmsKeys> {
        Some(KmsKeys::new(vec![1], None))
    }

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.state().tls.clone()
    }

    async fn readiness(&self) -> Result<(), &'static str> {
        if self.state().is_draining { Err("draining") } else { Ok(()) }
    }

    async fn readings(&self) -> Readings {
        Readings { is_draining: self.state().is_draining, ..Readings::default() }
    }

    async fn status(&self) -> Status {
        let (calls, emergencies) = (self.count("local", None), self.count("local", Some("emergency")));
        let state = self.state();
        Status {
            version: "0.1.0".into(),
            uri: "sip:gw.police.example".into(),
            started: Timestamp::now() - SignedDuration::from_hours(77),
            is_draining: state.is_draining,
            reload_error: state.reload_error.clone(),
            calls,
            emergencies,
            ..Status::default()
        }
    }

    async fn partners(&self) -> Partners {
        let partners = vec![
            self.side("ambulance", "tls:127.0.0.3:5061", Health::Down),
            self.side("fire", "tls:127.0.0.4:5061", Health::Up),
        ];
        Partners { local: self.side("local", "tls:127.0.0.2:5061", Health::Up), partners }
    }

    async fn calls(&self, filter: CallFilter) -> Calls {
        filter.merge(self.state().calls.chunks(7).map(|shard| filter.select(shard.to_vec())))
    }

    async fn end_call(&self, id: CallId) -> Result<(), Rejection> {
        self.state().calls.extract_if(.., |call| call.id == id).next().map(drop).ok_or(Rejection::NotFound("call"))
    }

    async fn reload(&self) -> Result<Reloaded, Rejection> {
        self.state().reload_error.clone().map_or(Ok(Reloaded::default()), |why| Err(Rejection::Invalid(why)))
    }

    async fn set_draining(&self, is_draining: bool) {
        self.state().is_draining = is_draining;
    }

    async fn csks(&self) -> Vec<Csk> {
        let view = |&NewCsk { id, ref user, from, until, .. }| Csk {
            id: format!("{id:08x}"),
            user: user.clone(),
            from,
            until,
            is_from_file: false,
        };
        self.state().csks.iter().map(view).collect()
    }

    async fn add_csk(&self, csk: NewCsk) -> Result<(), Rejection> {
        self.state().csks.push(csk);
        Ok(())
    }

    async fn upload_csk(&self, _: Vec<u8>, _: Option<u32>) -> Result<Csk, UploadFault> {
        self.csks().await.pop().ok_or(UploadFault::NoKms)
    }

    async fn withdraw_csk(&self, id: u32) -> Result<(), Rejection> {
        self.state().csks.extract_if(.., |csk| csk.id == id).next().map(drop).ok_or(Rejection::NotFound("CSK"))
    }
}

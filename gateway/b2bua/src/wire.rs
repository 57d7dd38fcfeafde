//! Putting messages on a leg: where they go, and the headers that name the gateway.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_config::{Config, Endpoint, Path, Side, SideId};
use mcptt_sip::header::{CONTACT, RECORD_ROUTE, VIA};
use mcptt_sip::transaction::{ClientId, Layer, Loss};
use mcptt_sip::{Address, Headers, Request, Timers, Transport, Uri};
use slotmap::SlotMap;

use crate::call::Leg;
use crate::hops::Hops;
use crate::ids::Ids;
use crate::input::Now;
use crate::output::{Output, Outputs};
use crate::owner::{OwnKey, Owner};
use crate::pulse::Pulse;
use crate::targets::{Own, Paths};

/// The transactions of a shard, and all that is needed to address them.
pub(crate) struct Wire {
    pub(crate) transactions: Layer<Path, Owner>,
    pub(crate) ids: Ids,
    pub(crate) now: Now,
    pub(crate) config: Arc<Config>,
    pub(crate) hops: Arc<Hops>,
    pub(crate) outputs: Outputs,
    /// When each request that has a further server to try has been silent for too long.
    pub(crate) silences: Timers<Owner>,
    /// An entry is `None` only while it is being worked on.
    pub(crate) own: SlotMap<OwnKey, Option<Own>>,
    /// Where TCP was tried and failed, and until when it is not tried again for the sake of size alone.
    without_tcp: HashMap<SocketAddr, Instant>,
}

/// Above this a request should leave UDP (RFC 3261 18.1.1), less the room that Via and Record-Route will take.
const LARGE_REQUEST: usize = 1300 - 160;
const LARGEST_DATAGRAM: usize = 65_507 - 512;
const TCP_PAUSE: Duration = Duration::from_secs(60);
const MAX_WITHOUT_TCP: usize = 1024;

impl Wire {
    pub(crate) fn new(config: Arc<Config>, hops: Arc<Hops>, now: Now, seed: [u8; 32]) -> Self {
        Self {
            transactions: Layer::new(config.timeouts.sip).expecting_resends(),
            ids: Ids::new(seed),
            now,
            config,
            hops,
            outputs: Outputs::default(),
            silences: Timers::default(),
            own: SlotMap::with_key(),
            without_tcp: HashMap::new(),
        }
    }

    /// When a transaction or a silence next needs the time.
    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.transactions.next_deadline().into_iter().chain(self.silences.next_deadline()).min()
    }

    /// The ways to a side, for a request that names `target` as its next stop and whose peer was last heard by `known`.
    ///
    /// Whatever a Contact or Record-Route says, a request goes only to a next hop or to an address in `allow_from`.
    pub(crate) fn paths(&self, side: &SideId, target: Option<Uri<'_>>, known: Option<&Path>) -> Paths {
        let Some(side) = self.config.side(side) else { return Paths::new() };
        let known = known.filter(|path| side.allows(path.remote.ip()) && side.may_use(path.transport));
        let direct = target.and_then(|target| direct_path(side, target, known));
        let mut paths = Paths::new();
        for path in direct.into_iter().chain(known.cloned()).chain(self.hops.paths(side)) {
            if !paths.iter().any(|earlier| earlier.leads_where(&path)) {
                paths.push(path);
            }
        }
        paths
    }

    /// The ways for a request within the leg's dialog.
    pub(crate) fn paths_along(&self, leg: &Leg) -> Paths {
        self.paths(&leg.path.side, leg.dialog.next_hop(), Some(&leg.path))
    }

    /// Puts TCP before each UDP path if the request is large (RFC 3261 18.1.1).
    pub(crate) fn fit_to_size(&self, paths: Paths, request: &Request) -> Paths {
        let length = request.length();
        if length <= LARGE_REQUEST {
            return paths;
        }
        let mut fitted = Paths::new();
        for path in paths {
            let must_leave_udp = path.transport == Transport::Udp && length > LARGEST_DATAGRAM;
            if must_leave_udp || path.transport == Transport::Udp && !self.lacks_tcp(path.remote) {
                let tcp = Endpoint { transport: Transport::Tcp, address: path.remote };
                fitted.extend(self.config.side(&path.side).and_then(|side| side.path_to(tcp)));
            }
            fitted.extend((!must_leave_udp).then_some(path));
        }
        fitted
    }

    /// Has a next hop probed now. A dead one gets its probes at their own pace.
    pub(crate) fn doubt(&self, hop: Option<&Arc<Pulse>>) {
        hop.filter(|pulse| !pulse.is_dead()).inspect(|&pulse| self.outputs.push(Output::Doubt(pulse.clone())));
    }

    pub(crate) fn lacks_tcp(&self, server: SocketAddr) -> bool {
        self.without_tcp.get(&server).is_some_and(|until| self.now.instant < *until)
    }

    /// `carried` says which requests' paths were using the connection along `failed`.
    pub(crate) fn connection_failed(&mut self, failed: &Path, loss: Loss, carried: impl Fn(&Path) -> bool) {
        if matches!(loss, Loss::Refused | Loss::TimedOut(_)) {
            self.hops.unreachable(failed);
            if self.without_tcp.len() == MAX_WITHOUT_TCP {
                self.without_tcp.clear();
            }
            let is_tcp = failed.transport == Transport::Tcp;
            self.without_tcp.extend(is_tcp.then_some((failed.remote, self.now.instant + TCP_PAUSE)));
        }
        if self.may_take(failed) {
            self.transactions.connection_failed(self.now.instant, carried, loss);
        } else {
            self.transactions.path_failed(carried, false);
        }
    }

    /// Whether the configuration that is now in force allows the path.
    pub(crate) fn may_take(&self, path: &Path) -> bool {
        self.config.side(&path.side).is_some_and(|side| side.path_within(path.endpoint()).is_some())
    }

    /// Begins a client transaction. The request gets this path's own headers for the time that it takes to write it.
    pub(crate) fn begin(&mut self, request: &mut Request, path: Path, owner: Owner, creates_dialog: bool) -> ClientId {
        if creates_dialog {
            self.enter_route(&mut request.headers, &path);
        }
        request.headers.push_front(VIA, self.via(&path));
        let client = self.transactions.request(self.now.instant, request, path, owner);
        request.headers.retain(|name, _| name != VIA && name != RECORD_ROUTE);
        client
    }

    /// Record-routes, so that the dialog finds the gateway without resolving the name in a sealed Contact.
    pub(crate) fn enter_route(&self, headers: &mut Headers, path: &Path) {
        headers.push_front(RECORD_ROUTE, ["<", &self.own_uri(path), ";lr>"].concat());
        self.ensure_contact(headers, path);
    }

    /// Takes our own entry out of the route that a response returns. The far leg begins here, not before here.
    pub(crate) fn leave_route(&self, headers: &mut Headers, path: &Path) {
        let mut routes: Vec<_> = headers.list(RECORD_ROUTE).collect();
        let Some(last) = routes.pop().and_then(Address::parse) else { return };
        if Uri::parse(&self.own_uri(path)).is_some_and(|own| own.names_same(&last.uri) && own.port() == last.uri.port())
        {
            match routes.join(", ") {
                others if others.is_empty() => headers.remove(RECORD_ROUTE),
                others => headers.set(RECORD_ROUTE, others),
            }
        }
    }

    pub(crate) fn ensure_contact(&self, headers: &mut Headers, path: &Path) {
        if headers.get(CONTACT).is_none() {
            headers.push(CONTACT, format!("<{}>", self.own_uri(path)));
        }
    }

    /// The listener at which the peer on this path reaches us. A connection made for size alone may have none.
    fn own_uri(&self, path: &Path) -> String {
        let listeners = self.config.listeners_towards(&path.side);
        let own = Endpoint { transport: path.transport, address: path.local };
        let transport = if listeners.listen.contains(&own) { path.transport } else { Transport::Udp };
        ["sip:", &listeners.name_of(path.local), ";transport=", transport.as_str()].concat()
    }

    pub(crate) fn via(&mut self, path: &Path) -> String {
        let sent_by = self.config.listeners_towards(&path.side).name_of(path.local);
        ["SIP/2.0/", path.transport.via_name(), " ", &sent_by, ";branch=z9hG4bK", &self.ids.branch(), ";rport"].concat()
    }
}

/// The path to the address that `target` itself names, if that is the side's.
fn direct_path(side: &Side, target: Uri<'_>, known: Option<&Path>) -> Option<Path> {
    let address = target.host()?.ip().filter(|address| side.allows(*address))?;
    let at = |transport: Transport| SocketAddr::new(address, target.port().unwrap_or(transport.default_port()));
    // Peers often leave the transport out. The one by which that very socket was heard is surer than the default.
    let is_known =
        |path: &&Path| path.remote == at(path.transport) && target.transport().is_none_or(|t| t == path.transport);
    known.filter(is_known).cloned().or_else(|| {
        let transports = target.transport().into_iter().chain([Transport::Udp]).chain(known.map(|path| path.transport));
        transports.into_iter().find_map(|transport| side.path_to(Endpoint { transport, address: at(transport) }))
    })
}

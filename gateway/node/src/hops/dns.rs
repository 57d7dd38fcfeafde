//! From a name to addresses (RFC 3263 4, RFC 2782).

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join_all, select_ok};
use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig, ResolverOpts};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::net::{DnsError, NetError, NoRecords};
use hickory_resolver::proto::op::ResponseCode;
use hickory_resolver::proto::rr::{RData, RecordType};
use hickory_resolver::system_conf::read_system_conf;
use mcptt_b2bua::{Hops, Target};
use mcptt_config::{Config, Endpoint, HopName, Path, Scheme, Side};
use mcptt_sip::Transport;

use super::services::{self, Server, Service};

/// The resolving of one name. It remembers the last answer to each question, for when DNS gives none.
#[derive(Default)]
pub(super) struct Lookup {
    last: HashMap<Question, Vec<RData>>,
}

/// What one round of questions has found.
pub(super) struct Found {
    /// By priority. Each has an address, and the gateway may send to them all.
    pub(super) targets: Vec<Target>,
    pub(super) lifetime: Duration,
    pub(super) faults: Vec<String>,
}

type Question = (String, RecordType);

struct Round {
    /// One for each server, and never none.
    resolvers: Vec<TokioResolver>,
    last: HashMap<Question, Vec<RData>>,
    answers: HashMap<Question, Vec<RData>>,
    found: Found,
}

/// Of one target and family.
const MAX_ADDRESSES: usize = 8;
const SHORTEST_LIFE: Duration = Duration::from_secs(1);
const LONGEST_LIFE: Duration = Duration::from_secs(3600);
/// Of the word that there is no record, if it comes without a TTL.
const LIFE_OF_NONE: Duration = Duration::from_secs(60);
const PATIENCE: Duration = Duration::from_secs(2);

impl Lookup {
    pub(super) async fn resolve(&mut self, config: &Config, side: &Side, name: &HopName) -> Found {
        let found = Found { targets: Vec::new(), lifetime: LONGEST_LIFE, faults: Vec::new() };
        let servers = config.dns_servers.clone();
        // It may read the system's files.
        let resolvers = match tokio::task::spawn_blocking(move || resolvers(&servers)).await {
            Ok(Ok(resolvers)) => resolvers,
            Ok(Err(fault)) => return Found { faults: vec![fault], ..found },
            Err(error) => return Found { faults: vec![error.to_string()], ..found },
        };
        let mut round = Round { resolvers, last: std::mem::take(&mut self.last), answers: HashMap::new(), found };
        round.find_targets(side, name).await;
        if round.found.targets.is_empty() {
            round.found.faults.push("it has no address that can be used".into());
        }
        self.last = round.answers;
        round.found
    }
}

impl Round {
    async fn find_targets(&mut self, side: &Side, name: &HopName) {
        let servers = self.find_servers(side, name).await;
        let kinds = |transport: Transport| {
            let families =
                [(RecordType::A, Ipv4Addr::UNSPECIFIED.into()), (RecordType::AAAA, Ipv6Addr::UNSPECIFIED.into())];
            let reaches = move |any| side.path_to(Endpoint { transport, address: SocketAddr::new(any, 0) }).is_some();
            families.into_iter().filter(move |(_, any)| reaches(*any)).map(|(kind, _)| kind)
        };
        self.ask(servers.iter().flat_map(|it| kinds(it.transport).map(|kind| (it.host.clone(), kind))).collect()).await;

        for Server { rank, weight, host, port, transport } in servers {
            let mut endpoints = Vec::new();
            for records in kinds(transport).filter_map(|kind| self.answers.get(&(host.clone(), kind))) {
                let mut addresses: Vec<_> = records.iter().filter_map(RData::ip_addr).collect();
                // Servers rotate their records, which is no change.
                addresses.sort_unstable();
                let (allowed, outside): (Vec<_>, Vec<_>) = addresses.into_iter().partition(|ip| side.allows(*ip));
                self.found.faults.extend(outside.first().map(|ip| format!("{host} is at {ip}, outside `allow_from`")));
                let endpoint = |ip| Endpoint { transport, address: SocketAddr::new(ip, port) };
                endpoints.extend(allowed.into_iter().take(MAX_ADDRESSES).map(endpoint));
            }
            if !endpoints.is_empty() {
                self.found.targets.push(Target { rank, weight, endpoints });
            }
        }
    }

    /// Names end in a dot, so that no search list is applied. Only the word that there is no record leads on to the
    /// next kind of record; silence does not.
    async fn find_servers(&mut self, side: &Side, name: &HopName) -> Vec<Server> {
        let (host, transports) = (format!("{}.", name.host.as_str()), name.scheme.transports(side));
        // RFC 3263 4.1 has UDP for a name that says nothing of itself.
        let Some(&plainest) = transports.last() else { return Vec::new() };
        if name.port.is_some() {
            return vec![Server::at(host, plainest, name.port)];
        }
        let mut offered = Vec::new();
        if !matches!(name.scheme, Scheme::Given(_)) {
            let question = (host.clone(), RecordType::NAPTR);
            self.ask(vec![question.clone()]).await;
            let Some(records) = self.answers.get(&question) else { return Vec::new() };
            offered = Service::offered(records, &transports);
        }
        let chosen = offered.first().map(|service| service.transport);
        let usual = || transports.iter().map(|transport| Service::usual(&host, *transport)).collect();
        let services: Vec<_> = if chosen.is_some() { offered } else { usual() };
        let question = |service: &Service| (service.name.clone(), RecordType::SRV);
        self.ask(services.iter().map(question).collect()).await;

        let records = |service: &Service| self.answers.get(&question(service));
        if services.iter().all(|service| records(service).is_some_and(Vec::is_empty)) {
            return vec![Server::at(host, chosen.unwrap_or(plainest), None)];
        }
        let of_each = services.iter().filter_map(|it| Some(it.servers(records(it)?).collect::<Vec<_>>()));
        // Without NAPTR records the choice of a transport is the client's.
        let wanted = if chosen.is_some() { services.len() } else { 1 };
        services::foremost(of_each.filter(|servers| !servers.is_empty()).take(wanted).flatten().collect())
    }

    /// Asks all at once. A question that fails gets its last answer, if it has had one.
    async fn ask(&mut self, mut questions: Vec<Question>) {
        questions.sort_unstable();
        questions.dedup();
        let of_any = |question| select_ok(self.resolvers.iter().map(|resolver| Box::pin(answer(resolver, question))));
        let outcomes = join_all(questions.iter().map(of_any)).await;
        let outcomes: Vec<_> = outcomes.into_iter().map(|outcome| outcome.map(|(first, _)| first)).collect();
        for (question, outcome) in questions.into_iter().zip(outcomes) {
            let records = match outcome {
                Ok((records, life)) => {
                    self.found.lifetime = self.found.lifetime.min(life).max(SHORTEST_LIFE);
                    Some(records)
                }
                Err(error) => {
                    self.found.faults.push(format!("no answer for {} {}: {error}", question.1, question.0));
                    self.last.remove(&question)
                }
            };
            self.answers.extend(records.map(|records| (question, records)));
        }
    }
}

/// The records, which may be none, and how long that holds.
async fn answer(resolver: &TokioResolver, (name, kind): &Question) -> Result<(Vec<RData>, Duration), NetError> {
    let life = |ttl: Option<u32>| ttl.map_or(LIFE_OF_NONE, |ttl| Duration::from_secs(ttl.into()));
    match resolver.lookup(name.as_str(), *kind).await {
        Ok(lookup) => {
            let asked_for = lookup.answers().iter().filter(|record| record.record_type() == *kind);
            let shortest = lookup.answers().iter().map(|record| record.ttl).min();
            Ok((asked_for.map(|record| record.data.clone()).collect(), life(shortest)))
        }
        Err(NetError::Dns(DnsError::NoRecordsFound(none))) if !is_referral(&none) => {
            Ok((Vec::new(), life(none.negative_ttl)))
        }
        Err(error) => Err(error),
    }
}

/// A server that does not recurse names others to ask, which says nothing of the records (RFC 2308 2.2).
fn is_referral(none: &NoRecords) -> bool {
    none.response_code == ResponseCode::NoError && none.soa.is_none() && none.ns.is_some()
}

/// One for each server, since hickory's own pool gives up at one server's REFUSED, or when two are silent.
///
/// They have no cache: a name is asked for only when its TTL has run out, or at a reload.
/// The addresses of a host that is no SIP server, from these DNS servers or else as the system finds them.
pub(crate) async fn addresses(servers: &[SocketAddr], host: &str, port: u16) -> Result<Vec<SocketAddr>, String> {
    let lookup = async {
        if servers.is_empty() || host.parse::<IpAddr>().is_ok() {
            return tokio::net::lookup_host((host, port)).await.map(Vec::from_iter).map_err(|error| error.to_string());
        }
        let (resolvers, name) = (resolvers(servers)?, format!("{}.", host.trim_end_matches('.')));
        let found = select_ok(resolvers.iter().map(|resolver| Box::pin(resolver.lookup_ip(name.as_str())))).await;
        Ok(found.map_err(|error| error.to_string())?.0.iter().map(|ip| SocketAddr::new(ip, port)).collect())
    };
    let found = tokio::time::timeout(5 * PATIENCE, lookup).await.unwrap_or_else(|_| Err("DNS does not answer".into()));
    let mut addresses = found.map_err(|why| format!("cannot resolve {host}: {why}"))?;
    addresses.truncate(MAX_ADDRESSES);
    Ok(addresses)
}

fn resolvers(addresses: &[SocketAddr]) -> Result<Vec<TokioResolver>, String> {
    let (servers, mut options) = if addresses.is_empty() {
        let (config, options) =
            read_system_conf().map_err(|error| format!("cannot read the system's DNS settings: {error}"))?;
        (config.name_servers().to_vec(), options)
    } else {
        let server = |address: &SocketAddr| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            server
        };
        let mut options = ResolverOpts::default();
        options.use_hosts_file = ResolveHosts::Never;
        (addresses.iter().map(server).collect(), options)
    };
    if servers.is_empty() {
        return Err("the system names no DNS server".into());
    }
    (options.cache_size, options.timeout, options.attempts) = (0, PATIENCE, 1);
    let resolver = |server| {
        let config = ResolverConfig::from_name_servers(vec![server]);
        let builder = TokioResolver::builder_with_config(config, TokioRuntimeProvider::default());
        builder.with_options(options.clone()).build().map_err(|error| error.to_string())
    };
    servers.into_iter().map(resolver).collect()
}

/// Resolves a side's names once, outside a running gateway. It gives the side's paths, and what went wrong.
pub async fn resolve_once(config: &Config, side: &Side) -> (Vec<Path>, Vec<String>) {
    let (mut answers, mut faults) = (HashMap::new(), Vec::new());
    for name in side.hop_names() {
        let found = Lookup::default().resolve(config, side, name).await;
        faults.extend(found.faults.iter().map(|fault| format!("{name}: {fault}")));
        answers.insert(name.clone(), found.targets.into());
    }
    let hops = Hops::default();
    hops.answers.store(Arc::new([(side.id.clone(), answers)].into()));
    (hops.all(side), faults)
}

//! One gateway's files, in a temporary folder.

use std::fs;
use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use mcptt_certs::Authority;
use mcptt_sim::{Settings, Tls};
use mcptt_sip::Transport;
use toml::{Table, Value};

use crate::keys::{Key, LOCAL_SPK};
use crate::{Network, Outcome, PATIENCE, Place, command};

/// The policy that every partner has at first.
pub const ALLOW_ALL: &str = "format = 1\n[[rule]]\nname = 'all'\neffect = 'allow'\nservices = ['*']\n";

/// `gateway.toml`, `keys.toml`, `policy/NAME.toml` and certificates. Every change is written at once, and every
/// text goes through [`Network::fill`].
pub struct Site {
    /// Its addresses.
    pub network: Network,
    /// Issues every certificate that the site trusts.
    pub authority: Arc<Authority>,
    name: &'static str,
    local: Link,
    folder: tempfile::TempDir,
}

/// How the gateway and a neighbour reach each other.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub(crate) transport: Transport,
    pub(crate) is_ipv6: bool,
}

const CONFIG: &str = "gateway.toml";
const KEYS: &str = "keys.toml";

impl Site {
    /// Where a file of this name is.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A file's text.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).expect(name)
    }

    /// Writes or replaces a file, for its owner alone.
    pub fn write(&self, name: &str, text: &str) {
        let path = self.path(name);
        path.parent().map_or(Ok(()), fs::create_dir_all).expect(name);
        let file = fs::OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path);
        file.and_then(|mut file| file.write_all(self.network.fill(text).as_bytes())).expect(name);
    }

    /// Merges TOML into `gateway.toml`: tables are merged, `[[entries]]` are added, and other values replaced.
    pub fn config(&self, toml: &str) {
        self.merge(CONFIG, toml);
    }

    /// Merges TOML into `keys.toml`, likewise.
    pub fn keys(&self, toml: &str) {
        self.merge(KEYS, toml);
    }

    /// Replaces a partner's policy with these rules.
    pub fn policy(&self, partner: &str, rules: &str) {
        let format = if rules.contains("format =") { "" } else { "format = 1\n" };
        self.write(&format!("policy/{partner}.toml"), &format!("{format}{rules}"));
    }

    /// Removes a key such as `local.hide` from `gateway.toml`.
    pub fn unset(&self, path: &str) {
        self.edit(CONFIG, |mut table| {
            let (tables, key) = path.rsplit_once('.').unwrap_or(("", path));
            for name in tables.split_terminator('.') {
                table = table.get_mut(name).and_then(Value::as_table_mut).expect(path);
            }
            table.remove(key).expect(path);
        });
    }

    /// Removes a key from `keys.toml`.
    pub fn remove_key(&self, key: Key) {
        let id = Value::from(format!("{:08x}", key.id));
        self.edit(KEYS, |table| {
            let lists = table.iter_mut().filter_map(|(_, value)| value.as_array_mut());
            lists.for_each(|entries| entries.retain(|entry| entry.get("id") != Some(&id)));
        });
    }

    /// Changes a TOML file in any other way.
    pub fn edit(&self, name: &str, change: impl FnOnce(&mut Table)) {
        let mut table = self.read(name).parse().expect(name);
        change(&mut table);
        self.write(name, &table.to_string());
    }

    /// Runs a subcommand with `-c` and this site's `gateway.toml`.
    pub async fn command(&self, arguments: &[&str]) -> Outcome {
        command(arguments.iter().map(PathBuf::from).chain(["-c".into(), self.path(CONFIG)])).await
    }

    /// TLS for a neighbour of the gateway that holds a certificate for `name`.
    pub fn tls(&self, issuer: &Authority, name: &str) -> Tls {
        let credentials = issuer.issue(name).and_then(|issued| issued.credentials()).expect("a certificate");
        let gateway = self.authority.trust(&format!("gw.{}.example", self.name)).expect("the gateway's name");
        Tls::new(&credentials, &gateway).expect("TLS settings")
    }

    /// A site with a local server, a local SPK, two PSIs and no partner yet.
    pub(crate) fn new(name: &'static str, authority: Arc<Authority>, local: Link) -> Self {
        Self::on(Network::claim(), name, authority, local)
    }

    pub(crate) fn on(network: Network, name: &'static str, authority: Arc<Authority>, local: Link) -> Self {
        let folder = tempfile::tempdir().expect("a temporary folder");
        let site = Self { network, authority, name, local, folder };
        let issued = site.authority.issue(&format!("gw.{name}.example")).expect("a certificate");
        site.write("certs/gateway.pem", &issued.certificate_pem);
        site.write("certs/gateway.key", &issued.key_pem);
        site.write("certs/ca.pem", site.authority.certificate_pem());
        let secret = hex::encode(rand::random::<[u8; 32]>());
        site.write(KEYS, &format!("format = 1\ntopology_secret = '{secret}'\n{}", LOCAL_SPK.as_local_spk()));
        site.write(CONFIG, &include_str!("gateway.toml").replace("{name}", name));
        site.listen("local", Place::Inside, local);
        site.add_side("local", &site.server_name(), local, site.address(Place::Server, local));
        site
    }

    pub(crate) fn add_partner(&self, partner: &str, key: Key, link: Link, address: SocketAddr) {
        let table = format!("partner.{partner}");
        self.config(&format!("[{table}]\ndomains = ['{partner}.example']\npolicy = 'policy/{partner}.toml'"));
        self.add_side(&table, &format!("gw.{partner}.example"), link, address);
        self.listen("border", Place::Border, link);
        self.keys(&key.as_spk(self.name, partner));
        self.policy(partner, ALLOW_ALL);
    }

    /// Where an element listens for this link.
    pub(crate) fn address(&self, place: Place, link: Link) -> SocketAddr {
        let mut address = if link.is_ipv6 { self.network.address_v6(place) } else { self.network.address(place) };
        match (place, link.transport) {
            (Place::Inside, Transport::Tls) => address.set_port(self.network.port(5)),
            (Place::Border, Transport::Tls) => address.set_port(self.network.port(6)),
            _ => {}
        }
        address
    }

    /// The settings of the simulated element `host`.
    pub(crate) fn settings(&self, place: Place, link: Link, host: &str) -> Settings {
        let tls = (link.transport == Transport::Tls).then(|| self.tls(&self.authority, host));
        let address = self.address(place, link);
        Settings { address, tls, host: host.into(), patience: PATIENCE, transcript: 1 << 16, ..Settings::default() }
    }

    pub(crate) fn server(&self) -> mcptt_sim::Endpoint {
        let settings = self.settings(Place::Server, self.local, &self.server_name());
        let server = mcptt_sim::Endpoint::bind(settings, crate::keys::local()).expect("the server's sockets");
        server.set_next_hop(self.local.transport, self.address(Place::Inside, self.local));
        server
    }

    fn server_name(&self) -> String {
        format!("as1.core.{}.example", self.name)
    }

    /// Adds the listeners for a link. UDP and TCP come together, since a large request moves to TCP.
    fn listen(&self, table: &str, place: Place, link: Link) {
        let plain = [Transport::Udp, Transport::Tcp];
        let transports = if link.transport == Transport::Tls { &[Transport::Tls][..] } else { &plain };
        let urls = transports.iter().map(|&transport| Link { transport, ..link }.url(self.address(place, link)).into());
        self.edit(CONFIG, |config| {
            let listen = config[table]["listen"].as_array_mut().expect("a list");
            let new: Vec<Value> = urls.filter(|url| !listen.contains(url)).collect();
            listen.extend(new);
        });
    }

    fn add_side(&self, table: &str, host: &str, link: Link, address: SocketAddr) {
        let (ip, bits, url) = (address.ip(), if link.is_ipv6 { 128 } else { 32 }, link.url(address));
        self.config(&format!("[{table}]\nallow_from = ['{ip}/{bits}']\nnext_hop = ['{url}']"));
        if link.transport == Transport::Tls {
            self.config(&format!("{table}.tls = {{ name = '{host}', ca = 'certs/ca.pem' }}"));
        }
    }

    fn merge(&self, name: &str, toml: &str) {
        let addition = self.network.fill(toml).parse().unwrap_or_else(|error| panic!("{error}"));
        self.edit(name, |table| merge(table, addition));
    }
}

impl Link {
    pub(crate) fn over(transport: Transport) -> Self {
        Self { transport, is_ipv6: false }
    }

    fn url(self, address: SocketAddr) -> String {
        format!("{}://{address}", self.transport.via_name().to_lowercase())
    }
}

pub(crate) fn merge(table: &mut Table, addition: Table) {
    for (key, new) in addition {
        match (table.get_mut(&key), new) {
            (Some(Value::Table(old)), Value::Table(new)) => merge(old, new),
            (Some(Value::Array(old)), Value::Array(new)) if new.iter().any(Value::is_table) => old.extend(new),
            (_, new) => drop(table.insert(key, new)),
        }
    }
}

//! A working set-up whose every address is a socket of the test's.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::path::{Path, PathBuf};

use mcptt_tests::{Network, Outcome, binary, command};
use serde_json::Value;

pub(super) const MAIN: &str = "gateway.toml";
pub(super) const KEYS: &str = "keys.toml";
pub(super) const POLICY: &str = "policy/fire.toml";

pub(super) struct Site {
    folder: tempfile::TempDir,
    network: Network,
    sockets: Vec<(TcpListener, UdpSocket)>,
}

impl Site {
    /// The keys and certificates are those of `init`.
    pub(super) async fn new() -> Self {
        let mut site = Self { folder: tempfile::tempdir().unwrap(), network: Network::claim(), sockets: Vec::new() };
        command(["init".into(), site.path("site")]).await.expect(0);
        fs::create_dir(site.path("tmp")).unwrap();
        let main = site.fill(include_str!("gateway.toml"));
        site.write(MAIN, &main);
        site.write(POLICY, include_str!("policy.toml"));
        site
    }

    /// The first three numbers of the inside's addresses.
    pub(super) fn inside(&self) -> String {
        self.network.inside(1).to_string().strip_suffix(".1").unwrap().into()
    }

    pub(super) fn fill(&mut self, text: &str) -> String {
        let (inside, border) = (self.network.inside(1), self.network.border(1));
        let mut text = text.replace("{inside}", &self.inside()).replace("{border}", &border.to_string());
        for (word, address) in [("{inside socket}", inside), ("{socket}", border)] {
            while text.contains(word) {
                text = text.replacen(word, &self.hold(address).to_string(), 1);
            }
        }
        text
    }

    fn hold(&mut self, address: Ipv4Addr) -> SocketAddr {
        let pair = || {
            let tcp = TcpListener::bind((address, 0)).unwrap();
            Some((UdpSocket::bind(tcp.local_addr().unwrap()).ok()?, tcp))
        };
        let (udp, tcp) = std::iter::repeat_with(pair).take(100).flatten().next().unwrap();
        tcp.set_nonblocking(true).and(udp.set_nonblocking(true)).unwrap();
        let address = tcp.local_addr().unwrap();
        self.sockets.push((tcp, udp));
        address
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(super) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path("site").join(name)).unwrap()
    }

    pub(super) fn write(&self, name: &str, text: &str) {
        fs::write(self.path("site").join(name), text).unwrap();
    }

    pub(super) fn replace(&mut self, name: &str, old: &str, new: &str) {
        let (text, old, new) = (self.read(name), self.fill(old), self.fill(new));
        assert_eq!(text.matches(&old).count(), 1, "{old}");
        self.write(name, &text.replace(&old, &new));
    }

    pub(super) fn append(&mut self, name: &str, more: &str) {
        let text = self.read(name) + &self.fill(more);
        self.write(name, &text);
    }

    /// Runs a command, and checks that it has reached no socket, changed or left no file, and shown no secret.
    pub(super) async fn run(&self, arguments: &[&str]) -> Outcome {
        let before = files(self.folder.path());
        let mut command = tokio::process::Command::new(binary());
        let outcome =
            Outcome::of(command.current_dir(self.path("site")).env("TMPDIR", self.path("tmp")).args(arguments)).await;
        let after = files(self.folder.path());
        assert!(before == after, "the files have changed: {:#?}", after.keys());
        for (tcp, udp) in &self.sockets {
            assert_eq!(tcp.accept().map(drop).unwrap_err().kind(), ErrorKind::WouldBlock);
            assert_eq!(udp.recv(&mut [0; 64]).unwrap_err().kind(), ErrorKind::WouldBlock);
        }
        let keys = self.read(KEYS);
        let mut secrets = keys.split('"').filter(|text| text.len() >= 32 && hex::decode(text).is_ok());
        assert!(!secrets.any(|secret| outcome.stdout.contains(secret) || outcome.stderr.contains(secret)));
        outcome
    }

    pub(super) async fn report(&self, more: &[&str], status: i32) -> Value {
        let outcome = self.run(&[&["rehearse", "--json"], more].concat()).await;
        serde_json::from_str(&outcome.expect(status).stdout).unwrap()
    }
}

/// Folders too, with no content.
fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut all = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        all.extend(if path.is_dir() { files(&path) } else { BTreeMap::new() });
        all.insert(path.clone(), fs::read(path).unwrap_or_default());
    }
    all
}

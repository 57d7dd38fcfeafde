//! A Redis or a Sentinel of the test's own, and two nodes that share it.

use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use mcptt_sip::Transport;
use mcptt_tests::{Builder, Gateway, Network, Outcome, Place, Rig};
use tempfile::TempDir;

use crate::node::{Admin, until};

pub(crate) struct Redis {
    pub(crate) port: u16,
    program: &'static str,
    process: Option<Child>,
    folder: TempDir,
    _network: Network,
}

/// The host number of the second node, in both networks.
const SECOND: u8 = 11;

impl Redis {
    pub(crate) async fn server(settings: &str) -> Self {
        Self::start("redis-server", &format!("save ''\nrepl-diskless-sync-delay 0\n{settings}")).await
    }

    pub(crate) async fn start(program: &'static str, settings: &str) -> Self {
        let (_network, folder) = (Network::claim(), tempfile::tempdir().expect("a folder"));
        let port = _network.port(8);
        let settings = format!("bind 127.0.0.1\nport {port}\n{settings}\n");
        std::fs::write(folder.path().join("redis.conf"), settings).expect("it is written");
        let mut redis = Self { port, program, process: None, folder, _network };
        redis.run().await;
        redis
    }

    pub(crate) async fn run(&mut self) {
        let mut command = Command::new(self.program);
        command.arg(self.folder.path().join("redis.conf")).current_dir(&self.folder).stdout(Stdio::null());
        self.process = Some(command.spawn().expect("Redis is installed"));
        until("Redis listens", async || std::net::TcpStream::connect(("127.0.0.1", self.port)).is_ok()).await;
    }

    pub(crate) fn kill(&mut self) {
        self.process.take().map(|mut process| process.kill().and_then(|()| process.wait()));
    }

    pub(crate) async fn ask(&self, words: &str) -> String {
        let mut command = tokio::process::Command::new("redis-cli");
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string()]).args(words.split(' '));
        Outcome::of(&mut command).await.expect(0).stdout.trim().into()
    }

    pub(crate) async fn says(&self, words: &str, fits: impl Fn(&str) -> bool) {
        until(&format!("{words} fits"), async || fits(&self.ask(words).await)).await;
    }

    pub(crate) fn setting(&self) -> String {
        format!("redis = 'redis://127.0.0.1:{}'", self.port)
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        self.kill();
    }
}

/// The rig's gateway is the node `a`, and the neighbours' next hop at first.
pub(crate) struct Cluster {
    pub(crate) rig: Rig,
    pub(crate) second: Gateway,
    pub(crate) a: Admin,
    pub(crate) b: Admin,
}

impl Cluster {
    pub(crate) async fn start(builder: Builder, settings: &str) -> Self {
        Self::start_with(builder, settings, |text| text).await
    }

    /// With a change to the text of the second node's file.
    pub(crate) async fn start_with(builder: Builder, settings: &str, change: impl FnOnce(String) -> String) -> Self {
        let rig = builder.config(format!("[cluster]\nnode = 'a'\n{settings}")).start().await;
        let mut text = change(rig.site.read("gateway.toml"));
        for (network, host) in [("{inside}", 1), ("{border}", 3)] {
            let network = rig.site.network.fill(network);
            text = text.replace(&format!("{network}.{host}"), &format!("{network}.{SECOND}"));
        }
        rig.site.write("b.toml", &text);
        rig.site.edit("b.toml", |file| (file["state"], file["cluster"]["node"]) = ("state-b".into(), "b".into()));
        let second = Gateway::start(&rig.site.path("b.toml")).await;
        let (a, b) = (Admin::of(&rig), Admin::at(&rig.site, SECOND));
        tokio::join!(a.saved(), b.saved());
        Self { rig, second, a, b }
    }

    /// The neighbours send to `a` from now on.
    pub(crate) fn turn_to_a(&self) {
        self.turn_to(1, 3);
    }

    pub(crate) fn turn_to_b(&self) {
        self.turn_to(SECOND, SECOND);
    }

    fn turn_to(&self, inside: u8, border: u8) {
        let Rig { local, fire, site, .. } = &self.rig;
        let at = |host, place| SocketAddr::from((host, site.network.address(place).port()));
        local.set_next_hop(Transport::Udp, at(site.network.inside(inside), Place::Inside));
        fire.set_next_hop(Transport::Udp, at(site.network.border(border), Place::Border));
    }
}

//! What is measured: a process on a core of its own, with the load generator on another.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use mcptt_certs::Authority;
use mcptt_sim::Tls;
use mcptt_sip::Transport;
use mcptt_tests::keys::{FIRE_SPK, LOCAL_SPK};
use mcptt_tests::{Network, PATIENCE, Place, Signal, binary};
use rustix::process::{Pid, kill_process};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::counts::CALLGRIND;
use crate::end::End;
use crate::load::{Generator, Then};
use crate::messages::{self, Kind};

#[derive(Clone, Copy)]
pub(crate) enum Core {
    Subject,
    Generator,
    /// Two for the subject: the third if there is one, and else the generator's.
    Pair,
}

pub(crate) struct Process {
    child: Child,
    folder: tempfile::TempDir,
}

/// A proxy or gateway, with a generator around it.
pub(crate) struct Subject {
    pub(crate) process: Process,
    pub(crate) generator: Generator,
    /// Where it takes calls.
    pub(crate) address: SocketAddr,
    _network: Network,
}

/// How a gateway differs from the simplest.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras {
    pub(crate) csks: usize,
    pub(crate) rules: usize,
    /// With none there is no `[media]`.
    pub(crate) media_threads: usize,
    pub(crate) has_kms: bool,
    /// It has two workers, and two cores.
    pub(crate) is_pair: bool,
    /// It runs under callgrind, and a normal request may wait so many milliseconds.
    pub(crate) counted_with_patience: Option<u32>,
}

pub(crate) const FLOOR_RAND: [u8; 16] = [7; 16];

/// Holds this thread, and what it starts, to one core.
pub(crate) fn pin(core: Core) {
    static CORES: std::sync::LazyLock<Vec<usize>> = std::sync::LazyLock::new(|| {
        let allowed = sched_getaffinity(None).unwrap();
        (0..CpuSet::MAX_CPU).filter(|core| allowed.is_set(*core)).collect()
    });
    let mut only = CpuSet::new();
    assert!(CORES.len() >= 2, "the benchmark needs two cores");
    match core {
        Core::Pair => [0, 2.min(CORES.len() - 1)].into_iter().for_each(|at| only.set(CORES[at])),
        _ => only.set(CORES[core as usize]),
    }
    sched_setaffinity(None, &only).unwrap();
}

/// User and system time, from a `stat` file under /proc.
pub(crate) fn cpu_in(stat: &str) -> Duration {
    let stat = fs::read_to_string(stat).unwrap();
    let ticks =
        stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2).map(|ticks| ticks.parse::<u32>().unwrap());
    Duration::from_secs(1) * ticks.sum() / rustix::param::clock_ticks_per_second() as u32
}

/// Rules of which only the last fits the generator's calls.
pub(crate) fn rules(count: usize) -> String {
    let other =
        |n| format!("[[rule]]\neffect = 'allow'\nservices = ['group-call']\ngroups = ['sip:team{n}-*@fire.example']\n");
    let others: String = (1..count).map(other).collect();
    format!(
        "format = 1\n{others}[[rule]]\nname = 'aid'\neffect = 'allow'\nservices = ['*']\nusers = ['sip:*@police.example', 'sip:*@fire.example']\n"
    )
}

impl Process {
    /// Starts a program in a folder with these files, and waits until it has a socket at `address`.
    pub(crate) fn start(program: PathBuf, arguments: &str, files: &[(&str, String)], address: SocketAddr) -> Self {
        Self::start_on(Core::Subject, program, arguments, files, address)
    }

    fn start_on(core: Core, program: PathBuf, arguments: &str, files: &[(&str, String)], address: SocketAddr) -> Self {
        let folder = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
        let log = fs::File::create(folder.path().join("log")).unwrap();
        pin(core);
        let mut command = Command::new(&program);
        let child = command.args(arguments.split(' ')).current_dir(&folder).stdout(Stdio::null()).stderr(log).spawn();
        pin(Core::Generator);
        let mut child = child.unwrap_or_else(|error| panic!("cannot run {}: {error}", program.display()));

        let SocketAddr::V4(address) = address else { unreachable!("the benchmark uses IPv4") };
        let bound = format!(": {:08X}:{:04X} ", u32::from_ne_bytes(address.ip().octets()), address.port());
        let is_bound = || {
            ["udp", "tcp"].iter().any(|kind| fs::read_to_string(format!("/proc/net/{kind}")).unwrap().contains(&bound))
        };
        let began = std::time::Instant::now();
        while !is_bound() {
            let is_starting = child.try_wait().unwrap().is_none() && began.elapsed() < PATIENCE;
            assert!(
                is_starting,
                "{} did not start:\n{}",
                program.display(),
                fs::read_to_string(folder.path().join("log")).unwrap()
            );
            std::thread::sleep(Duration::from_millis(50));
        }
        // The rest of its start.
        std::thread::sleep(Duration::from_millis(500));
        Self { child, folder }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Of the process and its children.
    pub(crate) fn cpu(&self) -> Duration {
        let pid = self.child.id().to_string();
        let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
        children.split_whitespace().chain([pid.as_str()]).map(|pid| cpu_in(&format!("/proc/{pid}/stat"))).sum()
    }

    /// Of each of its threads with this name.
    pub(crate) fn cpu_by_thread(&self, name: &str) -> Vec<Duration> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap().map(|it| it.unwrap().path());
        let named = threads.filter(|it| fs::read_to_string(it.join("comm")).is_ok_and(|comm| comm.trim() == name));
        named.map(|thread| cpu_in(thread.join("stat").to_str().unwrap())).collect()
    }

    /// `VmRSS` or `VmHWM`, in octets.
    pub(crate) fn memory(&self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        1024.0 * line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        kill_process(Pid::from_child(&self.child), Signal::TERM).ok();
        self.child.wait().ok();
    }
}

impl Subject {
    /// With every default, and with the admin interface as `init` sets it up.
    pub(crate) fn gateway(transport: Transport, extras: Extras) -> Self {
        let (network, authority) = (Network::claim(), Authority::new("benchmark").unwrap());
        let [inside, server, border, fire] =
            [Place::Inside, Place::Server, Place::Border, Place::Fire].map(|place| network.address(place));
        let tls = |name: &str| {
            if transport == Transport::Tls {
                format!("tls = {{ name = '{name}', ca = 'ca.pem' }}")
            } else {
                String::new()
            }
        };
        let media = format!(
            "[media]\nlocal = '{}'\nborder = '{}'\nports = '10000-18999'\nthreads = {}",
            inside.ip(),
            border.ip(),
            extras.media_threads
        );
        let slow_timers = |patience| format!("[timers]\nshed_after_ms = {patience}\nt1_ms = 4000\nfailover_ms = 30000");
        let config = format!(
            "format = 1\nuri = 'sip:gw.police.example'\nkeys = 'keys.toml'\nworkers = {}\n\
             [local]\ndomains = ['police.example']\nlisten = ['{transport}://{inside}']\nallow_from = ['{}']\n\
             media_from = ['127.77.1.1']\nnext_hop = ['{transport}://{server}']\nhide = ['core.police.example', '{}/24']\n{}\n\
             [border]\nlisten = ['{transport}://{border}']\ncertificate = 'gateway.pem'\nprivate_key = 'gateway.key'\n\
             [[psi]]\npublic = 'sip:users@gw.police.example'\ninside = 'sip:pf@as2.core.police.example'\nfunction = 'participating'\n\
             [partner.fire]\ndomains = ['fire.example']\nallow_from = ['{}']\nmedia_from = ['127.77.1.2']\n\
             next_hop = ['{transport}://{fire}']\npolicy = 'policy.toml'\n{}\n\
             [admin]\nlisten = '{}:{}'\ntoken_file = 'token'\n{}\n{}",
            1 + u8::from(extras.is_pair),
            server.ip(),
            network.inside(0),
            tls("as1.core.police.example"),
            fire.ip(),
            tls("gw.fire.example"),
            inside.ip(),
            network.port(7),
            if extras.media_threads > 0 { &media } else { "" },
            extras.counted_with_patience.map(slow_timers).unwrap_or_default(),
        );
        let (secret, rand) =
            (hex::encode(rand::random::<[u8; 32]>()), format!("rand = '{}'\n", hex::encode(FLOOR_RAND)));
        let csks: String =
            (0..extras.csks.max(1)).map(|user| messages::csk(user).as_csk(&messages::user(user))).collect();
        let (local, shared) = (LOCAL_SPK.as_local_spk(), FIRE_SPK.as_spk("police", "fire"));
        let issued = authority.issue("gw.police.example").unwrap();
        let (kms, domain_keys) = match extras.has_kms {
            true => ("\n[kms]\nidentity = 'sip:mdsi@police.example'\nfiles = ['kms.xml']", crate::storm::domain_keys()),
            false => Default::default(),
        };
        let files = [
            ("gateway.toml", config + kms),
            ("kms.xml", domain_keys),
            ("keys.toml", format!("format = 1\ntopology_secret = '{secret}'\n{local}{rand}{shared}{rand}{csks}")),
            ("policy.toml", rules(extras.rules)),
            ("gateway.pem", issued.certificate_pem.clone()),
            ("gateway.key", issued.key_pem.clone()),
            ("ca.pem", authority.certificate_pem().into()),
            ("token", hex::encode(rand::random::<[u8; 32]>())),
        ];
        let ends = ends(&network, transport, &authority, "gw.police.example");
        let binary = std::env::var_os("MCPTT_BENCH_BINARY").map_or_else(binary, PathBuf::from);
        let (program, arguments) = match extras.counted_with_patience.is_some() {
            true => ("valgrind".into(), format!("{CALLGRIND} {} run", binary.display())),
            false => (binary, "run".into()),
        };
        let core = if extras.is_pair { Core::Pair } else { Core::Subject };
        let gateway = Self::around(Process::start_on(core, program, &arguments, &files, inside), ends, network, true);
        // Under callgrind it could not keep up, and is warmed by whoever counts.
        if extras.counted_with_patience.is_some() { gateway } else { gateway.warmed() }
    }

    pub(crate) fn kamailio(transport: Transport) -> Self {
        let network = Network::claim();
        let (inside, fire) = (network.address(Place::Inside), network.address(Place::Fire));
        let config =
            include_str!("kamailio.cfg").replace("= NEXT_HOP", &format!("= \"sip:{fire};transport={transport}\""));
        // Debian's default allocator would cost it three times as much.
        let arguments =
            format!("-f kamailio.cfg -DD -E -w . -Y . -m 2048 -M 16 -x tlsf -X tlsf -l udp:{inside} -l tcp:{inside}");
        let ends = ends(&network, transport, &Authority::new("benchmark").unwrap(), "gw.police.example");
        Self::around(
            Process::start("kamailio".into(), &arguments, &[("kamailio.cfg", config)], inside),
            ends,
            network,
            false,
        )
        .warmed()
    }

    /// The CPU that it spends while `work` runs, with what that gives.
    pub(crate) fn cpu_of<T>(&mut self, work: impl FnOnce(&mut Generator) -> T) -> (Duration, T) {
        let before = self.process.cpu();
        let outcome = work(&mut self.generator);
        (self.process.cpu() - before, outcome)
    }

    fn around(process: Process, [caller, callee]: [End; 2], network: Network, checks: bool) -> Self {
        let generator = Generator::new(caller, callee, network.address(Place::Inside), checks);
        Self { process, generator, address: network.address(Place::Inside), _network: network }
    }

    fn warmed(self) -> Self {
        Self { generator: warmed(self.generator), ..self }
    }
}

/// A generator whose caller sends to `place`: the callee itself, or something that the benchmark runs.
pub(crate) fn unmeasured(network: &Network, transport: Transport, place: Place) -> Generator {
    let [caller, callee] = ends(network, transport, &Authority::new("benchmark").unwrap(), "");
    warmed(Generator::new(caller, callee, network.address(place), false))
}

/// With its connections made.
fn warmed(mut generator: Generator) -> Generator {
    generator.run(&messages::bodies(Kind::Call, 100, 1), 500, Then::HangUp).whole();
    generator
}

/// The caller and the callee. With no `between`, each expects the other's certificate.
fn ends(network: &Network, transport: Transport, authority: &Authority, between: &str) -> [End; 2] {
    let names = ["as1.core.police.example", "gw.fire.example"];
    [(Place::Server, 0), (Place::Fire, 1)].map(|(place, at)| {
        let ours = authority.issue(names[at]).and_then(|issued| issued.credentials()).unwrap();
        let peer = authority.trust(if between.is_empty() { names[1 - at] } else { between }).unwrap();
        End::bind(
            network.address(place),
            transport,
            (transport == Transport::Tls).then(|| Tls::new(&ours, &peer).unwrap()),
        )
    })
}

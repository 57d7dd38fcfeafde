//! A machine of the lab: its own network stack, processes and files.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use rustix::thread::move_into_link_name_space;
use tokio::runtime::{Builder, Runtime};

use crate::PATIENCE;

/// Namespaces that have no name and no link to the machine's own. They end when this is dropped or the test dies.
pub struct Host {
    name: String,
    holder: Child,
    runtime: OnceLock<Runtime>,
}

impl Host {
    /// A host with a loopback interface only. It takes root.
    pub fn new(name: &str) -> Self {
        let mut unshare = Command::new("unshare");
        unshare.args(["--net", "--mount", "--uts", "--ipc", "--pid", "--fork", "--kill-child"]);
        unshare.args(["sh", "-c", include_str!("host.sh"), "host", name]);
        let mut holder = unshare.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("unshare is on the PATH");
        let said = BufReader::new(holder.stdout.take().expect("a pipe")).lines().next();
        let host = Self { name: name.into(), holder, runtime: OnceLock::new() };
        assert!(
            matches!(said, Some(Ok(line)) if line == "ready"),
            "cannot make {name}: the lab needs root and overlayfs"
        );
        host
    }

    /// What it was made with.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Runs a shell script in the host's `/tmp`, fails the test unless all of it succeeds, and gives what it printed.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let limit = (3 * PATIENCE).as_secs().to_string();
        let child = self.spawn(&["timeout", &limit, "sh", "-euc", script], |command| {
            command.stdout(Stdio::piped()).stderr(Stdio::piped());
        });
        let output = child.wait_with_output().expect("the script's output");
        let [stdout, stderr] = [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
        assert!(output.status.success(), "{} at {}:\n{script}\n{stdout}{stderr}", output.status, self.name);
        stdout
    }

    /// Writes one of the host's files, by its absolute path.
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(path), content).expect(path);
    }

    /// One of the host's files, which is empty if it is not there yet.
    pub fn read(&self, path: &str) -> Vec<u8> {
        fs::read(self.path(path)).unwrap_or_default()
    }

    /// Joins two hosts by a cable, and names its interface at each. Both are still down.
    pub fn cable(&self, here: &str, other: &Self, there: &str) {
        let arguments = format!("link add name {here} type veth peer name {there} netns {}", other.holder.id());
        let status = self.entering("net", || Command::new("ip").args(arguments.split(' ')).status());
        assert!(status.expect("ip is on the PATH").success(), "ip {arguments}");
    }

    /// Runs `work` on the host's network. The sockets that it opens, and the tasks that it spawns, stay there.
    pub fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let runtime = self.runtime.get_or_init(|| {
            let network = self.namespace("net");
            let mut builder = Builder::new_multi_thread();
            builder.worker_threads(1).enable_all().on_thread_start(move || enter(&network));
            builder.build().expect("a runtime")
        });
        self.entering("net", || {
            let _context = runtime.enter();
            work()
        })
    }

    /// Starts a program in the host's `/tmp`, as a child of the test.
    pub(super) fn spawn(&self, program: &[&str], prepare: impl FnOnce(&mut Command)) -> Child {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--mount", "--uts", "--ipc", "--target", &self.holder.id().to_string()]);
        command.args(["env", "--chdir=/tmp", "TMPDIR=/tmp", "HOME=/tmp"]).args(program).stdin(Stdio::null());
        prepare(&mut command);
        self.entering("pid_for_children", || command.spawn()).expect("nsenter is on the PATH")
    }

    /// A link to an absolute path would lead out of the host, so `path` must pass through none.
    pub(super) fn path(&self, path: &str) -> PathBuf {
        format!("/proc/{}/root{path}", self.holder.id()).into()
    }

    fn namespace(&self, kind: &str) -> File {
        File::open(format!("/proc/{}/ns/{kind}", self.holder.id())).expect("the host's namespace")
    }

    /// On a thread of its own, so that the test's threads never change their namespace.
    fn entering<T: Send>(&self, kind: &str, work: impl FnOnce() -> T + Send) -> T {
        let namespace = self.namespace(kind);
        let entered = || {
            enter(&namespace);
            work()
        };
        std::thread::scope(|scope| scope.spawn(entered).join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn enter(namespace: &File) {
    move_into_link_name_space(namespace.as_fd(), None).expect("a thread can enter the host");
}

impl Drop for Host {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
        self.holder.kill().and_then(|()| self.holder.wait()).ok();
    }
}

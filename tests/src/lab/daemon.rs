//! A program that runs on a host while the test goes on.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Child, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::Host;
use crate::PATIENCE;

/// It is killed when dropped, and then shows its log if the test is failing.
pub struct Daemon {
    name: String,
    child: Child,
    log: File,
}

/// Waits until `look` finds something.
#[track_caller]
pub fn until<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < 2 * PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Saves a log or a capture under the test's name, if `MCPTT_LAB_LOGS` names a folder.
pub(super) fn keep(name: &str, content: &[u8]) {
    if let Some(folder) = std::env::var_os("MCPTT_LAB_LOGS").filter(|_| !content.is_empty()) {
        let path = Path::new(&folder).join(format!("{}-{name}", std::thread::current().name().unwrap_or("lab")));
        fs::write(&path, content).unwrap_or_else(|error| eprintln!("cannot write {}: {error}", path.display()));
    }
}

impl Daemon {
    /// Runs a command line, which the shell splits. `name` is for the reader of its log.
    pub fn start(host: &Host, name: &str, line: &str) -> Self {
        Self::reading(host, name, line, Stdio::null())
    }

    pub(super) fn reading(host: &Host, name: &str, line: &str, input: Stdio) -> Self {
        let log = tempfile::tempfile_in(host.path("/tmp")).expect("a file for the log");
        let output = || log.try_clone().expect("a descriptor");
        let child = host.spawn(&["sh", "-c", &format!("exec {line}")], |command| {
            command.stdin(input).stdout(output()).stderr(output());
        });
        Self { name: format!("{}-{name}", host.name()), child, log }
    }

    /// All that it has printed. Its length is the place from which to wait for what the next step logs.
    pub fn log(&self) -> String {
        let mut text = vec![0; self.log.metadata().map_or(0, |file| file.len() as usize)];
        self.log.read_exact_at(&mut text, 0).expect("the log");
        String::from_utf8_lossy(&text).into_owned()
    }

    /// Waits until it has printed `text` after `mark`.
    #[track_caller]
    pub fn wait_for(&self, mark: usize, text: &str) {
        until(&format!("`{text}` from {}", self.name), || self.log().get(mark..)?.contains(text).then_some(()));
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).expect("the process takes a signal");
    }

    /// Waits for it to end.
    #[track_caller]
    pub fn exited(&mut self) -> ExitStatus {
        until(&format!("the end of {}", self.name), || self.child.try_wait().expect("its status"))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
        let log = self.log();
        keep(&format!("{}-{}.log", self.name, self.child.id()), log.as_bytes());
        if std::thread::panicking() && !log.is_empty() {
            let lines: Vec<_> = log.lines().collect();
            eprintln!("--- the end of {} ---\n{}", self.name, lines[lines.len().saturating_sub(60)..].join("\n"));
        }
    }
}

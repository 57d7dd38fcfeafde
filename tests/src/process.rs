//! The binary as a process.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tokio::sync::watch;

use crate::PATIENCE;

/// A running gateway. It is killed when dropped, and then shows its log if the test is failing.
pub struct Gateway {
    config: PathBuf,
    child: Child,
    log: watch::Receiver<Vec<String>>,
}

/// How full the gateway's tables are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tables {
    /// Calls, subscriptions and lone requests.
    pub calls: usize,
    /// Client and server transactions.
    pub transactions: usize,
    /// Running timers.
    pub timers: usize,
}

/// What came of a command that ends by itself.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// The exit status, unless a signal ended it.
    pub status: Option<i32>,
    /// Standard output.
    pub stdout: String,
    /// Standard error.
    pub stderr: String,
}

const LOG_FORMAT: &str = "MCPTT_GATEWAY_LOG_FORMAT";
const POLL: Duration = Duration::from_millis(200);

/// The gateway's binary, which Cargo builds for this crate's tests.
pub fn binary() -> PathBuf {
    let test = std::env::current_exe().expect("the test's own path");
    let mut beside = test.ancestors().skip(1).take(2).map(|folder| folder.join("gateway-under-test"));
    beside.find(|path| path.is_file()).expect("gateway-under-test beside the test")
}

/// Runs the binary with these arguments, to its end.
pub async fn command<S: AsRef<OsStr>>(arguments: impl IntoIterator<Item = S>) -> Outcome {
    Outcome::of(tokio::process::Command::new(binary()).args(arguments)).await
}

impl Outcome {
    /// Runs any program to its end. One that is missing or takes too long fails the test.
    pub async fn of(command: &mut tokio::process::Command) -> Self {
        let output = tokio::time::timeout(3 * PATIENCE, command.stdin(Stdio::null()).kill_on_drop(true).output()).await;
        let output = output.unwrap_or_else(|_| panic!("{command:?} did not end"));
        let output = output.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |octets| String::from_utf8_lossy(octets).into_owned();
        Self { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// Fails the test unless this was the exit status.
    #[track_caller]
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "the exit status, after:\n{}\n{}", self.stdout, self.stderr);
        self
    }
}

impl Gateway {
    /// Runs the binary on this `gateway.toml`, and waits until it is ready.
    pub async fn start(config: &Path) -> Self {
        Self::start_in(config, &[]).await
    }

    /// The same with these environment variables. It logs at `debug` unless `MCPTT_GATEWAY_LOG` is among them.
    pub async fn start_in(config: &Path, environment: &[(&str, &str)]) -> Self {
        Self::start_program(&binary(), config, environment).await
    }

    /// The same with another copy of the binary, such as an installed one.
    pub async fn start_program(program: &Path, config: &Path, environment: &[(&str, &str)]) -> Self {
        Self::start_command(Command::new(program).arg("run"), config, environment).await
    }

    /// The same with a command line that lacks only `-c FILE`. A wrapper must `exec` the gateway.
    pub async fn start_command(command: &mut Command, config: &Path, environment: &[(&str, &str)]) -> Self {
        command.env("MCPTT_GATEWAY_LOG", "debug").envs(environment.iter().copied());
        command.arg("-c").arg(config).stdin(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn().expect("the gateway starts");
        let lines = BufReader::new(child.stderr.take().expect("a pipe")).lines().map_while(Result::ok);
        let (sender, log) = watch::channel(Vec::new());
        std::thread::spawn(move || lines.for_each(|line| sender.send_modify(|log| log.push(line))));
        let gateway = Self { config: config.into(), child, log };
        gateway
            .wait_for_line(0, if environment.contains(&(LOG_FORMAT, "json")) { "\"ready\"" } else { " ready " })
            .await;
        gateway
    }

    /// The process's ID.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// The lines that this process has logged so far.
    pub fn log(&self) -> Vec<String> {
        self.log.borrow().clone()
    }

    /// How many those are: the place from which to wait for what the next step logs.
    pub fn mark(&self) -> usize {
        self.log.borrow().len()
    }

    /// The first line after `mark` that contains `text`, as soon as there is one.
    pub async fn wait_for_line(&self, mark: usize, text: &str) -> String {
        let find = |log: &Vec<String>| log[mark..].iter().find(|line| line.contains(text)).cloned();
        let mut log = self.log.clone();
        tokio::time::timeout(PATIENCE, log.wait_for(|log| find(log).is_some())).await.ok();
        let line = find(&self.log.borrow());
        line.unwrap_or_else(|| panic!("the gateway did not log `{text}`"))
    }

    /// Sends the process a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).expect("the gateway takes a signal");
    }

    /// Waits for the process to end, and for the last of its log.
    pub async fn exited(&mut self) -> ExitStatus {
        let closed = async { while self.log.changed().await.is_ok() {} };
        tokio::time::timeout(PATIENCE, closed).await.expect("the gateway ends");
        self.child.wait().expect("the gateway's exit status")
    }

    /// Ends the process at once, as a crash would.
    pub fn kill(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).expect("the gateway can be killed");
    }

    /// Kills the process if it still runs, and starts another on the files as they are now, with a new log.
    pub async fn restart(&mut self) {
        self.kill();
        *self = Self::start(&self.config).await;
    }

    /// The same with these options of `run`.
    pub async fn restart_with(&mut self, options: &[&str]) {
        self.kill();
        *self = Self::start_command(Command::new(binary()).arg("run").args(options), &self.config, &[]).await;
    }

    /// As [`Gateway::restart`], but with SIGTERM, so that no call that has just ended comes back from the store.
    pub async fn stop_and_start(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.exited().await.success(), "the gateway stops cleanly");
        self.restart().await;
    }

    /// The same with this level and format of the log. [`Gateway::tables`] needs text.
    pub async fn restart_logging(&mut self, level: &str, format: &str) {
        self.kill();
        *self = Self::start_in(&self.config, &[("MCPTT_GATEWAY_LOG", level), (LOG_FORMAT, format)]).await;
    }

    /// Asks how full the tables are.
    pub async fn tables(&self) -> Tables {
        let mark = self.mark();
        self.signal(Signal::USR1);
        let line = self.wait_for_line(mark, " tables ").await;
        let field = |name| line.split(' ').find_map(|word| word.strip_prefix(name)?.parse().ok()).expect(name);
        Tables { calls: field("calls="), transactions: field("transactions="), timers: field("timers=") }
    }

    /// Waits until all tables are empty, and checks that no task has panicked.
    pub async fn wait_until_idle(&self) {
        let began = Instant::now();
        loop {
            let tables = self.tables().await;
            if tables == Tables::default() {
                break;
            }
            assert!(began.elapsed() < PATIENCE, "the gateway still holds {tables:?}");
            tokio::time::sleep(POLL).await;
        }
        assert!(!self.log().iter().any(|line| line.contains("panicked")), "the gateway panicked");
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
        if std::thread::panicking() {
            let mut log = self.log();
            log.dedup_by(|a, b| a.contains(" tables ") && b.contains(" tables "));
            eprintln!("--- the end of the gateway's log ---\n{}", log[log.len().saturating_sub(100)..].join("\n"));
        }
    }
}

//! The command line. Exit status: 0 done, 1 failed or refused, 2 wrong usage.

mod check;
mod explain;
mod init;
mod inspect;
mod keys;
mod log;
mod manual;
mod probe;
mod remote;
mod request_file;
mod run;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::config::{Config, Findings, LastGood};

/// The border between mission-critical push-to-talk systems (3GPP TS 24.379).
#[derive(Parser)]
#[command(name = "mcptt-gateway", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    files: Files,
}

#[derive(Args)]
struct Files {
    /// The gateway's configuration file
    #[arg(short, long, value_name = "FILE", global = true, default_value = "gateway.toml")]
    config: PathBuf,
    /// Where the copy of the last set-up that loaded is kept [default: last-good beside the configuration file]
    #[arg(long, value_name = "DIR", global = true)]
    last_good_dir: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// Run two simulated trust domains and their gateways, and show what crosses
    Demo {
        /// Keep running with traffic until Ctrl-C, and print the console's address
        #[arg(long)]
        serve: bool,
    },
    /// Write a working set-up with fresh keys and lab certificates; never overwrites
    Init {
        /// The folder to write to; it is made if need be
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Load everything that `run` would, open no socket, and report every fault
    Check,
    /// Serve in the foreground; SIGHUP reloads, SIGUSR2 reopens the audit file, and SIGTERM stops
    Run(run::Options),
    /// Show what verifies and decrypts in a SIP message or a capture, and which setting would mend the rest
    Inspect(inspect::Options),
    /// Test the way to a partner step by step, and say what to change where it fails
    Probe(probe::Options),
    #[command(flatten)]
    Remote(remote::Command),
    /// Ask a partner's policy
    #[command(subcommand)]
    Policy(PolicyCommand),
    /// Make keys
    #[command(subcommand)]
    Keys(KeysCommand),
    /// Write a man page for each command
    Manual {
        /// The folder to write to; it is made if need be
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Print the script that completes commands in a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
enum PolicyCommand {
    /// Show a request's facts, why each rule does or does not match, and the verdict; exits 1 if it is refused
    Explain(explain::Options),
}

#[derive(Subcommand)]
enum KeysCommand {
    /// Print a fresh key as an entry for our key file, and the mirrored one for the partner's
    #[command(subcommand)]
    New(keys::New),
}

/// Why a command failed, as it is shown.
pub(crate) type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let Cli { command, files } = Cli::parse();
    let outcome = match command {
        Command::Demo { serve: false } => crate::demo::run(),
        Command::Demo { serve: true } => crate::demo::serve(),
        Command::Init { folder } => init::init(&folder),
        Command::Inspect(options) => inspect::inspect(&files, &options),
        Command::Probe(options) => probe::probe(&files, &options),
        Command::Check => check::check(&files),
        Command::Remote(command) => remote::run(&files, &command),
        Command::Run(options) => run::run(&files, &options),
        Command::Policy(PolicyCommand::Explain(options)) => explain::explain(&files, &options),
        Command::Keys(KeysCommand::New(kind)) => keys::new(&kind),
        Command::Manual { folder } => manual::manual(&folder),
        Command::Completions { shell } => manual::completions(shell),
    };
    outcome.map_or_else(
        |failure| {
            eprintln!("error: {failure}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

impl Files {
    /// Loads the configuration, or shows its faults.
    fn load(&self) -> Result<(Config, Findings), Failure> {
        Config::load(&self.config).map_err(|findings| self.show_faults(&findings).into())
    }

    /// Returns the line that sums them up.
    fn show_faults(&self, findings: &Findings) -> String {
        eprint!("{findings}");
        format!("{} cannot be used: {}", self.config.display(), count(findings.errors(), "fault"))
    }

    fn last_good(&self) -> LastGood {
        LastGood::of(&self.config, self.last_good_dir.as_deref())
    }
}

/// `1 rule`, `2 rules`
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Prints a line. A reader that has gone away, as `head` does, is no fault.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}
pub(crate) use say;

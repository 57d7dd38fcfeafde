//! The command line. Exit status: 0 done, 1 failed or refused, 2 wrong usage.

mod check;
mod explain;
mod files;
mod init;
mod inspect;
mod keys;
mod log;
mod manual;
mod partner;
mod probe;
mod rehearse;
mod remote;
mod run;
mod show;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::files::Files;

/// The border between mission-critical push-to-talk systems (3GPP TS 24.379).
#[derive(Parser)]
#[command(name = "mcptt-gateway", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    files: Files,
}

#[derive(Subcommand)]
enum Command {
    /// Run two simulated trust domains and their gateways, and show what crosses
    Demo {
        /// Keep running with traffic until Ctrl-C, and print the console's address
        #[arg(long)]
        serve: bool,
    },
    /// Write a real site's files from a few flags, or without flags a lab of two gateways; never overwrites
    Init(Box<init::Options>),
    /// Put in the certificate that the authority has issued
    #[command(subcommand)]
    Certificate(init::Certificate),
    /// Connect a partner: the two operators swap one file each
    #[command(subcommand)]
    Partner(partner::Command),
    /// Load everything that `run` would, open no socket, and report every fault
    Check,
    /// Serve in the foreground; SIGHUP reloads, SIGUSR2 reopens the audit file, and SIGTERM stops
    Run(run::Options),
    /// Show what verifies and decrypts in a SIP message or a capture, and which setting would mend the rest
    Inspect(inspect::Options),
    /// Test the way to a partner step by step, and say what to change where it fails
    Probe(probe::Options),
    /// Try these files between simulated systems on loopback, and show what would cross; exits 1 on a fault
    Rehearse(rehearse::Options),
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

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let Cli { command, files } = Cli::parse();
    let outcome = match command {
        Command::Demo { serve: false } => mcptt_tools::play(show::text),
        Command::Demo { serve: true } => mcptt_tools::serve(show::text),
        Command::Init(options) => init::init(*options),
        Command::Certificate(command) => init::certificate(&files, &command),
        Command::Partner(command) => partner::run(&files, command),
        Command::Inspect(options) => inspect::inspect(&files, &options),
        Command::Probe(options) => probe::probe(&files, &options),
        Command::Rehearse(options) => rehearse::rehearse(&files, &options),
        Command::Check => check::check(&files),
        Command::Remote(command) => remote::run(&files, &command),
        Command::Run(options) => run::run(&files, &options),
        Command::Policy(PolicyCommand::Explain(options)) => explain::explain(&files, &options),
        Command::Keys(KeysCommand::New(kind)) => keys::new(&kind),
        Command::Manual { folder } => manual::manual(Cli::command(), &folder),
        Command::Completions { shell } => manual::completions(Cli::command(), shell),
    };
    outcome.map_or_else(
        |failure| {
            eprintln!("error: {failure}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

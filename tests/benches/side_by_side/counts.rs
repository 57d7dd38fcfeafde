//! Instructions, allocations and system calls for one call or refusal, by stage. Callgrind counts them, so noise cannot move them.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::Duration;

use mcptt_sip::Transport;

use crate::load::{Outcome, Then};
use crate::messages::{Body, Kind, bodies};
use crate::subject::{Extras, Subject};

/// Each function is told apart by its callers, so that what it has a library do counts for its own stage.
pub(crate) const CALLGRIND: &str = "--tool=callgrind --instr-atstart=no --callgrind-out-file=counts --collect-systime=yes \
                                    --separate-callers=14 --compress-strings=no --compress-pos=no";
const CALLS: usize = 200;
const BURST: usize = 4000;
/// Calls a second. Callgrind makes the gateway some fifty times slower.
const RATE: usize = 20;

/// The innermost function that has one of these in its name decides.
const STAGES: [(&str, &[&str]); 11] = [
    ("SHA-256, AES and GCM", &["sha2::", "aes::", "aes_gcm", "polyval::", "ghash::", "ctr::"]),
    ("reading SIP", &["mcptt_sip::parse", "mcptt_sip::frame"]),
    ("border: open", &["mcptt_border::open"]),
    (
        "border: classify and judge",
        &["mcptt_border::classify", "mcptt_border::route", "mcptt_border::glance", "mcptt_policy::"],
    ),
    ("border: hide, screen and guard", &["border::hide", "border::restore", "border::screen", "border::guard"]),
    ("log, audit, metrics and console", &["mcptt_admin::", "tracing", "Record::log", "mcptt_gateway::cli::log"]),
    (
        "border: protect, and the rest",
        &[
            "border::protect",
            "border::stack",
            "border::panics::contain",
            "crypto::encrypt",
            "crypto::sign",
            "Entity::write",
        ],
    ),
    ("the store's thread", &["redb::", "mcptt_store::"]),
    ("saving", &["mcptt_b2bua::save"]),
    ("transactions and dialogs", &["mcptt_b2bua::", "mcptt_sip::transaction"]),
    ("sockets, inbox and runtime", &["mcptt_node::", "tokio::", "mio::"]),
];
const ALLOCATORS: [&str; 3] = ["mi_malloc_aligned", "mi_zalloc_aligned", "mi_realloc_aligned"];

/// Instructions, allocations and system calls.
type Counts = [u64; 3];

pub(crate) fn counts() {
    let calls = bodies(Kind::Call, CALLS, 1);
    let (profile, outcome) = profile_of(Transport::Udp, 30_000, &calls, RATE);
    outcome.whole();
    print_table(&profile, CALLS);
}

/// A burst that is nearly all refused. The few calls that are served count against the refusals.
pub(crate) fn refusals() {
    for (kind, with) in [(Kind::PlainCall, "without"), (Kind::Call, "with")] {
        let (profile, outcome) = profile_of(Transport::Tcp, 20, &bodies(kind, BURST, 1), usize::from(u16::MAX));
        assert_eq!(outcome.failed, outcome.refused, "some calls went unanswered");
        println!("  {with} indicators, {} of {BURST} are refused:", outcome.refused);
        print_table(&profile, outcome.refused);
    }
}

fn profile_of(transport: Transport, patience: u32, calls: &[Body], rate: usize) -> (String, Outcome) {
    let mut subject =
        Subject::gateway(transport, Extras { counted_with_patience: Some(patience), ..Extras::default() });
    let id = subject.process.id().to_string();
    let control = |order: &str| {
        let outcome = Command::new("callgrind_control").args([order, &id]).output().unwrap();
        assert!(outcome.status.success(), "callgrind_control {order}");
    };
    control("--instr=on");
    // Callgrind translates each piece of code when it first runs.
    subject.generator.run(&calls[..calls.len() / 10], rate / 4, Then::HangUp);
    control("--zero");
    let outcome = subject.generator.run_with(calls, rate, Then::HangUp, Duration::from_secs(60));
    control("--dump");
    let profile = std::fs::read_to_string(subject.process.folder().join("counts.1")).unwrap();
    if let Some(path) = std::env::var_os("MCPTT_BENCH_PROFILE") {
        std::fs::write(path, &profile).unwrap();
    }
    (profile, outcome)
}

fn print_table(profile: &str, calls: usize) {
    let stages = by_stage(profile);
    let all = stages.values().fold([0; 3], |sum: Counts, counts| std::array::from_fn(|at| sum[at] + counts[at]));
    println!("  {:34}{:>13}{:>13}{:>13}", "", "instructions", "allocations", "system calls");
    for (stage, counts) in stages.into_iter().chain([("all", all)]) {
        let [instructions, allocations, system] = counts.map(|count| count as f64 / calls as f64);
        println!("  {stage:34}{instructions:13.0}{allocations:13.0}{system:13.1}");
    }
}

fn by_stage(profile: &str) -> BTreeMap<&'static str, Counts> {
    let (mut stages, mut stage, mut callee) = (BTreeMap::<_, Counts>::new(), "", "");
    let mut lines = profile.lines();
    let number = |word: Option<&str>| word.map_or(0, |word| word.parse::<u64>().unwrap());
    while let Some(line) = lines.next() {
        match line.split_once('=') {
            Some(("fn", callers)) => stage = callers.split('\'').find_map(stage_of).unwrap_or("other"),
            Some(("cfn", callers)) => callee = callers.split('\'').next().unwrap(),
            Some(("calls", count)) => {
                let allocations = if ALLOCATORS.contains(&callee) { number(count.split(' ').next()) } else { 0 };
                stages.entry(stage).or_default()[1] += allocations;
                // The callee's costs, which are listed under its own name too.
                lines.next();
            }
            None if line.starts_with(|first: char| first.is_ascii_digit()) => {
                let (mut costs, counts) = (line.split(' ').skip(1), stages.entry(stage).or_default());
                counts[0] += number(costs.next());
                counts[2] += number(costs.next());
            }
            _ => {}
        }
    }
    stages
}

fn stage_of(function: &str) -> Option<&'static str> {
    STAGES.iter().find(|(_, signs)| signs.iter().any(|sign| function.contains(sign))).map(|(stage, _)| *stage)
}

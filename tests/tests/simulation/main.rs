//! The gateway's core under a simulated clock, on a network that loses, repeats, delays and reorders, and whose
//! connections die without a word, between two ends that act at random.
//!
//! A seed decides everything. A failure prints its seed and a ladder, and this replays it with each message in full:
//!
//! ```text
//! MCPTT_SEED=17 cargo test -p mcptt-tests --test simulation -- --nocapture
//! ```

mod ledger;
mod network;
mod peer;
mod stage;
mod trying;
mod voice;
mod world;

use std::collections::BTreeSet;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use world::{Setting, World};

/// What the seeds must have brought about between them, or they prove little.
const OUTCOMES: [&str; 19] = [
    "INVITE 200",
    "INVITE 302",
    "INVITE 486",
    "INVITE 487",
    "INVITE 504",
    "CANCEL 200",
    "PRACK 200",
    "re-INVITE 200",
    "re-INVITE 487",
    "re-INVITE 491",
    "re-INVITE 500",
    "UPDATE 200",
    "INFO 200",
    "BYE 200",
    "BYE 481",
    "SUBSCRIBE 200",
    "NOTIFY 200",
    "MESSAGE 200",
    "PUBLISH 200",
];

#[test]
fn every_request_is_answered_and_every_call_ends_on_a_bad_network() {
    match std::env::var("MCPTT_SEED") {
        Ok(seed) => replay(seed.parse().expect("MCPTT_SEED is a number")),
        Err(_) => run(0..600),
    }
}

#[test]
fn a_failure_whose_ack_was_lost_with_its_connection_gets_another() {
    let setting = Setting::load();
    [1382, 1826, 2569].into_iter().for_each(|seed| World::new(&setting, seed).run());
}

#[test]
#[ignore = "takes minutes, and is best built with --release"]
fn long_a_hundred_thousand_seeds_pass() {
    run(0..100_000);
}

fn run(seeds: Range<u64>) {
    let setting = Setting::load();
    let (mut outcomes, mut failed, mut swallowed) = (BTreeSet::new(), Vec::new(), 0);
    for seed in seeds {
        let mut world = World::new(&setting, seed);
        if catch_unwind(AssertUnwindSafe(|| world.run())).is_err() {
            eprintln!("seed {seed} failed; MCPTT_SEED={seed} replays it\n{}", world.stage.network.ladder(false));
            failed.push(seed);
            if failed.len() == 10 {
                break;
            }
        }
        swallowed += world.stage.network.swallowed;
        outcomes.extend(world.stage.ledger.outcomes());
    }
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    assert!(swallowed > 50, "dead connections took only {swallowed} messages");
    let missing: Vec<_> = OUTCOMES.into_iter().filter(|outcome| !outcomes.contains(*outcome)).collect();
    assert!(missing.is_empty(), "no seed led to {missing:?}");
}

fn replay(seed: u64) {
    let setting = Setting::load();
    let mut world = World::new(&setting, seed);
    let outcome = catch_unwind(AssertUnwindSafe(|| world.run()));
    eprintln!("{}\n{}", world.stage.network.ladder(true), world.stage.network.ladder(false));
    assert!(outcome.is_ok(), "seed {seed} failed");
}

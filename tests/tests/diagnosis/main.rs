//! `inspect` and `probe` through the real binary, against the lab that `init` writes and `demo` runs.
#![allow(clippy::unwrap_used)]

mod captures;
mod lab;
mod messages;
mod probing;
mod probing_media;
mod probing_path;
mod rehearsing;
mod settings;
mod uploads;

use mcptt_tests::Outcome;

/// Fails the test unless the output holds each of these.
#[track_caller]
fn assert_says(outcome: &Outcome, texts: &[&str]) {
    let all = format!("{}{}", outcome.stdout, outcome.stderr);
    for text in texts {
        assert!(all.contains(text), "no `{text}` in:\n{all}");
    }
}

/// Fails the test unless `probe` lists the step as not tested, for a reason that holds `why`, and nowhere as ok.
#[track_caller]
fn assert_untested(outcome: &Outcome, step: &str, why: &str) {
    let (tested, untested) = outcome.stdout.split_once("\nnot tested\n").unwrap_or((&outcome.stdout, ""));
    let is_of_step = |line: &&str| line.split_whitespace().next() == Some(step);
    let is_listed = untested.lines().filter(is_of_step).any(|line| line.contains(why));
    assert!(is_listed && !tested.lines().any(|line| is_of_step(&line)), "{step}, {why}:\n{}", outcome.stdout);
}

/// Fails the test unless the command has failed, and advises one change only, which holds `advice`.
#[track_caller]
fn assert_advises(outcome: Outcome, advice: &str) {
    let outcome = outcome.expect(1);
    let changes: Vec<_> = outcome.stdout.lines().filter(|line| line.trim_start().starts_with("change:")).collect();
    assert!(matches!(changes[..], [only] if only.contains(advice)), "not only `{advice}` in:\n{}", outcome.stdout);
}

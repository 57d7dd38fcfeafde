//! `inspect` and `probe` through the real binary, against the lab that `init` writes and `demo` runs.
#![allow(clippy::unwrap_used)]

mod captures;
mod lab;
mod messages;
mod probing;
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

/// Fails the test unless the command has failed, and advises one change only, which holds `advice`.
#[track_caller]
fn assert_advises(outcome: Outcome, advice: &str) {
    let outcome = outcome.expect(1);
    let changes: Vec<_> = outcome.stdout.lines().filter(|line| line.trim_start().starts_with("change:")).collect();
    assert!(matches!(changes[..], [only] if only.contains(advice)), "not only `{advice}` in:\n{}", outcome.stdout);
}

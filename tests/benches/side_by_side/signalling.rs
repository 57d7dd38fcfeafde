//! CPU for a call, the highest rate, added latency, and a fan-out.

use std::time::Duration;

use mcptt_sip::Transport;
use mcptt_tests::{Network, Place};

use crate::figures::{RUNS, Spread, each, percentile};
use crate::load::{Generator, Then};
use crate::messages::{Body, Kind, bodies};
use crate::subject::{Extras, Subject, unmeasured};

/// Longer than the gateway keeps a call's transactions.
pub(crate) const SETTLE: Duration = Duration::from_secs(34);

pub(crate) fn cpu() {
    let transports = [Transport::Udp, Transport::Tcp];
    let mut subjects: Vec<_> =
        transports.iter().flat_map(|it| [Subject::gateway(*it, Extras::default()), Subject::kamailio(*it)]).collect();
    let calls = bodies(Kind::Call, 5000, 1);
    let figures = cpu_per_call(&mut subjects, |_| &calls, |at| at % 2 == 0);
    for (transport, pair) in transports.iter().zip(figures.chunks(2)) {
        let (ours, theirs) = (&pair[0], &pair[1]);
        println!("  {transport}: gateway {ours:.0} µs a call, Kamailio {theirs:.0}; ratio {}", ours.over(theirs));
    }
}

/// At 1,000 calls a second, each subject in turn. A gateway is also charged all that it spends between and after its
/// runs, which is when its transactions end and the last is saved.
pub(crate) fn cpu_per_call<'a>(
    subjects: &mut [Subject],
    calls: impl Fn(usize) -> &'a [Body],
    is_gateway: impl Fn(usize) -> bool,
) -> Vec<Spread> {
    let before: Vec<_> = subjects.iter().map(|subject| subject.process.cpu()).collect();
    let mut spent = vec![Vec::new(); subjects.len()];
    for _ in 0..RUNS {
        for (at, subject) in subjects.iter_mut().enumerate() {
            spent[at].push(subject.cpu_of(|generator| generator.run(calls(at), 1000, Then::HangUp).whole()).0);
        }
    }
    // The ends go on answering the gateways' probes.
    let waiting = std::time::Instant::now();
    while waiting.elapsed() < SETTLE {
        subjects.iter_mut().for_each(|subject| subject.generator.idle(Duration::from_millis(20)));
    }
    let figure = |(at, runs): (usize, &Vec<Duration>)| {
        let outside = subjects[at].process.cpu() - before[at] - runs.iter().sum::<Duration>();
        let share = if is_gateway(at) { outside / RUNS as u32 } else { Duration::ZERO };
        runs.iter().map(|run| each(*run + share, calls(at).len())).collect()
    };
    spent.iter().enumerate().map(figure).collect()
}

pub(crate) fn highest_rate() {
    const SECONDS: usize = 3;
    let calls = bodies(Kind::Call, 16_000 * SECONDS, 1);
    for transport in [Transport::Udp, Transport::Tcp] {
        let (mut ours, mut theirs) = (Spread::default(), Spread::default());
        for _ in 0..RUNS {
            ours.0.push(search(&calls, SECONDS, || Subject::gateway(transport, Extras::default())) as f64);
            theirs.0.push(search(&calls, SECONDS, || Subject::kamailio(transport)) as f64);
        }
        println!("  {transport}: gateway {ours:.0} calls/s, Kamailio {theirs:.0}; ratio {}", ours.over(&theirs));
        let mut alone = unmeasured(&Network::claim(), transport, Place::Fire);
        let most = (1.25 * ours.0.iter().chain(&theirs.0).copied().fold(0.0, f64::max)) as usize;
        let verdict = if holds(&mut alone, &calls[..(most * SECONDS).min(calls.len())], most) {
            "holds"
        } else {
            "does not hold"
        };
        println!("  {transport}: the generator alone {verdict} {most} calls/s");
    }
}

/// The highest rate that holds, to within 10%. Each try has a fresh subject.
fn search(calls: &[Body], seconds: usize, start: impl Fn() -> Subject) -> usize {
    let (mut low, mut high) = (calls.len() / seconds / 16, calls.len() / seconds);
    while high * 100 > low * 110 {
        let rate = (low * high).isqrt();
        *if holds(&mut start().generator, &calls[..rate * seconds], rate) { &mut low } else { &mut high } = rate;
    }
    low
}

/// Under 0.1% fail, and no backlog grows: 99% are answered within 100 ms.
fn holds(generator: &mut Generator, calls: &[Body], rate: usize) -> bool {
    let outcome = generator.run(calls, rate, Then::HangUp);
    outcome.failed * 1000 < calls.len() && percentile(&outcome.times(|_| true), 99) < 100.0
}

pub(crate) fn latency() {
    let (network, calls) = (Network::claim(), bodies(Kind::Call, 2500, 1));
    let mut direct = unmeasured(&network, Transport::Tls, Place::Fire);
    let mut gateway = Subject::gateway(Transport::Tls, Extras::default());
    let (mut median, mut tail) = (Spread::default(), Spread::default());
    for _ in 0..RUNS {
        let [without, with] = [&mut direct, &mut gateway.generator]
            .map(|generator| generator.run(&calls, 500, Then::HangUp).whole().times(|_| true));
        median.0.push(percentile(&with, 50) - percentile(&without, 50));
        tail.0.push(percentile(&with, 99) - percentile(&without, 99));
    }
    println!(
        "  added to a set-up over TLS at 500 calls/s: {median} ms at the median, {tail} ms at the 99th percentile"
    );
}

pub(crate) fn fan_out() {
    let calls = bodies(Kind::Call, 1000, 1);
    let mut gateway = Subject::gateway(Transport::Tls, Extras::default());
    let mut once =
        || gateway.generator.run(&calls, 1_000_000_000, Then::HangUp).whole().last_across.as_secs_f64() * 1e3;
    let times: Spread = (0..RUNS).map(|_| once()).collect();
    println!("  1,000 INVITEs at once over TLS are all across after {times:.0} ms");
}

pub(crate) fn workers() {
    let calls = bodies(Kind::Call, 5000, 1);
    let mut subjects =
        [false, true].map(|is_pair| Subject::gateway(Transport::Tcp, Extras { is_pair, ..Extras::default() }));
    let (mut rates, mut costs) = <([Spread; 2], [Spread; 2])>::default();
    for at in (0..RUNS).flat_map(|_| [0, 1]) {
        let (cpu, outcome) = subjects[at].cpu_of(|generator| generator.run(&calls, 1_000_000, Then::HangUp).whole());
        rates[at].0.push(calls.len() as f64 / outcome.last_across.as_secs_f64());
        costs[at].0.push(each(cpu, calls.len()));
    }
    let ([one, two], [of_one, of_two]) = (&rates, &costs);
    println!(
        "  one worker clears {one:.0} calls/s at {of_one:.0} µs each, and two {two:.0} at {of_two:.0}; ratio {}",
        two.over(one)
    );
}

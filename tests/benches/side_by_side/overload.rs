//! More load than the gateway can carry, with emergencies among it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use mcptt_sip::Transport;

use crate::figures::{RUNS, Spread, percentile};
use crate::load::{Outcome, Then};
use crate::messages::{Kind, bodies, body};
use crate::subject::{Core, Extras, Subject, pin};

/// Threads that spin on the gateway's core, so that the generator can offer several times what it carries.
const RIVALS: usize = 3;
const SECONDS: usize = 5;

pub(crate) fn overload() {
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for _ in 0..RIVALS {
            scope.spawn(|| {
                pin(Core::Subject);
                while !is_over.load(Relaxed) {
                    std::hint::spin_loop();
                }
            });
        }
        let cases =
            [(Transport::Tcp, Kind::PlainCall), (Transport::Tcp, Kind::Call), (Transport::Udp, Kind::PlainCall)];
        let outcome = scope.spawn(move || cases.map(measure)).join();
        is_over.store(true, Relaxed);
        outcome.unwrap();
    });
}

/// The most calls a second that it completes, as the load rises in steps of a fifth.
fn best_rate(gateway: &mut Subject, kind: Kind) -> usize {
    let (mut rate, mut best) = (800, 0);
    loop {
        let calls = bodies(kind, rate * SECONDS, 1);
        let done = completed(&gateway.generator.run(&calls, rate, Then::HangUp), calls.len()) as usize;
        best = best.max(done);
        if done * 100 < rate * 90 {
            return best;
        }
        rate += rate / 5;
    }
}

/// Calls a second. What waited in the queue is served after the load has ended, so that time counts too.
fn completed(outcome: &Outcome, offered: usize) -> f64 {
    (offered - outcome.failed) as f64 / outcome.last_across.as_secs_f64().max(SECONDS as f64)
}

/// What came of one multiple of the best rate, over all runs.
#[derive(Default)]
struct Figures {
    /// Per cent of the best rate.
    completed: Spread,
    unanswered: usize,
    urgent_sent: usize,
    urgent: Vec<Duration>,
    failed_after: usize,
    after: Vec<Duration>,
}

fn measure((transport, normal): (Transport, Kind)) {
    let kind = |call: usize| match call % 200 {
        0 => Kind::Emergency,
        100 => Kind::Alert,
        _ => normal,
    };
    let mut loads = [2, 5].map(|factor| (factor, Figures::default()));
    let mut gateway = Subject::gateway(transport, Extras::default());
    let capacity = best_rate(&mut gateway, normal);
    let calls: Vec<_> = (0..5 * capacity * SECONDS).map(|call| body(kind(call), 0)).collect();
    for _ in 0..RUNS {
        for (factor, figures) in &mut loads {
            let offered = &calls[..*factor * capacity * SECONDS];
            let outcome = gateway.generator.run(offered, *factor * capacity, Then::HangUp);
            figures.completed.0.push(100.0 * completed(&outcome, offered.len()) / capacity as f64);
            figures.unanswered += outcome.failed - outcome.refused;
            figures.urgent_sent += offered.iter().filter(|call| call.kind != normal).count();
            figures.urgent.extend(outcome.times(|kind| kind != normal));
            let after = gateway.generator.run(&calls[..capacity / 2], capacity / 2, Then::HangUp);
            figures.failed_after += after.failed;
            figures.after.extend(after.times(|_| true));
        }
    }
    let with = if normal == Kind::Call { "with" } else { "without" };
    println!(
        "  {transport}, normal calls {with} indicators: on a part of a core the gateway carries {capacity} calls/s"
    );
    for (factor, Figures { completed, unanswered, urgent_sent, urgent, failed_after, after }) in loads {
        let (crossed, tail) = (urgent.len(), percentile(&urgent, 99));
        println!("    {factor} times: {completed:.0}% of that completes, and {unanswered} go unanswered");
        println!("      {crossed} of {urgent_sent} emergencies and alerts cross, 99% within {tail:.0} ms");
        let tail = percentile(&after, 99);
        println!("      from the last answer on, at half its capacity: {failed_after} fail, 99% within {tail:.0} ms");
    }
}

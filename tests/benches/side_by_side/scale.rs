//! What size costs: held calls, rules, keys and rosters.

use std::hint::black_box;
use std::time::{Duration, Instant};

use mcptt_policy::{Direction, Facts, Identity, Policy, Priority, Service};
use mcptt_sip::Transport;
use mcptt_tests::names::FIRE_GROUP;

use crate::figures::{RUNS, Spread, each, percentile};
use crate::load::Then;
use crate::messages::{Kind, bodies, user};
use crate::signalling::{SETTLE, cpu_per_call};
use crate::subject::{Extras, Subject, rules};

const MANY: usize = 100_000;

pub(crate) fn held() {
    let (one_user, many_users) = (bodies(Kind::Call, 5000, 1), bodies(Kind::Call, MANY, MANY));
    let start = || Subject::gateway(Transport::Tcp, Extras { csks: MANY, rules: 1000, ..Extras::default() });
    let mut full = [MANY / 10, MANY].map(|count| {
        let mut gateway = start();
        // The ring of recent messages has a fixed size, and is no part of a call.
        gateway.generator.run(&many_users[..2000], 1000, Then::HangUp).whole();
        let before = gateway.process.memory("VmRSS");
        let mut hold = |calls| {
            let (cpu, _) = gateway.cpu_of(|generator| generator.run(calls, 1500, Then::Hold).whole());
            (cpu, gateway.process.memory("VmRSS"))
        };
        let (first, second) = many_users[..count].split_at(count / 2);
        let [(first_cpu, halfway), (second_cpu, at_end)] = [first, second].map(&mut hold);
        if count == MANY {
            // Each half lasts longer than a transaction, so as many of those are in memory after either.
            println!("  each of the last {} adds {:.0} octets", second.len(), (at_end - halfway) / second.len() as f64);
        }
        (gateway, count, before, first_cpu + second_cpu)
    });
    let waiting = Instant::now();
    while waiting.elapsed() < SETTLE + Duration::from_secs(3) {
        full.iter_mut().for_each(|(gateway, ..)| gateway.generator.idle(Duration::from_millis(20)));
    }
    for (gateway, count, before, cpu) in &full {
        let [now, peak] = ["VmRSS", "VmHWM"].map(|field| gateway.process.memory(field));
        let (bytes, cpu) = ((now - before) / *count as f64, each(*cpu, *count));
        println!(
            "  {count} held: {bytes:.0} octets and {cpu:.0} µs for each; {:.0} MB in all, {:.0} at the peak",
            now / 1e6,
            peak / 1e6
        );
    }
    let [_, (full, ..)] = full;
    let mut subjects = [full, Subject::gateway(Transport::Tcp, Extras::default())];
    let figures = cpu_per_call(&mut subjects, |at| if at == 0 { &many_users[..5000] } else { &one_user }, |_| true);
    let (full, empty) = (&figures[0], &figures[1]);
    println!(
        "  with those, 1,000 rules and {MANY} CSKs: {full:.0} µs a call, empty {empty:.0}; ratio {}",
        full.over(empty)
    );
}

pub(crate) fn rosters() {
    for members in [1000, 10_000] {
        let mut gateway = Subject::gateway(Transport::Tcp, Extras::default());
        let before = gateway.process.memory("VmHWM");
        let times =
            gateway.generator.run(&bodies(Kind::Roster(members), 9, 1), 4, Then::HangUp).whole().times(|_| true);
        let grown = (gateway.process.memory("VmHWM") - before) / 1e6;
        println!(
            "  a call to {members} members is set up in {:.1} ms, and the peak of memory grows by {grown:.0} MB",
            percentile(&times, 50)
        );
    }
}

pub(crate) fn policy() {
    const DECISIONS: usize = 20_000;
    let policy = Policy::parse(&rules(1000)).unwrap();
    let named =
        [(mcptt_policy::Kind::User, Identity::new(&user(0))), (mcptt_policy::Kind::Group, Identity::new(FIRE_GROUP))];
    let (facts, now) = (Facts::described(Service::GroupCall, Priority::Normal, named, false), jiff::Timestamp::now());
    let once = || {
        let began = Instant::now();
        (0..DECISIONS)
            .for_each(|_| assert_eq!(policy.judge(black_box(&facts), Direction::Out, now).rule(), Some("aid")));
        each(began.elapsed(), DECISIONS)
    };
    println!("  a decision by the last of 1,000 rules takes {:.1} µs", (0..RUNS).map(|_| once()).collect::<Spread>());
}

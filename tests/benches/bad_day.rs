//! Emergency calls and alerts under faults, in the network lab and with default timers.
//!
//! `cargo bench -p mcptt-tests --profile dev --bench bad_day` runs every part, and `-- hops link` only those named.
//! docs/conformance.md gives the method.

use std::time::Duration;

use mcptt_sip::Transport::{Tls, Udp};
use mcptt_tests::lab::trials::{self, Connection, Crossing, Death, Urgent};
use mcptt_tests::lab::{Lab, Plan, Quality, Router};

const PARTS: [&str; 4] = ["connections", "hops", "link", "loss"];

/// Prints a row of the table, and on standard error each request that was lost or missed the aim.
fn row(fault: &str, crossings: &[Crossing], aim: Option<u64>) {
    let mut delays: Vec<_> = crossings.iter().filter_map(|crossing| crossing.delay.clone().ok()).collect();
    delays.sort();
    let at = |percent: usize| {
        let delay = delays.get(delays.len().saturating_sub(1) * percent / 100);
        delay.map_or("none".into(), |delay| format!("{:.2} s", delay.as_secs_f64()))
    };
    let limit = aim.map_or(Duration::MAX, Duration::from_secs);
    let missed: Vec<_> = crossings.iter().filter(|it| !it.delay.as_ref().is_ok_and(|delay| *delay < limit)).collect();
    let (times, aim) = match aim {
        Some(seconds) => (format!("{} to {}", at(0), at(100)), format!("{seconds} s")),
        None => (format!("median {}, 99% {}, most {}", at(50), at(99), at(100)), String::new()),
    };
    let (all, met) = (crossings.len(), if missed.is_empty() { "yes" } else { "no" });
    let doubled = || crossings.iter().filter(|crossing| crossing.copies > 1);
    let alerts = doubled().filter(|crossing| crossing.what == Urgent::Alert).count();
    let calls = doubled().count() - alerts;
    println!("| {fault} | {} of {all} | {calls}, {alerts} | {times} | {aim} | {met} |", all - delays.len());
    missed.iter().for_each(|crossing| eprintln!("    {crossing:?}"));
}

async fn connections() {
    for (fault, name) in
        [(Connection::Reset, "reset"), (Connection::Forgotten, "forgotten"), (Connection::Deaf, "deaf")]
    {
        row(&format!("The connection is {name}"), &trials::connection(Plan::over(Tls), fault).await, Some(2));
    }
    row("The partner's machine is replaced", &trials::reboot(Plan::over(Tls)).await, Some(2));
}

async fn hops() {
    for (death, name) in [(Death::Killed, "is killed"), (Death::Wedged, "is wedged"), (Death::Vanished, "vanishes")] {
        row(&format!("The first hop {name}"), &trials::hop_dies(Plan::over(Tls), death).await, Some(2));
        row("The same after its 100", &trials::hop_dies_after_100(Plan::over(Tls), death).await, Some(5));
    }
}

/// Four outages side by side, whose ends fall at different points between the gateways' attempts to connect.
async fn link() {
    let outages = [60_000, 60_800, 61_600, 62_400].map(|length| {
        let trial = trials::link_down(Plan::over(Tls), Duration::from_millis(length));
        tokio::task::spawn_blocking(|| tokio::runtime::Handle::current().block_on(trial))
    });
    let (mut first, mut ended) = (Vec::new(), 0);
    for outage in outages {
        let outage = outage.await.expect("an outage");
        first.extend(outage.first);
        ended += usize::from(outage.established.inspect_err(|why| eprintln!("    {why}")).is_err());
    }
    row(&format!("The link is back after 60 s ({ended} of 4 established calls ended)"), &first, Some(2));
}

/// The three run side by side, since they only wait.
async fn loss() {
    let quality = Quality { loss: 0.05, round_trip: Duration::from_millis(300) };
    let without_tcp = Router::new();
    without_tcp.drop_tcp();
    let labs =
        [Lab::start(Plan::over(Tls)), Lab::start(Plan::over(Udp)), Lab::start_behind(without_tcp, Plan::over(Udp))];
    let [tls, udp, alone] =
        labs.each_ref().map(|lab| trials::poor_line(lab, quality, 1000, Duration::from_millis(250)));
    let (tls, udp, alone) = tokio::join!(tls, udp, alone);
    for (name, (crossings, (lost, packets))) in [("TLS", tls), ("UDP and TCP", udp), ("UDP alone", alone)] {
        let share = 100.0 * lost as f64 / packets as f64;
        row(&format!("{share:.1}% loss and 300 ms round trip, {name}"), &crossings, None);
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let named: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let parts = if named.is_empty() { PARTS.into() } else { named.iter().map(String::as_str).collect::<Vec<_>>() };
    println!("| fault | lost | calls, alerts doubled | delay | aim | met |\n| --- | --- | --- | --- | --- | --- |");
    for part in parts {
        match part {
            "connections" => connections().await,
            "hops" => hops().await,
            "link" => link().await,
            "loss" => loss().await,
            _ => {
                eprintln!("`{part}` is none of {}", PARTS.join(", "));
                std::process::exit(2);
            }
        }
    }
}

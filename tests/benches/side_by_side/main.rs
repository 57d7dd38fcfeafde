//! The gateway, Kamailio and rtpengine in turn, on the same messages, transports and rates.
//!
//! `cargo bench -p mcptt-tests` runs every part, and `cargo bench -p mcptt-tests -- cpu rate` only those named.
//! docs/performance.md gives the method.

#![allow(clippy::unwrap_used, reason = "a benchmark that cannot run should stop")]

mod counts;
mod end;
mod figures;
mod floor;
mod load;
mod media;
mod messages;
mod overload;
mod scale;
mod signalling;
mod storm;
mod subject;
mod training;

const PARTS: [(&str, fn()); 17] = [
    ("counts", counts::counts),
    ("refusals", counts::refusals),
    ("cpu", signalling::cpu),
    ("rate", signalling::highest_rate),
    ("latency", signalling::latency),
    ("fan-out", signalling::fan_out),
    ("workers", signalling::workers),
    ("held", scale::held),
    ("rosters", scale::rosters),
    ("policy", scale::policy),
    ("packets", media::packets),
    ("media-threads", media::threads),
    ("floor-control", media::floor_control),
    ("overload", overload::overload),
    ("log-ons", storm::storm),
    ("floor", floor::floor),
    ("training", training::training),
];

fn main() {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let names = PARTS.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("there is no part `{unknown}`; the parts are {}", names.join(", "));
        std::process::exit(2);
    }
    subject::pin(subject::Core::Generator);
    for (name, part) in PARTS.into_iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|it| it == name)) {
        println!("\n{name}");
        part();
    }
}

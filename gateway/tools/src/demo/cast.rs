//! The users and groups of the demo, and what their servers know of them.

use mcptt_sim::{Config, Priority};

pub(super) const ALICE: &str = "sip:alice@police.example";
pub(super) const COVERT: &str = "sip:covert-7@police.example";
pub(super) const BOB: &str = "sip:bob@fire.example";
pub(super) const STORM: &str = "sip:storm-1@fire.example";
pub(super) const POLICE_GATEWAY: &str = "sip:gw.police.example";
pub(super) const FIRE_GROUPS: &str = "sip:groups@gw.fire.example";

/// A call that is placed again and again.
pub(super) struct Line {
    pub(super) caller: &'static str,
    pub(super) group: &'static str,
    /// In the group's own system.
    member: &'static str,
    pub(super) priority: Priority,
}

pub(super) const LINES: [Line; 4] = [
    Line { caller: ALICE, group: "sip:storm-north@fire.example", member: BOB, priority: Priority::Normal },
    Line {
        caller: "sip:engine-4@fire.example",
        group: "sip:storm-roads@police.example",
        member: "sip:traffic-2@police.example",
        priority: Priority::Normal,
    },
    Line {
        caller: "sip:patrol-12@police.example",
        group: "sip:storm-rescue@fire.example",
        member: "sip:boat-1@fire.example",
        priority: Priority::Emergency,
    },
    Line {
        caller: "sip:ladder-9@fire.example",
        group: "sip:storm-harbour@police.example",
        member: "sip:harbour-3@police.example",
        priority: Priority::ImminentPeril,
    },
];

pub(super) const POLICE_GROUPS: &str = "sip:groups@gw.police.example";
/// Adds the lines' users and groups to the police's and the fire service's system.
pub(super) fn enrol(police: Config, fire: Config) -> (Config, Config) {
    LINES.iter().fold((police, fire), |(police, fire), line| {
        let calling = |system: Config| system.user(line.caller);
        let hosting = |system: Config| system.user(line.member).group(line.group, &[line.caller, line.member]);
        if line.is_from_police() { (calling(police), hosting(fire)) } else { (hosting(police), calling(fire)) }
    })
}

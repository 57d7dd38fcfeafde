//! What happens to a message on its way, and the ladder that shows it.

use std::collections::HashMap;
use std::fmt::Write;
use std::time::Duration;

use bytes::Bytes;
use mcptt_sip::header::{CSEQ, FROM, RACK, RSEQ, SUBSCRIPTION_STATE, TO};
use mcptt_sip::{Limits, Message, Transport};

use crate::stage::{Dice, Side};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Weather {
    /// Nothing is lost, though messages overtake each other.
    Fair,
    /// No message is lost more than twice, so every transaction must succeed.
    Bad,
    /// For a minute most messages are lost, and transactions time out.
    Storm,
}

/// One way between the gateway and a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Hop {
    pub(crate) side: Side,
    pub(crate) transport: Transport,
    pub(crate) is_to_gateway: bool,
}

pub(crate) struct Network {
    pub(crate) weather: Weather,
    /// Whether the neighbours accept the connection that a large request asks for.
    pub(crate) has_tcp: bool,
    /// By [`Side`]: the connection has died, and the gateway has not noticed yet.
    pub(crate) is_dead: [bool; 2],
    /// How many messages such connections have taken.
    pub(crate) swallowed: usize,
    losses: HashMap<Bytes, u8>,
    /// When the last message on each stream arrives.
    streams: HashMap<Hop, Duration>,
    rungs: Vec<Rung>,
}

struct Rung {
    sent: Duration,
    hop: Hop,
    octets: Bytes,
    delays: Vec<Duration>,
}

const MOST_LOSSES: u8 = 2;
const END_OF_STORM: Duration = Duration::from_secs(60);

impl Network {
    pub(crate) fn new(dice: &mut Dice) -> Self {
        let weather = dice.pick(&[Weather::Fair, Weather::Bad, Weather::Bad, Weather::Bad, Weather::Storm]);
        let (is_dead, swallowed, losses, streams, rungs) = Default::default();
        Self { weather, has_tcp: dice.chance(35), is_dead, swallowed, losses, streams, rungs }
    }

    /// The delay of each copy that arrives.
    pub(crate) fn carry(&mut self, now: Duration, dice: &mut Dice, hop: Hop, octets: &Bytes) -> Vec<Duration> {
        let copies = match hop.transport {
            Transport::Udp if self.loses(now, dice, octets) => 0,
            Transport::Udp if dice.chance(10) => 2,
            Transport::Tcp if self.is_dead[hop.side as usize] => {
                self.swallowed += 1;
                0
            }
            _ => 1,
        };
        let delay = |_| {
            let longest = dice.pick(&[5, 5, 100, 900]);
            Duration::from_millis(1 + dice.below(longest))
        };
        let mut delays: Vec<_> = (0..copies).map(delay).collect();
        if let Some(delay) = delays.first_mut().filter(|_| hop.transport.is_reliable()) {
            let last = self.streams.entry(hop).or_default();
            *last = (now + *delay).max(*last);
            *delay = *last - now;
        }
        self.rungs.push(Rung { sent: now, hop, octets: octets.clone(), delays: delays.clone() });
        delays
    }

    /// A line for each message: when it left, what it was and when it arrived.
    pub(crate) fn ladder(&self, in_full: bool) -> String {
        let mut ladder = format!("weather: {:?}\n", self.weather);
        for Rung { sent, hop, octets, delays } in &self.rungs {
            let arrow = match (hop.side, hop.is_to_gateway) {
                (Side::Local, true) => "local --> gw         ",
                (Side::Local, false) => "local <-- gw         ",
                (Side::Fire, true) => "          gw <-- fire",
                (Side::Fire, false) => "          gw --> fire",
            };
            let arrivals = delays.iter().map(|delay| format!("{:.3}", (*sent + *delay).as_secs_f64()));
            let fate = arrivals.reduce(|first, second| first + ", " + &second).unwrap_or("lost".into());
            let (sent, transport) = (sent.as_secs_f64(), hop.transport);
            writeln!(ladder, "{sent:9.3} {arrow} {transport} {} [{fate}]", label(octets)).expect("a string");
            if in_full {
                ladder += &(String::from_utf8_lossy(octets) + "\n");
            }
        }
        ladder
    }

    fn loses(&mut self, now: Duration, dice: &mut Dice, octets: &Bytes) -> bool {
        match self.weather {
            Weather::Fair => false,
            Weather::Storm => now < END_OF_STORM && dice.chance(65),
            Weather::Bad if dice.chance(25) => {
                let losses = self.losses.entry(octets.clone()).or_default();
                *losses += 1;
                *losses <= MOST_LOSSES
            }
            Weather::Bad => false,
        }
    }
}

fn label(octets: &Bytes) -> String {
    let Ok(message) = Message::parse(octets.clone(), &Limits::default()) else { return "malformed".into() };
    let headers = message.headers();
    let status = match &message {
        Message::Request(_) => String::new(),
        Message::Response(response) => format!("{} to ", response.status),
    };
    let tag = |name| headers.tag(name).map_or("", |tag| tag.get(..4).unwrap_or(tag));
    let details = [RSEQ, RACK, SUBSCRIPTION_STATE].map(|name| Some(format!(" {name}: {}", headers.get(name)?)));
    let details: String = details.into_iter().flatten().collect();
    format!("{status}{} ({}>{}){details}", headers.get(CSEQ).unwrap_or(""), tag(FROM), tag(TO))
}

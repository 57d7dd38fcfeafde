//! The clock, the dice and the agenda that everything in one run shares.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use mcptt_gateway::core::Path;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::ledger::Ledger;
use crate::network::{Hop, Network, Weather};
use crate::peer::Task;

/// One of the gateway's two neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Local,
    Fire,
}

pub(crate) enum Event {
    Arrival(Hop, Bytes),
    ConnectionRefused(Path),
    /// From now on the connection loses everything, and nobody is told.
    ConnectionDies(Side),
    /// The gateway's shell has noticed, and takes another.
    ConnectionReplaced(Side),
    Task(Side, Task),
}

pub(crate) struct Dice(StdRng);

pub(crate) struct Stage {
    /// Since the run began.
    pub(crate) now: Duration,
    pub(crate) dice: Dice,
    pub(crate) network: Network,
    pub(crate) ledger: Ledger,
    agenda: BTreeMap<(Duration, u64), Event>,
    serial: u64,
}

impl Dice {
    pub(crate) fn chance(&mut self, percent: u64) -> bool {
        self.below(100) < percent
    }

    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        self.0.random_range(0..bound)
    }

    pub(crate) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())]
    }

    /// Often so short that messages cross on their way.
    pub(crate) fn pause(&mut self) -> Duration {
        let longest = self.pick(&[1, 50, 700, 4000]);
        Duration::from_millis(self.below(longest))
    }
}

impl Stage {
    pub(crate) fn new(seed: u64) -> Self {
        let mut dice = Dice(StdRng::seed_from_u64(seed));
        let network = Network::new(&mut dice);
        let ledger = Ledger::new(network.weather != Weather::Storm);
        Self { now: Duration::ZERO, dice, network, ledger, agenda: BTreeMap::new(), serial: 0 }
    }

    /// A number that this run has not used.
    pub(crate) fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub(crate) fn after(&mut self, delay: Duration, event: Event) {
        let key = (self.now + delay, self.serial());
        self.agenda.insert(key, event);
    }

    pub(crate) fn soon(&mut self, side: Side, task: Task) {
        let pause = self.dice.pause();
        self.after(pause, Event::Task(side, task));
    }

    pub(crate) fn send(&mut self, hop: Hop, octets: Bytes) {
        for delay in self.network.carry(self.now, &mut self.dice, hop, &octets) {
            self.after(delay, Event::Arrival(hop, octets.clone()));
        }
    }

    pub(crate) fn next_time(&self) -> Option<Duration> {
        self.agenda.first_key_value().map(|((at, _), _)| *at)
    }

    pub(crate) fn next_event(&mut self) -> Option<Event> {
        self.agenda.pop_first().map(|(_, event)| event)
    }
}

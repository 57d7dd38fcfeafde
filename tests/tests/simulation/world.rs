//! One run: the real core between two ends, until nothing is left to happen.

use std::sync::Arc;
use std::time::Duration;

use mcptt_gateway::Config;
use mcptt_gateway::core::{Incoming, Now, PartnerName, Path, PathFault, Shard, SideId, Tables};
use mcptt_sip::{Limits, Message, Method, Transport};
use mcptt_tests::Rig;

use crate::ledger::{LIFETIME, Story};
use crate::network::Hop;
use crate::peer::{Closing, Peer, Task};
use crate::stage::{Event, Side, Stage};
use crate::voice::Voice;

/// When one end closes what is still up. All else has been done by then, and nothing has expired.
const CLOSING_TIME: Duration = Duration::from_secs(200);
/// Long enough for several probes.
const END_OF_TIME: Duration = Duration::from_secs(4 * 3600);

/// What all seeds share.
pub(crate) struct Setting {
    pub(crate) config: Arc<Config>,
    pub(crate) voices: [Voice; 2],
}

pub(crate) struct World<'a> {
    pub(crate) stage: Stage,
    setting: &'a Setting,
    start: Now,
    shard: Shard,
    peers: [Peer<'a>; 2],
}

impl Setting {
    pub(crate) fn load() -> Self {
        let site = Rig::builder().config("timers = { t1_ms = 500, failover_ms = 400 }").write();
        let (config, _) = Config::load(&site.path("gateway.toml")).unwrap_or_else(|findings| panic!("{findings}"));
        Self { config: Arc::new(config), voices: [Voice::local(&site.network), Voice::fire(&site.network)] }
    }
}

impl<'a> World<'a> {
    pub(crate) fn new(setting: &'a Setting, seed: u64) -> Self {
        let (mut stage, start) = (Stage::new(seed), Now::real());
        let shard = Shard::new(setting.config.clone(), start, std::array::from_fn(|_| stage.dice.below(256) as u8));
        for _ in 0..stage.dice.pick(&[1, 1, 1, 2]) {
            plan_story(&mut stage);
        }
        for side in [Side::Local, Side::Fire] {
            if stage.network.has_tcp && stage.dice.chance(80) {
                let pause = stage.dice.pause();
                stage.after(pause, Event::ConnectionDies(side));
            }
        }
        Self { stage, setting, start, shard, peers: setting.voices.each_ref().map(Peer::new) }
    }

    pub(crate) fn run(&mut self) {
        loop {
            let deadline = self.shard.next_deadline().map(|deadline| deadline - self.start.instant);
            let Some(next) = deadline.into_iter().chain(self.stage.next_time()).min() else { break };
            assert!(next < END_OF_TIME, "the gateway never comes to rest: {:?}", self.shard.tables());
            self.stage.now = next;
            if deadline == Some(next) {
                self.shard.handle_timeout(self.now());
            } else if let Some(event) = self.stage.next_event() {
                self.handle(event);
            }
            self.transmit();
        }
        assert_eq!(self.shard.tables(), Tables::default(), "the gateway's tables are not empty");
        self.stage.ledger.assert_all_answered();
        self.peers.iter().filter(|_| self.stage.ledger.is_strict).for_each(Peer::assert_all_ended);
    }

    fn now(&self) -> Now {
        Now { instant: self.start.instant + self.stage.now, date: self.start.date + self.stage.now }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Arrival(hop, octets) if hop.is_to_gateway => {
                let (path, message) = (self.path(hop.side, hop.transport), Message::parse(octets, &Limits::default()));
                self.shard.receive(self.now(), Incoming { origin: path.side.clone().into(), path, message });
            }
            Event::Arrival(hop, octets) => {
                self.peers[hop.side as usize].receive(&mut self.stage, hop.transport, octets)
            }
            Event::ConnectionRefused(path) => self.shard.path_failed(self.now(), &path, PathFault::Unreachable),
            Event::ConnectionDies(side) => {
                self.stage.network.is_dead[side as usize] = true;
                let unnoticed = Duration::from_secs(1) + self.stage.dice.pause();
                self.stage.after(unnoticed, Event::ConnectionReplaced(side));
            }
            Event::ConnectionReplaced(side) => {
                self.stage.network.is_dead[side as usize] = false;
                let (now, path) = (self.now(), self.path(side, Transport::Tcp));
                match self.stage.dice.chance(70) {
                    true => self.shard.path_stalled(now, &path),
                    false => self.shard.path_failed(now, &path, PathFault::Lost),
                }
            }
            Event::Task(side, task) => self.peers[side as usize].perform(&mut self.stage, task),
        }
    }

    fn transmit(&mut self) {
        while let Some((path, octets)) = self.shard.poll_transmit() {
            let side = if path.side == SideId::Local { Side::Local } else { Side::Fire };
            assert_eq!(path, self.path(side, path.transport), "a message went astray");
            if path.transport == Transport::Tcp && !self.stage.network.has_tcp {
                self.stage.after(Duration::from_millis(2), Event::ConnectionRefused(path));
            } else {
                self.stage.send(Hop { side, transport: path.transport, is_to_gateway: false }, octets);
            }
        }
    }

    fn path(&self, side: Side, transport: Transport) -> Path {
        let voice = &self.setting.voices[side as usize];
        let side = if side == Side::Local { SideId::Local } else { SideId::Partner(PartnerName::new("fire")) };
        Path { side, transport, local: voice.gateway, remote: voice.address, connection: None }
    }
}

/// Only one end closes a story, so the other's dialog ends by the gateway's doing or not at all.
fn plan_story(stage: &mut Stage) {
    let (dice, story) = (&mut stage.dice, stage.ledger.stories.len());
    let (caller, closer) = (dice.pick(&[Side::Local, Side::Fire]), dice.pick(&[Side::Local, Side::Fire]));
    let other = dice.pick(&[Method::SUBSCRIBE, Method::SUBSCRIBE, Method::MESSAGE, Method::PUBLISH]);
    let method = if dice.chance(70) { Method::INVITE } else { other };
    let closing = dice.pick(&[Closing::Properly, Closing::Properly, Closing::Forgetting, Closing::Neglecting]);
    let has_session_timer = closing == Closing::Neglecting || dice.chance(50);
    let (is_ending, answers, refreshed_until) = (false, 0, LIFETIME);
    stage.ledger.stories.push(Story { caller, method, has_session_timer, is_ending, answers, refreshed_until });
    stage.soon(caller, Task::Begin { story });
    stage.after(CLOSING_TIME, Event::Task(closer, Task::Close { story, closing }));
}

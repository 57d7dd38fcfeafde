//! The inbox under a made-up clock.

use mcptt_config::{PartnerName, Path};
use mcptt_sip::{Request, Transport};

use super::*;
use crate::libraries::LIBRARIES;

const MS: Duration = Duration::from_millis(1);
const GATEWAY: &str = "format = 1\nuri = 'sip:gw.example'\nkeys = 'keys.toml'\nborder.listen = ['udp://127.0.0.1:5061']\n\
    [local]\ndomains = ['example']\nlisten = ['udp://127.0.0.1:5060']\nallow_from = ['127.0.0.1']\n\
    next_hop = ['udp://127.0.0.1:5062']";

struct Bench {
    inbox: Inbox,
    config: Config,
    now: Instant,
}

impl Bench {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let keys = format!("format = 1\ntopology_secret = '{}'", "5a".repeat(32));
        std::fs::write(folder.path().join("keys.toml"), keys).unwrap();
        std::fs::write(folder.path().join("gateway.toml"), GATEWAY).unwrap();
        let config = Config::load(&folder.path().join("gateway.toml"), LIBRARIES).unwrap_or_else(|it| panic!("{it}")).0;
        Self { inbox: Inbox::default(), config, now: Instant::now() }
    }

    /// Says whether there was room.
    fn push(&mut self, side: &str, lane: Lane, method: Method, call: &str) -> bool {
        let mut request = Request::new(method, "sip:gw.example");
        request.headers.push("Call-ID", call);
        let (side, address) = (SideId::Partner(PartnerName::new(side)), ([127, 0, 0, 1], 5060).into());
        let path = Path { side, transport: Transport::Udp, local: address, remote: address, connection: None };
        let incoming = Incoming { origin: path.side.clone().into(), path, message: Ok(Message::Request(request)) };
        self.now += Duration::from_nanos(1);
        self.inbox.push(incoming, None, lane, self.now, &self.config).is_none()
    }

    /// Adds INVITEs whose Call-ID is their lane's name.
    fn fill(&mut self, side: &str, lane: Lane, count: usize) {
        (0..count).for_each(|_| assert!(self.push(side, lane, Method::INVITE, &format!("{lane:?}"))));
    }

    /// Takes a turn that lasts as long as `cost` says.
    fn turn(&mut self, cost: impl Fn(&Turn) -> Duration) -> Option<Turn> {
        let turn = self.inbox.next(self.now, &self.config)?;
        self.now += cost(&turn);
        self.inbox.charge(turn.account, cost(&turn), self.now);
        Some(turn)
    }

    fn turns(&mut self, count: usize) -> Vec<Turn> {
        (0..count).map_while(|_| self.turn(|_| MS)).collect()
    }
}

fn side(turn: &Turn) -> &str {
    turn.waiting.incoming.path.side.as_str()
}

fn call(turn: &Turn) -> &str {
    call_id(&turn.waiting.incoming)
}

fn count(turns: &[Turn], fits: impl Fn(&Turn) -> bool) -> usize {
    turns.iter().filter(|turn| fits(turn)).count()
}

#[test]
fn sides_share_time_and_not_turns() {
    for lane in [Lane::Normal, Lane::Claimed, Lane::Ongoing] {
        let mut bench = Bench::new();
        bench.fill("costly", lane, 1000);
        bench.fill("cheap", lane, 200);
        let cost = |turn: &Turn| if side(turn) == "costly" { 10 * MS } else { MS };
        let turns: Vec<_> = (0..110).filter_map(|_| bench.turn(cost)).collect();
        assert!((9..=11).contains(&count(&turns, |turn| side(turn) == "costly")), "{lane:?}");
    }
}

#[test]
fn an_idle_side_saves_up_no_time() {
    let mut bench = Bench::new();
    bench.fill("busy", Lane::Ongoing, 300);
    bench.turns(200);
    bench.fill("late", Lane::Ongoing, 100);
    assert!((9..=11).contains(&count(&bench.turns(20), |turn| side(turn) == "late")));
}

#[test]
fn normal_work_keeps_a_fifth_of_the_time() {
    let mut bench = Bench::new();
    bench.fill("fire", Lane::Claimed, 200);
    bench.fill("fire", Lane::Ongoing, 200);
    bench.fill("medic", Lane::Normal, 200);
    let turns = bench.turns(100);
    for (lane, share) in [("Normal", 19..=21), ("Claimed", 39..=41), ("Ongoing", 39..=41)] {
        assert!(share.contains(&count(&turns, |turn| call(turn) == lane)), "{lane}");
    }
}

#[test]
fn an_emergency_passes_its_own_sides_normal_work_and_another_sides_claims() {
    let mut bench = Bench::new();
    bench.fill("fire", Lane::Normal, 1000);
    bench.fill("liar", Lane::Claimed, 1000);
    bench.turns(50);
    bench.push("fire", Lane::Claimed, Method::INVITE, "emergency");
    assert!(bench.turns(3).iter().any(|turn| call(turn) == "emergency"));
}

#[test]
fn a_sides_waiting_claims_come_before_its_own_normal_work() {
    let mut bench = Bench::new();
    bench.fill("fire", Lane::Normal, 100);
    bench.fill("fire", Lane::Claimed, 100);
    bench.now += 2 * BACKLOG;
    assert_eq!(count(&bench.turns(100), |turn| call(turn) == "Claimed"), 100);

    bench.fill("fire", Lane::Claimed, 100);
    bench.now += bench.config.timeouts.shed_after;
    assert!(count(&bench.turns(50), |turn| call(turn) == "Normal") > 0, "what is late is still shed");
}

#[test]
fn only_new_work_is_shed_and_a_claim_never_unread() {
    for (lane, method, late) in [
        (Lane::Ongoing, Method::INVITE, Task::Serve),
        (Lane::Claimed, Method::INVITE, Task::LastLook),
        (Lane::Normal, Method::INVITE, Task::LastLook),
        (Lane::Normal, Method::MESSAGE, Task::LastLook),
        (Lane::Normal, Method::SUBSCRIBE, Task::Shed),
    ] {
        let mut bench = Bench::new();
        for (wait, task) in [(MS, Task::Serve), (bench.config.timeouts.shed_after + MS, late)] {
            bench.push("fire", lane, method, "a");
            bench.now += wait;
            assert_eq!(bench.turns(1)[0].task, task, "{lane:?} {method}");
        }
    }
}

#[test]
fn each_side_has_its_own_allowance_for_last_looks_and_claims_need_none() {
    let mut bench = Bench::new();
    bench.fill("fire", Lane::Normal, 1000);
    bench.now += bench.config.timeouts.shed_after + MS;
    let turns = bench.turns(500);
    assert_eq!(turns[0].task, Task::LastLook);
    assert!(count(&turns, |turn| turn.task == Task::Shed) > 400);

    bench.fill("fire", Lane::Claimed, 200);
    bench.fill("medic", Lane::Normal, 10);
    bench.now += bench.config.timeouts.shed_after + MS;
    let turns = bench.turns(1000);
    let is_looked_at = |turn: &Turn| turn.task == Task::LastLook && (call(turn) == "Claimed" || side(turn) == "medic");
    assert_eq!(count(&turns, is_looked_at), 210);
}

#[test]
fn a_false_claim_is_read_once_and_keeps_its_age() {
    let mut bench = Bench::new();
    bench.fill("fire", Lane::Claimed, 1);
    bench.now += bench.config.timeouts.shed_after;
    let Turn { waiting, task, account } = bench.turn(|_| MS).unwrap();
    assert_eq!(task, Task::Examine);
    assert!(bench.inbox.demote(account, waiting, &bench.config).is_none());
    assert_eq!(bench.turns(1)[0].task, Task::Shed);
}

#[test]
fn false_claims_that_come_faster_than_they_are_shed_do_not_grow_the_normal_lane_past_its_room() {
    let mut bench = Bench::new();
    bench.config.limits.receive_queue_bytes = 1 << 16;
    let room = (0..10_000).take_while(|_| bench.push("fire", Lane::Normal, Method::INVITE, "Claimed")).count();
    let cost = |turn: &Turn| if turn.task == Task::Examine { MS / 100 } else { MS };
    let (mut unplaced, mut most) = (0, 0);
    for _ in 0..10 * room {
        bench.fill("fire", Lane::Claimed, usize::from(!bench.inbox.sides[0].has(Lane::Claimed)));
        bench.now += BACKLOG;
        if let Some(Turn { waiting, task: Task::Examine, account }) = bench.turn(cost) {
            unplaced += usize::from(bench.inbox.demote(account, waiting, &bench.config).is_some());
        }
        most = most.max(bench.inbox.len());
    }
    assert!(most <= room + 1 && unplaced > room, "{most} waited in room for {room}, and {unplaced} were given back");
}

#[test]
fn a_full_lane_leaves_room_in_the_others() {
    let mut bench = Bench::new();
    bench.config.limits.receive_queue_bytes = 1 << 16;
    let taken = (0..10_000).take_while(|_| bench.push("fire", Lane::Normal, Method::SUBSCRIBE, "a")).count();
    assert!((1..10_000).contains(&taken));
    assert_eq!(bench.turns(1)[0].task, Task::Shed, "what is over the limit is shed without waiting");
    for (side, lane) in [("fire", Lane::Claimed), ("fire", Lane::Ongoing), ("medic", Lane::Normal)] {
        bench.fill(side, lane, 10);
    }
}

#[test]
fn a_cancel_stays_behind_its_invite() {
    for lane in [Lane::Normal, Lane::Claimed] {
        let mut bench = Bench::new();
        bench.fill("fire", lane, 10);
        bench.push("fire", lane, Method::INVITE, "given up");
        bench.push("fire", Lane::Ongoing, Method::CANCEL, "given up");
        assert_eq!(method(&bench.turns(12)[11].waiting.incoming), Some(Method::CANCEL));
    }
}

#[test]
fn a_large_message_keeps_its_place_in_its_call_and_holds_up_no_other() {
    let mut bench = Bench::new();
    bench.push("fire", Lane::Ongoing, Method::INFO, "a");
    bench.push("fire", Lane::Large, Method::NOTIFY, "a");
    bench.push("fire", Lane::Ongoing, Method::BYE, "a");
    bench.push("fire", Lane::Ongoing, Method::UPDATE, "b");
    let methods = |turns: &[Turn]| turns.iter().filter_map(|turn| method(&turn.waiting.incoming)).collect::<Vec<_>>();
    let turns = bench.turns(9);
    assert_eq!(methods(&turns), [Method::INFO, Method::NOTIFY, Method::UPDATE]);

    bench.inbox.large_done(turns[1].account, "a");
    let turns = bench.turns(9);
    assert_eq!(methods(&turns), [Method::BYE]);
    bench.inbox.large_done(turns[0].account, "a");
    assert!(bench.inbox.sides[0].large_calls.is_empty());
}

#[test]
fn the_loss_of_a_connection_waits_only_for_what_came_before_it() {
    let (mut bench, fire) = (Bench::new(), SideId::Partner(PartnerName::new("fire")));
    bench.fill("fire", Lane::Ongoing, 1);
    let closed = bench.now;
    bench.fill("fire", Lane::Ongoing, 1);
    assert!(bench.inbox.holds_answer(&fire, closed) && !bench.inbox.holds_answer(&SideId::Local, closed));
    bench.turns(1);
    assert!(!bench.inbox.holds_answer(&fire, closed));
}

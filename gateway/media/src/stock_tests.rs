//! Processes that come and go under one key and one SSRC, with clocks and stores that fail.

use std::collections::HashSet;

use mcptt_store::{Cluster, Secrets, Server, Store};

use super::*;

const DAY: u64 = 86_400 * RATE;
const TODAY: u64 = 400 * DAY;

/// What a store has. A copy is a backup.
#[derive(Clone, Copy, Default)]
struct Disk {
    counted: u64,
    mark: u64,
    blocks: u64,
    first: Option<u64>,
}

struct Process {
    stock: Stock,
    clock: Clock,
    cursor: Cursor,
}

fn key() -> SrtcpKey {
    SrtcpKey::from_master(KeyId::new(0x3000_0001), &[1; 16], &[2; 12])
}

/// The store is never started, and so opens no connection.
fn lane_of(node: &str) -> Option<Lane> {
    let settings = Cluster::new(Server::Url("redis://127.0.0.1:1".into()), node);
    Store::cluster(settings, Secrets::new(&[1; 32], &[])).unwrap().lane()
}

impl Process {
    fn start(now: u64) -> Self {
        let mut lane = lane_of("0").unwrap();
        lane.count = 1;
        Self::in_lane(now, Some(lane))
    }

    fn in_lane(now: u64, lane: Option<Lane>) -> Self {
        let clock = Clock { born: now, now };
        Self { stock: Stock::new(&key(), lane, clock), clock, cursor: Cursor::default() }
    }

    fn after(mut self, positions: u64) -> Self {
        self.clock.now += positions;
        self
    }

    fn resuming(self, cursor: Cursor) -> Self {
        Self { cursor: resumed(cursor, self.clock), ..self }
    }

    fn sync(&mut self, disk: &mut Disk) {
        if !self.stock.is_read() {
            let first = *disk.first.get_or_insert(self.clock.now.max(disk.mark));
            self.stock.read(Saved { counted: disk.counted, mark: disk.mark, first }, self.clock);
        }
        if let Some(wanted) = self.stock.wanted() {
            disk.mark = disk.mark.max(wanted);
            self.stock.marked(wanted);
        }
        if let Some((size, start)) = self.stock.wanted_block() {
            disk.blocks = disk.blocks.max(start) + size;
            self.stock.add_block(disk.blocks - size..disk.blocks);
        }
    }

    /// The numbers of those packets that get one.
    fn send(&mut self, packets: usize, mut disk: Option<&mut Disk>, is_urgent: bool) -> Vec<u64> {
        let draw = |_| {
            while !self.stock.plan(7, &self.cursor, self.clock, self.stock.lane)
                && let Some(disk) = &mut disk
            {
                self.sync(disk);
            }
            self.stock.draw(7, &mut self.cursor, self.clock, is_urgent).map(u64::from)
        };
        (0..packets).filter_map(draw).collect()
    }
}

#[track_caller]
fn assert_distinct(numbers: &[u64], count: usize) {
    assert_eq!((numbers.len(), numbers.iter().collect::<HashSet<_>>().len()), (count, count));
}

#[track_caller]
fn assert_rising(numbers: &[u64], count: usize) {
    assert_eq!(numbers.len(), count);
    assert!(numbers.is_sorted_by(|a, b| a < b));
}

#[test]
fn the_first_number_of_a_known_time_never_changes() {
    let time = SystemTime::UNIX_EPOCH + Duration::from_secs(1_798_761_600);
    let clock = Clock::at(time + Duration::from_secs(1), Duration::from_secs(1));
    assert_eq!(Process::start(clock.born).after(clock.now - clock.born).send(1, None, false), [520_723_458]);
}

#[test]
fn a_hundred_thousand_starts_spend_nothing() {
    let (mut disk, lane) = (Disk::default(), lane_of("1"));
    (0..100_000_u64).for_each(|start| Process::in_lane(TODAY + start / 100, lane).sync(&mut disk));
    assert_eq!((disk.mark, disk.blocks), (TODAY + 1000, 0));
}

#[test]
fn the_clock_alone_keeps_processes_apart_and_holds_normal_calls_to_its_rate() {
    let run = |start: u64| Process::start(TODAY + 10 * start).after(10).send(20, None, false);
    assert_rising(&(0..100).flat_map(run).collect::<Vec<_>>(), 500);
}

#[test]
fn a_backup_that_is_restored_again_and_again_repeats_nothing() {
    let mut backup = Disk::default();
    let mut numbers = Process::start(TODAY).send(50, Some(&mut backup), false);
    for start in 1..100 {
        numbers.extend(Process::start(TODAY + 300 * start).send(50, Some(&mut backup.clone()), false));
    }
    assert_rising(&numbers, 5000);
}

#[test]
fn the_store_alone_keeps_processes_apart_whatever_the_clock_does() {
    let (mut disk, mut numbers) = (Disk::default(), Vec::new());
    for start in [TODAY, TODAY, TODAY - DAY, 0, 0, TODAY + DAY, TODAY] {
        let mut process = Process::start(start).after(100);
        numbers.extend(process.send(500, Some(&mut disk), false));
        process.clock = Clock { born: 0, now: 1 };
        numbers.extend(process.send(500, Some(&mut disk), false));
    }
    assert_distinct(&numbers, 7000);
}

#[test]
fn a_start_without_the_store_repeats_nothing_of_an_ssrc_that_ran_ahead() {
    let mut numbers = Process::start(TODAY).send(10_000, Some(&mut Disk::default()), false);
    numbers.extend(Process::start(TODAY + 1).after(20_000).send(10_000, None, false));
    assert_distinct(&numbers, 20_000);
}

#[test]
fn nodes_that_run_ahead_share_the_blocks_and_waste_few() {
    let (mut disk, mut numbers) = (Disk::default(), Vec::new());
    let mut nodes = [lane_of("1"), lane_of("2"), None].map(|lane| Process::in_lane(TODAY, lane));
    for _ in 0..100 {
        nodes.iter_mut().for_each(|node| numbers.extend(node.send(1000, Some(&mut disk), false)));
    }
    assert_distinct(&numbers, 300_000);
    assert!(disk.blocks - TODAY < 1_000_000);
}

#[test]
fn with_neither_guard_only_urgent_calls_go_on_and_from_a_random_place() {
    let run = |_| {
        let mut process = Process::start(0);
        assert_eq!(process.send(1, None, false).len(), 0);
        let mut numbers = process.send(100, None, true);
        numbers.extend(Process::start(TODAY).resuming(process.cursor).send(100, Some(&mut Disk::default()), false));
        assert_rising(&numbers, 200);
        assert!(numbers[0] >= SPARE);
        numbers[0]
    };
    assert!((0..3).map(run).collect::<HashSet<_>>().len() > 1);
}

#[test]
fn sixteen_nodes_without_a_store_share_no_number() {
    let run = |node: u8| Process::in_lane(TODAY, lane_of(&format!("gw-{node}"))).after(320).send(20, None, false);
    assert_eq!((1..=16).flat_map(run).collect::<HashSet<_>>().len(), 160);
}

#[test]
fn a_stream_goes_on_higher_at_an_older_node_and_over_the_end_of_a_lap() {
    let mut disk = Disk::default();
    let mut older = Process::in_lane(LAP - 9 * DAY, lane_of("1"));
    older.sync(&mut disk);
    let mut first = Process::in_lane(LAP - DAY, lane_of("2")).after(DAY / 2);
    let mut numbers = first.send(1, Some(&mut disk), false);
    let saved = first.cursor;
    numbers.extend(first.send(99, Some(&mut disk), false));
    let mut second = older.after(9 * DAY - DAY / 2).resuming(saved);
    numbers.extend(second.send(100, Some(&mut disk), false));
    numbers.extend(Process::start(LAP + DAY).resuming(second.cursor).send(100, Some(&mut disk), false));
    assert_rising(&numbers, 300);
}

#[test]
fn what_was_counted_in_blocks_is_passed_over() {
    for (counted, least) in [(1 << 27, BASE + TODAY), (SPARE - DAY, SPARE - DAY), (SPARE + DAY, SPARE + DAY)] {
        let numbers = Process::start(TODAY).send(100, Some(&mut Disk { counted, ..Disk::default() }), true);
        assert_rising(&numbers, 100);
        assert!(numbers[0] >= least);
        let cursor = Cursor { key: key().fingerprint(), end: counted };
        assert!(Process::start(TODAY).resuming(cursor).send(1, Some(&mut Disk::default()), true)[0] >= least);
    }
}

#[test]
fn a_key_makes_no_second_lap_and_a_clock_that_leapt_does_not_spend_it() {
    let mut disk = Disk::default();
    let mut numbers = Process::start(TODAY).send(1, Some(&mut disk), false);
    let mut late = Process::start(TODAY + LAP);
    assert_eq!(late.send(1, Some(&mut disk), false).len(), 0);
    assert!(late.send(1, Some(&mut disk), true)[0] >= SPARE);
    numbers.extend(Process::start(TODAY + DAY).send(1, Some(&mut disk), false));
    assert_eq!(numbers, [BASE + TODAY + 1, BASE + TODAY + DAY + 1]);
}

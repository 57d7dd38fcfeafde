//! Nodes whose Redis fails.

use std::collections::HashMap;

use mcptt_store::{Claim, Event, KeyChanges, Record, RecordId, Server, Standing, Store};

use crate::redis_server::{Redis, is_well, settings};
use crate::support::{COUNTER, User, record, records, secrets, until};

#[test]
#[ignore = "needs redis-server"]
fn a_node_starts_while_redis_is_down_and_gets_its_records_later() {
    let mut redis = Redis::start();
    redis.node("a").save(&records(2));
    redis.ask::<()>("SAVE");
    redis.process = None;
    let a = User::start(redis.store("a"));
    assert_eq!((a.store.standing(), a.claim(0), a.loaded.len()), (Standing::Alone, Claim::Unavailable, 0));
    assert!(a.store.reserve(COUNTER, 1, 0).is_err() && !a.store.health().is_saving);
    a.store.save(record(2, "a dialog"));

    let redis = redis.run();
    until(|| is_well(&a) && a.adopted() == records(2));
    assert_eq!(redis.ask::<u64>("HLEN mcptt:records"), 3);
}

#[test]
#[ignore = "needs redis-server"]
fn after_redis_hangs_only_the_dead_lose_their_records() {
    let redis = Redis::start();
    let [a, b, dead] = ["a", "b", "dead"].map(|name| redis.node(name));
    a.save(&records(1));
    b.save(&[record(1, "b's")]);
    dead.save(&[record(2, "an orphan")]);
    redis.signal("STOP");
    assert_eq!(a.claim(1000), Claim::Unavailable);
    drop(dead);
    until(|| [&a, &b].iter().all(|user| user.store.standing() == Standing::Alone));
    // This waits for longer than the leases last.
    assert!(a.store.keys().is_err());

    redis.signal("CONT");
    [&a, &b].iter().for_each(|user| user.hears(Event::SaveAll));
    until(|| !a.adopted().is_empty() || !b.adopted().is_empty());
    assert_eq!([a.adopted(), b.adopted()].concat(), [record(2, "an orphan")]);
}

#[test]
#[ignore = "needs redis-server"]
fn an_emptied_redis_is_filled_again_and_its_counters_do_not_repeat() {
    let redis = Redis::start();
    let [a, b] = ["a", "b"].map(|name| redis.node(name));
    a.save(&records(2));
    assert_eq!([&a, &b].map(|user| user.store.reserve(COUNTER, 10, 0)), [Ok(0..10), Ok(10..20)]);
    redis.ask::<()>("FLUSHALL");
    until(|| a.store.reserve(COUNTER, 1, 0).inspect(|numbers| assert!(numbers.start >= 20)).is_ok());
    a.hears(Event::KeysChanged(KeyChanges::Emptied));
    a.hears(Event::SaveAll);
    a.save(&records(2));
    assert_eq!(b.claim(1), Claim::Taken(record(1, "a dialog")));
}

#[test]
#[ignore = "needs redis-server"]
fn a_redis_that_went_back_in_time_is_put_right() {
    let mut redis = Redis::start();
    let [a, b] = ["a", "b"].map(|name| redis.node(name));
    a.save(&records(3));
    redis.ask::<()>("SAVE");
    a.store.forget(RecordId(0));
    a.save(&[]);
    assert!(matches!(b.claim(1), Claim::Taken(_)));
    a.hears(Event::Lost(vec![RecordId(1)]));
    redis.process = None;

    let redis = redis.run();
    b.hears(Event::SaveAll);
    b.save(&[record(1, "b's")]);
    until(|| redis.ask::<Vec<u64>>("SMEMBERS mcptt:owned:a") == [2]);
    assert_eq!([b.claim(0), b.claim(1)], [Claim::Unknown, Claim::Taken(record(1, "b's"))]);
}

#[test]
#[ignore = "needs redis-server"]
fn a_full_redis_keeps_the_lease_and_still_forgets() {
    let redis = Redis::start();
    let a = redis.node("a");
    a.save(&records(2));
    redis.ask::<()>("CONFIG SET maxmemory 1");
    a.store.save(Record { octets: vec![0; 1000], ..record(2, "") });
    until(|| a.store.health().problem.is_some_and(|problem| problem.contains("full")));
    a.store.forget(RecordId(0));
    until(|| redis.ask::<Vec<u64>>("HKEYS mcptt:records") == [1]);
    let lease = redis.ask::<u64>("ZSCORE mcptt:leases a");
    until(|| redis.ask::<u64>("ZSCORE mcptt:leases a") > lease && a.store.standing() == Standing::Held);
    assert_eq!((a.claim(1), a.store.reserve(COUNTER, 1, 0)), (Claim::Unavailable, Ok(0..1)));

    redis.ask::<()>("CONFIG SET maxmemory 0");
    a.hears(Event::SaveAll);
    until(|| is_well(&a) && redis.ask::<u64>("HLEN mcptt:records") == 2);
}

fn fail_over(cause: impl FnOnce(&mut Redis, &Redis)) {
    let mut master = Redis::prepare("redis-server", "repl-diskless-sync-delay 0").run();
    let replica = Redis::prepare("redis-server", &format!("replicaof 127.0.0.1 {}", master.port)).run();
    until(|| master.ask::<String>("INFO replication").contains("state=online"));
    let watch = format!("sentinel monitor m 127.0.0.1 {} 1\nsentinel down-after-milliseconds m 1500", master.port);
    let sentinel = Redis::prepare("redis-sentinel", &watch).run();
    let replicas = || sentinel.ask::<Vec<HashMap<String, String>>>("SENTINEL REPLICAS m");
    until(|| replicas().iter().any(|replica| replica["master-link-status"] == "ok" && replica["flags"] == "slave"));
    let absent = Redis::prepare("redis-sentinel", "");
    let server = Server::Sentinel { sentinels: vec![absent.url(), sentinel.url()], master: "m".into(), password: None };
    let store = |name| Store::cluster(settings(server.clone(), name), secrets()).expect("the settings are good");
    let [a, b] = ["a", "b"].map(store).map(User::start);
    a.save(&records(100));

    let mut next = 0;
    let mut reserve = |user: &User| {
        let Ok(numbers) = user.store.reserve(COUNTER, 10, 0) else { return false };
        assert!(numbers.start >= next, "{numbers:?} after {next}");
        next = numbers.end;
        true
    };
    until(|| reserve(&a));
    cause(&mut master, &sentinel);
    let has_moved = || replica.ask::<String>("CLIENT LIST").matches("cmd=evalsha").count() >= 2;
    until(|| reserve(&a) & reserve(&b) && has_moved());
    a.hears(Event::SaveAll);
    until(|| is_well(&a) && is_well(&b));
    a.save(&records(101));
    assert_eq!(replica.ask::<u64>("SCARD mcptt:owned:a"), 101);
    assert_eq!(b.adopted(), []);
    drop(a);
    until(|| b.adopted() == records(101));
}

#[test]
#[ignore = "needs redis-server"]
fn the_death_of_the_master_loses_no_record_and_repeats_no_number() {
    fail_over(|master, _| master.process = None);
}

#[test]
#[ignore = "needs redis-server"]
fn a_planned_failover_loses_no_record_and_repeats_no_number() {
    fail_over(|_, sentinel| sentinel.ask("SENTINEL FAILOVER m"));
}

#[test]
#[ignore = "needs redis-server"]
fn a_master_that_has_become_a_replica_is_left_and_named_as_one() {
    for serves_stale_data in ["yes", "no"] {
        let (redis, absent) = (Redis::start(), Redis::prepare("redis-server", ""));
        let a = redis.node("a");
        until(|| a.store.reserve(COUNTER, 1, 0).is_ok());
        redis.ask::<()>(&format!("CONFIG SET replica-serve-stale-data {serves_stale_data}"));
        redis.ask::<()>(&format!("REPLICAOF 127.0.0.1 {}", absent.port));
        until(|| a.store.reserve(COUNTER, 1, 0).is_err_and(|error| error.to_string().contains("not the master")));
        redis.ask::<()>("REPLICAOF NO ONE");
        until(|| is_well(&a) && a.store.reserve(COUNTER, 1, 0).is_ok());
    }
}

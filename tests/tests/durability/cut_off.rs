//! Two nodes and a Redis that works, and trouble on the way between one of them and it.

use std::collections::HashSet;

use mcptt_sim::Priority;
use mcptt_sim::body::Info;
use mcptt_sip::Method;
use mcptt_tests::keys::{FIRE_SPK, LOCAL_SPK};
use mcptt_tests::names::{ALICE, FIRE_GROUP, FIRE_GROUPS, INSIDE_PF};
use mcptt_tests::{Call, Result, Rig, Signal};

use crate::crowd::Crowd;
use crate::node::{durable, until};
use crate::party::{marked_message, media_end};
use crate::redis::{Cluster, Redis};
use crate::way::{Fault, Way};

const DEAD: [Fault; 3] = [Fault::Reset, Fault::Forgotten, Fault::Deaf];

/// Only `a` goes by the way.
async fn start(redis: &Redis, settings: &str) -> (Cluster, Way) {
    let way = Way::to(redis).await;
    let own = format!("redis = '{}'\n{settings}", way.url);
    let direct = format!("redis://127.0.0.1:{}", redis.port);
    (Cluster::start_with(durable(), &own, |text| text.replace(&way.url, &direct)).await, way)
}

/// Waits until `b` has had every chance to adopt: its own lease has moved on by three leases of a second.
async fn leases_pass(redis: &Redis) {
    let since: u64 = redis.ask("ZSCORE mcptt:leases b").await.parse().expect("a time");
    redis.says("ZSCORE mcptt:leases b", |end| end.parse().is_ok_and(|end: u64| end > since + 3000)).await;
}

/// Places an emergency call whose callee asks for a fixed SSRC, and gives the indexes of a burst of floor control.
async fn emergency(rig: &Rig) -> Result<Vec<u32>> {
    let (inside, fire) = (media_end(&rig.local, LOCAL_SPK)?, media_end(&rig.fire, FIRE_SPK)?.with_floor_ssrc(7));
    let invite = rig.local.mcptt_request(Method::INVITE, INSIDE_PF, FIRE_GROUPS).part(inside.media().offer());
    let invite = invite.part(Info::group_call(ALICE, FIRE_GROUP).priority(Priority::Emergency));
    let call = Call::place_with(&rig.local, invite, &rig.fire, |mut ok| {
        ok.parts = vec![fire.media().offer()];
        ok
    })
    .await?;
    fire.connect(&call.invite.opened.sdp().expect("an offer"));
    inside.connect(&call.answer.opened.sdp().expect("an answer"));
    for _ in 0..20 {
        inside.send_floor(&[marked_message()])?;
        fire.next_floor().await?;
    }
    call.hang_up().await?;
    Ok(fire.nonces_seen().iter().map(|nonce| nonce.index).collect())
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_node_that_is_cut_off_alone_keeps_its_calls_until_a_request_reaches_another() -> Result {
    let redis = Redis::server("").await;
    let (cluster, way) = start(&redis, "lease_ms = 1000").await;
    let crowd = Crowd::gather(&cluster.rig, 2, 1).await;
    for fault in DEAD {
        way.cut(fault);
        cluster.a.reads("state_unprotected", 1).await;
        leases_pass(&redis).await;
        tokio::join!(cluster.a.holds(2, 1), cluster.b.holds(0, 0));
        crowd.carries_on(3).await;
    }
    assert!(crowd.everybody().iter().all(|party| party.state().offers == 0));
    cluster.second.wait_for_line(0, "lives but is not heard by Redis").await;

    // `a` lets go of what `b` claims, although it does not reach Redis.
    cluster.turn_to_b();
    crowd.carries_on(3).await;
    tokio::join!(cluster.a.holds(0, 0), cluster.a.reads("media_ports_used", 0), cluster.b.holds(2, 1));
    way.spoil(Fault::Reset);
    cluster.a.saved().await;
    assert_eq!(redis.ask("SCARD mcptt:owned:b").await, "3");
    crowd.disperse(cluster.b).await;
    Ok(())
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_node_that_stops_answering_while_it_is_cut_off_loses_its_calls_and_is_told() {
    let redis = Redis::server("").await;
    let (cluster, way) = start(&redis, "lease_ms = 1000\ncontact = '{inside}.1:{port8}'").await;
    let crowd = Crowd::gather(&cluster.rig, 1, 1).await;
    cluster.rig.gateway.wait_for_line(0, &cluster.rig.site.network.fill("{inside}.1:{port8}")).await;
    way.cut(Fault::Forgotten);
    cluster.second.wait_for_line(0, "lives but is not heard by Redis").await;
    cluster.rig.gateway.signal(Signal::STOP);
    cluster.turn_to_b();
    cluster.b.holds(1, 1).await;
    crowd.is_anchored_anew(1).await;
    cluster.rig.gateway.signal(Signal::CONT);
    cluster.a.holds(0, 0).await;
    crowd.carries_on(2).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn emergencies_cross_at_both_nodes_and_repeat_no_nonce_however_redis_is_away() -> Result {
    let mut redis = Redis::server("").await;
    let (mut cluster, way) = start(&redis, "").await;
    let mut indexes = Vec::new();
    for round in 0..4 {
        match round {
            0 => {}
            1 => way.cut(Fault::Deaf),
            2 => redis.kill(),
            _ => drop(tokio::join!(cluster.rig.gateway.restart(), cluster.second.restart())),
        }
        for turn in [Cluster::turn_to_a, Cluster::turn_to_b] {
            turn(&cluster);
            indexes.extend(emergency(&cluster.rig).await?);
        }
    }
    assert_eq!(indexes.iter().collect::<HashSet<_>>().len(), 4 * 2 * 20, "{indexes:?}");
    Ok(())
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_dead_connection_to_redis_is_replaced_and_nothing_that_waited_on_it_fails() -> Result {
    let redis = Redis::server("").await;
    let (cluster, way) = start(&redis, "lease_ms = 600000").await;
    let crowd = Crowd::gather(&cluster.rig, 1, 0).await;
    for fault in DEAD {
        cluster.turn_to_b();
        crowd.carries_on(1).await;
        tokio::join!(cluster.a.holds(0, 0), cluster.b.saved());
        cluster.turn_to_a();
        let before = way.connections();
        way.spoil(fault);
        // The first needs the heartbeat's connection, and the second the one that has been idle.
        crowd.callers()[0].ask().await?;
        cluster.a.add_csk().await;
        assert!(way.connections() >= before + 2, "{fault:?}");
        crowd.carries_on(1).await;
        tokio::join!(cluster.a.saved(), cluster.b.holds(0, 0));
    }
    Ok(())
}

/// `way` leads from `a` to Redis or to its only sentinel.
async fn keeps_slow_connections(cluster: &Cluster, way: &Way) {
    cluster.a.add_csk().await;
    let before = way.connections();
    way.cut(Fault::Slow);
    until("slow answers have come", async || way.slow_answers() >= 4).await;
    cluster.a.withdraw_csk().await;
    assert_eq!((way.connections(), cluster.a.metric("state_unprotected").await), (before, 0));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_slow_connection_to_redis_is_kept() {
    let redis = Redis::server("").await;
    let (cluster, way) = start(&redis, "lease_ms = 5000").await;
    keeps_slow_connections(&cluster, &way).await;
}

#[tokio::test]
#[ignore = "needs redis-server and redis-sentinel"]
async fn a_dead_connection_to_a_sentinel_is_replaced_and_a_slow_one_is_kept() {
    let master = Redis::server("").await;
    let sentinel = Redis::start("redis-sentinel", &format!("sentinel monitor m 127.0.0.1 {} 1", master.port)).await;
    let way = Way::to(&sentinel).await;
    let (own, direct) =
        (format!("sentinels = ['{}']\nmaster = 'm'", way.url), format!("redis://127.0.0.1:{}", sentinel.port));
    let cluster = Cluster::start_with(durable(), &own, |text| text.replace(&way.url, &direct)).await;
    for fault in DEAD {
        let before = way.connections();
        way.spoil(fault);
        until("it is replaced", async || way.connections() > before).await;
        // A sentinel has to confirm this.
        cluster.a.add_csk().await;
    }
    keeps_slow_connections(&cluster, &way).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn two_names_that_end_in_one_number_get_different_lanes() -> Result {
    let redis = Redis::server("").await;
    // The lane of the name `a` is 1.
    let cluster = Cluster::start(durable(), &redis.setting()).await;
    let Cluster { rig, mut second, .. } = cluster;
    rig.site.edit("b.toml", |file| file["cluster"]["node"] = "gw-17".into());
    second.restart().await;
    second.wait_for_line(0, "another node has the lane").await;
    assert_eq!(redis.ask("HMGET mcptt:lanes 1 2 3").await, "a\nb\ngw-17");
    Ok(())
}

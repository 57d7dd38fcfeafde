//! A server that sends 100, and then nothing.

use mcptt_sip::{Method, Status};
use mcptt_tests::{Result, Rig, offer};

use crate::support::*;

const TRYING: Manner = Manner(Some(Status::OK), Some(Status::TRYING));

async fn behind(first: Manner, timers: &str) -> Result<(Rig, Server)> {
    let rig = Rig::builder().config("timers.t1_ms = 100").start().await;
    let server = Server::start(&rig, 7, first).await?;
    reload(&rig, &[&hops("udp", &[server.address, rig.fire.address()]), timers]).await;
    Ok((rig, server))
}

#[tokio::test]
async fn a_call_leaves_a_server_that_dies_after_its_100_with_or_without_probes() -> Result {
    for probes in [0, 3600] {
        let (rig, dying) =
            behind(TRYING, &format!("timers = {{ failover_ms = 400, hop_probe_seconds = {probes} }}")).await?;
        let mut calling = rig.local.send(rig.invite_out())?;
        dying.wait_for(Method::INVITE, 1).await?;
        dying.set(DEAD);
        let _callee = rig.fire.expect(Method::INVITE).await?.accept(vec![offer()])?;
        calling.established().await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_call_stays_with_a_server_that_is_slow_after_its_100() -> Result {
    let (rig, slow) = behind(TRYING, "timers = { failover_ms = 400, hop_probe_seconds = 3600 }").await?;
    let mut calling = rig.local.send(rig.invite_out())?;
    let invite = slow.wait_for(Method::INVITE, 1).await?;
    // Each look brings a probe, and a dead server would have lost the call by the fourth.
    slow.wait_for(Method::OPTIONS, 7).await?;
    slow.reply(&invite, Status::BUSY_HERE).await?;
    calling.expect(Status::BUSY_HERE).await?;
    assert!(!has_received(&rig.fire, Method::INVITE));
    Ok(())
}

#[tokio::test]
async fn a_server_that_restarts_after_its_100_gets_the_invite_again() -> Result {
    let (rig, server) = behind(TRYING, "timers = { failover_ms = 400, hop_probe_seconds = 3600 }").await?;
    let mut calling = rig.local.send(rig.invite_out())?;
    server.wait_for(Method::OPTIONS, 2).await?;
    server.set(BUSY);
    calling.expect(Status::BUSY_HERE).await?;
    Ok(())
}

#[tokio::test]
async fn with_no_other_hop_the_caller_gets_504_and_does_not_wait_for_timer_c() -> Result {
    let (rig, dying) = behind(TRYING, "timers.failover_ms = 100").await?;
    reload(&rig, &[&hops("udp", &[dying.address])]).await;
    let mut calling = rig.local.send(rig.invite_out())?;
    dying.wait_for(Method::INVITE, 1).await?;
    dying.set(DEAD);
    calling.expect(Status::SERVER_TIMEOUT).await?;
    rig.finish().await;
    Ok(())
}

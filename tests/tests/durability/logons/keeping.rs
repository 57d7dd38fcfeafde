//! How long a learnt key lasts, and where.

use mcptt_sip::Status;
use mcptt_tests::Result;

use super::client::*;
use crate::node::{Admin, until};
use crate::redis::{Cluster, Redis};

#[tokio::test]
async fn a_key_goes_with_its_registration_but_not_from_under_a_call() -> Result {
    let mut rig = with_kms().start().await;
    let (radio, phone) = (Device::new(ERIN, "radio", 10), Device::new(ERIN, "phone", 11));
    radio.log_on(&rig).await?;
    phone.log_on(&rig).await?;
    rig.gateway.restart().await;
    let mut call = radio.call(&rig).await?;
    radio.refresh(&rig, 0).await?;
    assert!(!radio.crosses(&rig).await && phone.crosses(&rig).await);
    assert!(!Admin::of(&rig).fetch("GET", "/api/v1/csks", None).await.1.contains("2000000a"));
    talks(&mut call).await?;
    Admin::of(&rig).saved().await;
    rig.gateway.restart().await;
    assert!(!radio.crosses(&rig).await);
    talks(&mut call).await?;
    call.hang_up().await?;

    radio.log_on(&rig).await?;
    assert!(radio.crosses(&rig).await, "the same upload brings its key back");
    phone.refresh(&rig, 1).await?;
    until("the registration has run out", async || !phone.crosses(&rig).await).await;
    assert!(radio.crosses(&rig).await);
    Ok(())
}

#[tokio::test]
async fn a_register_that_only_asks_or_drops_an_old_contact_ends_no_key() -> Result {
    let rig = with_kms().start().await;
    let erin = Device::new(ERIN, "radio", 10);
    erin.log_on(&rig).await?;
    for (seconds, instead) in [(0, "Subject: "), (3600, "Contact: <sip:u@old.example>;expires=0, ")] {
        let mut register = erin.register(&rig.local, seconds, b"");
        register.message.body = str::from_utf8(&register.message.body)?.replace("Contact: ", instead).into();
        rig.local.send(register)?.expect(Status::OK).await?;
        assert!(erin.crosses(&rig).await, "{instead}");
    }
    erin.refresh(&rig, 0).await?;
    assert!(!erin.crosses(&rig).await);
    Ok(())
}

#[tokio::test]
async fn an_older_upload_displaces_no_newer_one() -> Result {
    let rig = with_kms().start().await;
    let older = |contact, id| Device::made(&KMS, ERIN, contact, id, |upload| upload.time -= 60);
    let (old, new) = (older("radio", 10), Device::new(ERIN, "radio", 11));
    old.log_on(&rig).await?;
    new.log_on(&rig).await?;
    for replayed in [old, older("phone", 11)] {
        assert_eq!(replayed.try_log_on(&rig).await?.warning(), Some(136));
        assert!(!replayed.crosses(&rig).await && new.crosses(&rig).await);
    }
    Ok(())
}

#[tokio::test]
async fn a_key_that_is_withdrawn_stays_so() -> Result {
    let mut rig = with_kms().start().await;
    let erin = Device::new(ERIN, "radio", 10);
    erin.log_on(&rig).await?;
    assert_eq!(Admin::of(&rig).fetch("DELETE", "/api/v1/csks/2000000a", None).await.0, 204);
    for _ in 0..2 {
        assert_eq!(erin.try_log_on(&rig).await?.warning(), Some(136));
        assert!(!erin.crosses(&rig).await);
        erin.refresh(&rig, 0).await?;
        rig.gateway.restart().await;
    }
    Device::new(ERIN, "radio", 11).log_on(&rig).await
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_key_that_is_learnt_at_one_node_holds_at_the_other() -> Result {
    let redis = Redis::server("").await;
    let mut cluster = Cluster::start(with_kms(), &redis.setting()).await;
    let (radio, phone) = (Device::new(ERIN, "radio", 10), Device::new(ERIN, "phone", 11));
    radio.log_on(&cluster.rig).await?;
    cluster.turn_to_b();
    phone.log_on(&cluster.rig).await?;
    until("the key is at b", async || radio.crosses(&cluster.rig).await).await;
    cluster.second.restart().await;
    assert!(radio.crosses(&cluster.rig).await && phone.crosses(&cluster.rig).await);
    radio.refresh(&cluster.rig, 0).await?;
    cluster.turn_to_a();
    until("the key has gone from a", async || !radio.crosses(&cluster.rig).await).await;
    assert!(phone.crosses(&cluster.rig).await);
    Ok(())
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn without_redis_a_client_can_still_log_on_and_call() -> Result {
    let mut redis = Redis::server("").await;
    let mut cluster = Cluster::start(with_kms(), &redis.setting()).await;
    let (erin, fred) = (Device::new(ERIN, "radio", 10), Device::new(FRED, "radio", 11));
    fred.log_on(&cluster.rig).await?;
    redis.kill();
    let reply = erin.try_log_on(&cluster.rig).await?;
    assert!(reply.status() == Status::SERVER_INTERNAL_ERROR && reply.response.headers.get("Retry-After").is_some());
    assert!(erin.crosses(&cluster.rig).await);
    // It comes back empty.
    redis.run().await;
    cluster.turn_to_b();
    until("the key is at b", async || erin.crosses(&cluster.rig).await).await;
    cluster.second.restart().await;
    until("the other is saved again", async || fred.crosses(&cluster.rig).await).await;
    Ok(())
}

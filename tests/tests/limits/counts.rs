//! The limits on what one partner may have open.

use std::time::Instant;

use mcptt_sim::Draft;
use mcptt_sim::Priority::{Emergency, ImminentPeril, Normal};
use mcptt_sim::body::Info;
use mcptt_sip::header::{EVENT, EXPIRES, SUBSCRIPTION_STATE};
use mcptt_sip::mime::Entity;
use mcptt_sip::{Method, Request, Status};
use mcptt_tests::names::*;
use mcptt_tests::{Call, Result, Rig, offer};

use crate::raw::*;
use crate::requests::*;

async fn assert_over(rig: &Rig, request: Draft<Request>, limit: &str) -> Result {
    let (mut sent, began) = (rig.fire.send(request)?, Instant::now());
    let refusal = sent.final_response().await?.response;
    println!("{:?}: {}", began.elapsed(), refusal.reason);
    assert_try_later(&refusal, &format!("Over the limit of {limit}"));
    Ok(())
}

/// The fire service's emergencies cross, and so does the other partner's normal call.
async fn assert_the_rest_crosses(rig: &Rig) -> Result {
    for priority in [Emergency, ImminentPeril] {
        call_in(rig, priority).await?.hang_up().await?;
    }
    assert_eq!(fate_in(rig, message(rig).part(alert())).await?, Fate::Crossed);
    Ok(Call::place(&rig.local, invite_medic(rig), &rig.medic).await?.hang_up().await?)
}

/// A normal request that counts once.
fn small(rig: &Rig) -> Draft<Request> {
    message(rig).part(Info::to_group(BOB, POLICE_GROUP))
}

#[tokio::test]
async fn at_the_limit_of_transactions_emergencies_and_dialogs_go_on() -> Result {
    let rig = over_tcp().config("limits.transactions = 4").start().await;
    let (mut standing, mut open) = (call_in(&rig, Normal).await?, Vec::new());
    for _ in 0..4 {
        open.push((rig.fire.send(small(&rig))?, rig.local.expect(Method::MESSAGE).await?));
    }
    assert_over(&rig, rig.invite_in(), "transactions").await?;
    assert_the_rest_crosses(&rig).await?;
    let upgrade = change(&mut standing, Normal, Emergency);
    exchange(&standing.caller, upgrade, &mut standing.callee).await?;
    assert_alive(&mut standing).await?;
    standing.hang_up().await?;

    for (mut sent, received) in open {
        received.ok()?;
        sent.success().await?;
    }
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn one_large_request_cannot_take_the_room_of_emergencies() -> Result {
    let rig = over_tcp().config("limits.transactions = 4").start().await;
    let _sent = rig.fire.send(small(&rig).part(Entity::new("text/plain", vec![b'a'; 100_000])))?;
    let _unanswered = rig.local.expect(Method::MESSAGE).await?;
    assert_over(&rig, rig.invite_in(), "transactions").await?;
    assert_the_rest_crosses(&rig).await
}

#[tokio::test]
async fn at_the_limit_of_calls_emergencies_have_twice_as_many_again() -> Result {
    let rig = over_tcp().config("limits.calls = 2").start().await;
    let mut calls = vec![call_in(&rig, Normal).await?, call_out(&rig, Normal).await?];
    assert_over(&rig, rig.invite_in(), "calls").await?;
    assert_the_rest_crosses(&rig).await?;
    for _ in 0..4 {
        calls.push(call_in(&rig, Emergency).await?);
    }
    assert_over(&rig, invite_in(&rig, bobs_call(Emergency)), "calls").await?;
    for call in calls {
        call.hang_up().await?;
    }
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn a_subscription_past_the_limit_is_refused_until_another_ends() -> Result {
    let rig = over_tcp().config("limits.subscriptions = 2").start().await;
    let (_first, (mut subscriber, mut notifier)) = (subscribe_in(&rig).await?, subscribe_in(&rig).await?);
    let third = rig.fire.mcptt_request(Method::SUBSCRIBE, FIRE_USERS, POLICE_GROUPS).also(EVENT, "conference");
    assert_over(&rig, third.also(EXPIRES, 3600).part(Info::to_group(BOB, POLICE_GROUP)), "subscriptions").await?;
    assert_unharmed(&rig).await?;

    let last = notify(&mut notifier, "terminated");
    exchange(&notifier, last, &mut subscriber).await?;
    subscribe_in(&rig).await.map(drop)
}

#[tokio::test]
async fn unsubscribing_ends_both_dialogs_when_there_is_no_room_to_relay_it() -> Result {
    let rig = over_tcp().config("limits.transactions = 1").start().await;
    let ((mut subscriber, mut notifier), mut open) = (subscribe_in(&rig).await?, Vec::new());
    for _ in 0..3 {
        open.push((rig.fire.send(message(&rig).part(alert()))?, rig.local.expect(Method::MESSAGE).await?));
    }
    let [refresh, leave] =
        [3600, 0].map(|seconds| subscriber.request(Method::SUBSCRIBE).also(EVENT, "conference").also(EXPIRES, seconds));
    subscriber.send_draft(refresh)?.expect(Status::SERVER_INTERNAL_ERROR).await?;
    let answer = subscriber.send_draft(leave)?.success().await?.response;
    assert_eq!(answer.headers.number(EXPIRES), Some(0));
    let last = subscriber.expect(Method::NOTIFY).await?;
    assert_eq!(last.request.headers.get(SUBSCRIPTION_STATE), Some("terminated;reason=timeout"));
    assert_eq!(notifier.expect(Method::SUBSCRIBE).await?.request.headers.number(EXPIRES), Some(0));
    assert_eq!(rig.gateway.tables().await.calls, 0);
    Ok(())
}

#[tokio::test]
async fn forks_past_the_limit_do_not_ring_but_may_answer() -> Result {
    let rig = over_tcp().config("limits.early_dialogs = 2").start().await;
    let (mut calling, mut invite) = (rig.fire.send(rig.invite_in())?, rig.local.expect(Method::INVITE).await?);
    for fork in 0..20 {
        invite.tag = format!("fork-{fork}");
        invite.reply(Status::RINGING)?;
    }
    invite.accept(vec![offer()])?;
    for status in [Status::RINGING, Status::RINGING, Status::OK] {
        calling.expect(status).await?;
    }
    invite.acknowledged().await?;
    assert_unharmed(&rig).await
}

//! Panics, and the log of bad input.

use std::time::Instant;

use mcptt_sim::Priority::{Emergency, Normal};
use mcptt_sip::mime::Entity;
use mcptt_sip::{Method, Status};
use mcptt_tests::{Result, Rig};

use crate::gauges::{metric, processor_time, watched};
use crate::raw::*;
use crate::requests::*;

async fn panicky() -> Rig {
    watched(over_tcp()).config("workers = 1").env("MCPTT_GATEWAY_TEST_PANICS", "1").start().await
}

#[tokio::test]
async fn a_panic_at_the_border_costs_one_message() -> Result {
    let rig = panicky().await;
    let mut standing = call_in(&rig, Emergency).await?;
    let (small, large) = (rig.invite_in(), rig.invite_in().part(Entity::new("text/plain", vec![b'a'; 100_000])));
    for request in [small, large] {
        assert_eq!(fate_in(&rig, request.also("X-Panic", "border")).await?, Fate::Refused(500, None));
    }
    let within = standing.caller.request(Method::INFO).also("X-Panic", "border");
    standing.caller.send_draft(within)?.expect(Status::SERVER_INTERNAL_ERROR).await?;

    assert_eq!(metric(&rig, "panics").await?, 3);
    assert_says(&rig.gateway.wait_for_line(0, "panicked").await, &["panics.rs"]);
    assert_alive(&mut standing).await?;
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn a_panic_within_a_call_ends_that_call_alone() -> Result {
    let rig = panicky().await;
    let (mut other, mut doomed) = (call_in(&rig, Emergency).await?, call_in(&rig, Normal).await?);
    let request = doomed.caller.request(Method::INFO).also("X-Panic", "call");
    doomed.caller.send_draft(request)?.expect(Status::SERVER_INTERNAL_ERROR).await?;
    assert_ended(doomed).await?;

    assert_eq!(metric(&rig, "panics").await?, 1);
    assert_eq!(rig.gateway.tables().await.calls, 1);
    assert_alive(&mut other).await?;
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn a_request_whose_response_panics_gets_an_answer() -> Result {
    let rig = panicky().await;
    let mut alerting = rig.fire.send(message(&rig).part(alert()))?;
    let alert = rig.local.expect(Method::MESSAGE).await?;
    alert.respond(alert.response(Status::OK).also("X-Panic", "response"))?;
    alerting.expect(Status::SERVER_INTERNAL_ERROR).await?;
    assert_eq!(metric(&rig, "panics").await?, 1);
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn a_flood_of_bad_input_is_counted_in_full_and_logged_in_part() -> Result {
    const FLOOD: usize = 500;
    let rig = watched(over_tcp()).env("MCPTT_GATEWAY_LOG", "info").start().await;
    let bad = unprotected(message(&rig).header("CSeq", "none"));
    let (mut raw, began) = (Raw::fire(&rig).await?, Instant::now());
    for _ in 0..FLOOD / 100 {
        raw.send(&bad.repeat(100)).await?;
    }
    while metric(&rig, "decisions").await? < FLOOD as u64 {
        assert!(began.elapsed() < mcptt_tests::PATIENCE, "not every refusal was counted");
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
    }
    println!("{FLOOD} refusals: {:?} of processor time", processor_time(&rig.gateway));
    let seconds = began.elapsed().as_secs() as usize + 1;
    assert_unharmed(&rig).await?;
    rig.gateway.wait_for_line(0, " allowed ").await;
    rig.gateway.wait_for_line(0, "left out of the log").await;
    let lines = rig.gateway.log().iter().filter(|line| line.contains(" refused ")).count();
    assert!((20..=20 * seconds).contains(&lines), "{lines} lines in {seconds} s");
    Ok(())
}

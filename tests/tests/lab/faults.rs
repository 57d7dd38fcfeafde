//! No emergency is lost to a fault of the network or of the partner's gateway. The benchmark `bad_day` has the times.

use std::time::Duration;

use mcptt_sip::Transport::{self, Tls, Udp};
use mcptt_tests::lab::trials::{self, Connection, Crossing, Death, Urgent};
use mcptt_tests::lab::{Lab, Quality};

use crate::plan;

#[track_caller]
fn expect_none_lost(crossings: &[Crossing], count: usize) {
    let lost: Vec<_> = crossings.iter().filter(|crossing| crossing.delay.is_err()).collect();
    assert!(lost.is_empty(), "{lost:#?}");
    assert_eq!(crossings.len(), count);
}

/// An alert may come twice, but nobody is called twice.
#[track_caller]
fn expect_each_once(crossings: &[Crossing], count: usize) {
    expect_none_lost(crossings, count);
    assert!(crossings.iter().all(|crossing| crossing.copies == 1 || crossing.what == Urgent::Alert), "{crossings:#?}");
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn a_connection_is_reset() {
    expect_each_once(&trials::connection(plan(Tls), Connection::Reset).await, 8);
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn a_connection_is_forgotten_by_the_firewall() {
    expect_each_once(&trials::connection(plan(Tls), Connection::Forgotten).await, 8);
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn a_connection_goes_deaf() {
    expect_each_once(&trials::connection(plan(Tls), Connection::Deaf).await, 8);
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn the_partners_machine_is_replaced_without_a_word() {
    expect_each_once(&trials::reboot(plan(Tls)).await, 2);
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn the_first_hop_dies_before_its_100() {
    for death in [Death::Killed, Death::Wedged, Death::Vanished] {
        expect_none_lost(&trials::hop_dies(plan(Tls), death).await, 2);
    }
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn the_first_hop_dies_after_its_100() {
    for death in [Death::Killed, Death::Wedged, Death::Vanished] {
        expect_none_lost(&trials::hop_dies_after_100(plan(Tls), death).await, 1);
    }
}

async fn over_a_poor_line(border: Transport) {
    let quality = Quality { loss: 0.05, round_trip: Duration::from_millis(300) };
    let (crossings, (lost, _)) =
        trials::poor_line(&Lab::start(plan(border)), quality, 32, Duration::from_millis(250)).await;
    expect_each_once(&crossings, 32);
    assert!(lost > 0, "the line lost nothing");
    assert!(crossings.iter().all(|crossing| crossing.delay >= Ok(quality.round_trip)), "the line held nothing up");
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn a_line_with_loss_and_delay_carries_tls() {
    over_a_poor_line(Tls).await;
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn a_line_with_loss_and_delay_carries_udp() {
    over_a_poor_line(Udp).await;
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn a_call_outlasts_a_link_that_is_down() {
    let outage = trials::link_down(plan(Tls), Duration::ZERO).await;
    assert_eq!(outage.established, Ok(()));
    expect_each_once(&outage.first, 4);
}

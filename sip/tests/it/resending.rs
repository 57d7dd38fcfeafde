//! Requests whose connection or server fails.

use std::time::Duration;

use mcptt_sip::transaction::{Event, Layer, Loss, Received, Timing};

use crate::client::{answer, begin};
use crate::fixtures::Link::{Tcp, Udp};
use crate::fixtures::{Bench, read, request, response, text};

fn lose(bench: &mut Bench, at: u64, loss: Loss) {
    bench.run_to(at);
    bench.layer.connection_failed(bench.now, |_| true, loss);
}

#[test]
fn silence_repeats_a_request_and_never_ends_it_and_a_bulky_one_is_repeated_once() {
    let bulky = read(text("MESSAGE", "", &"a".repeat(70_000)));
    for (message, times) in [(request("MESSAGE"), &[0, 1000, 2000, 3000][..]), (bulky, &[0, 1000])] {
        let (mut bench, id) = begin(&message, Tcp);
        [1000, 2000, 3000].into_iter().for_each(|at| lose(&mut bench, at, Loss::Silent));
        bench.finish();
        assert_eq!(bench.times("MESSAGE"), times);
        assert_eq!(bench.events, [(32_000, Event::TimedOut(id, 'u'))]);
    }
}

#[test]
fn a_request_outlasts_two_closed_connections_and_a_persistent_one_any_failure_for_t4() {
    let (mut bench, id) = begin(&request("MESSAGE"), Tcp);
    [10, 20, 30].into_iter().for_each(|at| lose(&mut bench, at, Loss::Closed));
    bench.finish();
    assert_eq!((bench.times("MESSAGE"), bench.events), (vec![0, 10, 20], vec![(30, Event::Unreachable(id, 'u'))]));

    let (mut bench, id) = begin(&request("MESSAGE"), Tcp);
    bench.layer.persist(id);
    [10, 4900, 5500].into_iter().for_each(|at| lose(&mut bench, at, Loss::Refused));
    bench.finish();
    assert_eq!((bench.times("MESSAGE"), bench.events), (vec![0, 510, 5400], vec![(5500, Event::Unreachable(id, 'u'))]));
}

#[test]
fn a_request_that_came_late_to_a_connection_that_times_out_gets_its_own() {
    let (mut bench, id) = begin(&request("INVITE"), Tcp);
    [200, 3200].into_iter().for_each(|at| lose(&mut bench, at, Loss::TimedOut(Duration::from_secs(3))));
    bench.finish();
    assert_eq!((bench.times("INVITE"), bench.events), (vec![0, 200], vec![(3200, Event::Unreachable(id, 'u'))]));
}

#[test]
fn an_invite_that_rings_outlives_its_connection_and_one_that_is_no_longer_wanted_is_not_repeated() {
    let invite = request("INVITE");
    let (mut bench, id) = begin(&invite, Tcp);
    assert!(answer(&mut bench, 100, &invite, 180, "b"));
    lose(&mut bench, 200, Loss::Closed);
    lose(&mut bench, 300, Loss::Refused);
    bench.layer.cancel(bench.now, id);
    lose(&mut bench, 400, Loss::Silent);
    assert!(answer(&mut bench, 500, &invite, 487, "b"));
    assert_eq!((bench.times("INVITE"), bench.times("CANCEL")), (vec![0, 200], vec![300, 400]));

    let (mut bench, id) = begin(&invite, Tcp);
    bench.layer.abandon(bench.now, id);
    lose(&mut bench, 100, Loss::Silent);
    bench.finish();
    assert_eq!(bench.times("INVITE"), [0]);
}

#[test]
fn asking_again_brings_back_timers_a_and_b_and_a_repeated_100_does_not_put_off_timer_c() {
    let invite = request("INVITE");
    for (answers, end) in [(false, 33_000), (true, 181_100)] {
        let (mut bench, id) = begin(&invite, Udp);
        assert!(answer(&mut bench, 100, &invite, 100, "b"));
        bench.run_to(1000);
        bench.layer.ask_again(bench.now, id);
        assert!(!answers || answer(&mut bench, 1600, &invite, 100, "b"));
        bench.finish();
        assert_eq!(bench.times("INVITE")[..3], [0, 1000, 1500]);
        assert_eq!(bench.events[0], (end, Event::TimedOut(id, 'u')));
    }
}

#[test]
fn a_layer_that_expects_resends_keeps_its_answers_on_a_stream_but_for_that_to_a_bye() {
    for (method, times) in [("MESSAGE", &[0, 1000][..]), ("BYE", &[0])] {
        let (mut bench, request) = (Bench::new(), request(method));
        bench.layer = Layer::new(Timing::default()).expecting_resends();
        let Received::New(id) = bench.layer.receive_request(bench.now, &request, Tcp, "") else { panic!() };
        bench.layer.respond(bench.now, id, &response(&request, 200, "b"));
        bench.run_to(1000);
        let again = bench.layer.receive_request(bench.now, &request, Tcp, "");
        bench.run_to(2000);
        assert_eq!((again == Received::Absorbed, &bench.times("SIP/2.0 200")[..]), (method != "BYE", times));
    }
}

//! Client transactions and CANCEL (RFC 3261 9.1 and 17.1, RFC 6026).

use mcptt_sip::transaction::{ClientId, Event};
use mcptt_sip::{Dialog, Request};

use crate::fixtures::Link::{Tcp, Udp};
use crate::fixtures::{Bench, CAPPED, DOUBLING, Link, read, request, response, text};

pub(crate) fn begin(request: &Request, link: Link) -> (Bench, ClientId) {
    let mut bench = Bench::new();
    let id = bench.layer.request(bench.now, request, link, 'u');
    (bench, id)
}

/// Whether the user gets to see a response that arrives at this time.
pub(crate) fn answer(bench: &mut Bench, at: u64, request: &Request, code: u16, tag: &str) -> bool {
    bench.run_to(at);
    bench.layer.receive_response(bench.now, &response(request, code, tag)).is_some()
}

#[test]
fn timers_a_b_e_and_f() {
    let cases = [("INVITE", Udp, &DOUBLING[..]), ("BYE", Udp, &CAPPED), ("INVITE", Tcp, &[0]), ("BYE", Tcp, &[0])];
    for (method, link, times) in cases {
        let (mut bench, id) = begin(&request(method), link);
        assert_eq!(bench.finish(), 32_000);
        assert_eq!(bench.times(method), times);
        assert_eq!(bench.events, [(32_000, Event::TimedOut(id, 'u'))]);
    }
}

#[test]
fn a_provisional_response_slows_timer_e_to_t2_and_leaves_timer_f() {
    let bye = request("BYE");
    let (mut bench, id) = begin(&bye, Udp);
    assert!(answer(&mut bench, 600, &bye, 100, "b"));
    bench.finish();
    assert_eq!(bench.times("BYE"), [0, 500, 1500, 5500, 9500, 13_500, 17_500, 21_500, 25_500, 29_500]);
    assert_eq!(bench.events, [(32_000, Event::TimedOut(id, 'u'))]);
}

#[test]
fn a_final_response_is_seen_once() {
    let bye = request("BYE");
    let (mut bench, _) = begin(&bye, Udp);
    assert!(answer(&mut bench, 600, &bye, 200, "b"));
    assert!(!answer(&mut bench, 700, &bye, 200, "b"));
    bench.finish();
    assert_eq!((bench.times(""), bench.events), (vec![0, 500], vec![]));
}

#[test]
fn timer_c_restarts_with_each_provisional_response_and_then_cancels() {
    let invite = request("INVITE");
    let (mut bench, id) = begin(&invite, Udp);
    assert!(answer(&mut bench, 100, &invite, 180, "b"));
    assert!(answer(&mut bench, 60_000, &invite, 180, "b"));
    bench.finish();
    assert_eq!(bench.times("INVITE"), [0]);
    assert_eq!(bench.times("CANCEL"), CAPPED.map(|at| at + 241_000));
    assert_eq!(bench.events, [241_000, 273_000].map(|at| (at, Event::TimedOut(id, 'u'))));
}

#[test]
fn a_failure_is_acknowledged_until_timer_d() {
    let invite = read(text("INVITE", "Route: <sip:p1;lr>, <sip:p2;lr>\r\nRequire: 100rel\r\n", ""));
    for (link, acks, end) in [(Udp, &[100, 900][..], 32_100), (Tcp, &[100], 900)] {
        let (mut bench, _) = begin(&invite, link);
        assert!(answer(&mut bench, 100, &invite, 486, "b"));
        assert!(!answer(&mut bench, 800, &invite, 180, "b"));
        assert!(!answer(&mut bench, 900, &invite, 486, "b"));
        assert_eq!(bench.finish(), end);
        assert_eq!(bench.times("ACK"), acks);
        let ack = bench.first("ACK");
        let copied = ["Via", "From", "Call-ID", "Route"];
        assert_eq!(ack.headers.only(&copied), invite.headers.only(&copied));
        assert_eq!((&*ack.uri, ack.sequence(), ack.headers.tag("To")), ("sip:bob@b.example", 7, Some("b")));
        assert_eq!(ack.headers.get("Require"), None);
    }
}

#[test]
fn each_fork_is_seen_once_and_gets_its_own_ack_until_timer_m() {
    let invite = request("INVITE");
    let (mut bench, id) = begin(&invite, Udp);
    for (at, tag, link) in [(100, "b", Udp), (200, "c", Tcp)] {
        assert!(answer(&mut bench, at, &invite, 200, tag));
        assert!(!answer(&mut bench, at, &invite, 200, tag));
        let mut ack = Dialog::as_client(&response(&invite, 200, tag)).ack(7);
        ack.headers.push_front("Via", "SIP/2.0/UDP a.example;branch=z9hG4bK2");
        bench.layer.acknowledge(id, &ack, link);
    }
    for (at, code, tag) in [(300, 200, "c"), (400, 200, "b"), (500, 486, "b"), (600, 180, "d")] {
        assert!(!answer(&mut bench, at, &invite, code, tag));
    }
    assert_eq!(bench.finish(), 32_100);
    let tag = |octets| read(octets).headers.tag("To").unwrap().to_owned();
    let acks: Vec<_> = bench.sent[1..].iter().map(|(at, link, ack)| format!("{at} {link:?} {}", tag(ack))).collect();
    assert_eq!(acks, ["100 Udp b", "200 Tcp c", "300 Tcp c", "400 Udp b"]);
    assert_eq!(bench.events, []);
}

#[test]
fn forks_are_bounded() {
    let invite = request("INVITE");
    let (mut bench, _) = begin(&invite, Udp);
    assert_eq!((0..100).filter(|fork| answer(&mut bench, 1, &invite, 200, &fork.to_string())).count(), 16);
    bench.finish();
}

#[test]
fn cancel_waits_for_a_provisional_response_and_goes_once() {
    let invite = read(text("INVITE", "Route: <sip:p1;lr>\r\n", ""));
    let (mut bench, id) = begin(&invite, Udp);
    bench.layer.cancel(bench.now, id);
    assert!(answer(&mut bench, 700, &invite, 100, "b"));
    bench.layer.cancel(bench.now, id);
    assert!(answer(&mut bench, 750, &invite, 180, "b"));
    let cancel = bench.first("CANCEL");
    let copied = ["Via", "From", "To", "Call-ID", "Route"];
    assert_eq!(cancel.headers.only(&copied), invite.headers.only(&copied));
    assert_eq!((&cancel.uri, cancel.sequence()), (&invite.uri, 7));
    assert!(!answer(&mut bench, 800, &cancel, 200, "b"));
    assert!(answer(&mut bench, 900, &invite, 487, "b"));
    bench.finish();
    assert_eq!(["INVITE", "CANCEL", "ACK"].map(|method| bench.times(method)), [vec![0, 500], vec![700], vec![900]]);
    assert_eq!(bench.events, []);
}

#[test]
fn cancel_is_not_sent_around_a_final_response_nor_for_another_method() {
    for (method, code) in [("INVITE", 200), ("INVITE", 486), ("MESSAGE", 100)] {
        let request = request(method);
        let (mut bench, id) = begin(&request, Udp);
        bench.layer.cancel(bench.now, id);
        assert!(answer(&mut bench, 100, &request, code, "b"));
        bench.layer.cancel(bench.now, id);
        bench.finish();
        bench.layer.cancel(bench.now, id);
        bench.finish();
        assert_eq!(bench.times("CANCEL"), []);
    }
}

#[test]
fn a_2xx_that_crosses_the_cancel_is_seen() {
    let invite = request("INVITE");
    let (mut bench, id) = begin(&invite, Tcp);
    answer(&mut bench, 100, &invite, 180, "b");
    bench.layer.cancel(bench.now, id);
    assert!(answer(&mut bench, 200, &invite, 200, "b"));
    bench.finish();
    assert_eq!((bench.times("CANCEL"), bench.events), (vec![100], vec![]));
}

#[test]
fn a_cancel_without_effect_ends_the_invite_however_long_it_rings() {
    let invite = request("INVITE");
    let (mut bench, id) = begin(&invite, Tcp);
    answer(&mut bench, 100, &invite, 180, "b");
    bench.layer.cancel(bench.now, id);
    answer(&mut bench, 30_000, &invite, 180, "b");
    bench.finish();
    assert_eq!(bench.events, [(32_100, Event::TimedOut(id, 'u'))]);
}

#[test]
fn an_invite_that_we_would_refuse_is_still_cancelled_and_acknowledged() {
    let mut invite = read(text("INVITE", "Expires: 1\r\n", ""));
    invite.headers.push("Expires", "2");
    let (mut bench, id) = begin(&invite, Tcp);
    answer(&mut bench, 100, &invite, 180, "b");
    bench.layer.cancel(bench.now, id);
    answer(&mut bench, 200, &invite, 487, "b");
    bench.finish();
    assert_eq!((bench.times("CANCEL"), bench.times("ACK")), (vec![100], vec![200]));
}

#[test]
fn an_abandoned_invite_falls_silent_and_is_cancelled_if_it_rings() {
    let invite = request("INVITE");
    let (mut bench, id) = begin(&invite, Udp);
    bench.layer.abandon(bench.now, id);
    answer(&mut bench, 5000, &invite, 180, "b");
    bench.finish();
    assert_eq!((bench.times("INVITE"), bench.times("CANCEL")[0]), (vec![0], 5000));
}

#[test]
fn a_response_to_something_else_is_a_stray() {
    let invite = request("INVITE");
    let (mut bench, _) = begin(&invite, Udp);
    let changes =
        [("Via", "SIP/2.0/UDP a.example;branch=z9hG4bK2"), ("CSeq", "7 BYE"), ("CSeq", "8 INVITE"), ("Call-ID", "x")];
    for (name, value) in changes {
        let mut stray = response(&invite, 200, "b");
        stray.headers.set(name, value);
        assert_eq!(bench.layer.path_of(&stray), None, "{value}");
        assert_eq!(bench.layer.receive_response(bench.now, &stray), None, "{value}");
    }
    assert_eq!(bench.layer.path_of(&response(&invite, 200, "b")), Some(&Udp));
}

#[test]
fn a_failed_path_is_tried_once_more_and_spares_what_was_answered() {
    let invite = request("INVITE");
    let (mut bench, id) = begin(&invite, Tcp);
    for (at, failed) in [(10, Udp), (20, Tcp), (30, Tcp)] {
        bench.run_to(at);
        bench.layer.path_failed(|link| *link == failed, true);
    }
    bench.finish();
    assert_eq!((bench.times(""), bench.events), (vec![0, 20], vec![(30, Event::Unreachable(id, 'u'))]));

    let (mut bench, _) = begin(&invite, Tcp);
    answer(&mut bench, 10, &invite, 180, "b");
    bench.layer.path_failed(|_| true, false);
    assert!(answer(&mut bench, 20, &invite, 200, "b"));
}

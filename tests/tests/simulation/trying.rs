//! When an INVITE gets its 100.

use std::time::Duration;

use mcptt_gateway::core::{Incoming, Now, Path, Shard, SideId};
use mcptt_sip::{Limits, Message, Method, Status, Transport};

use crate::world::Setting;

/// The statuses that the caller gets in its first 50 ms, each with when. The callee says `at_once`, or nothing.
fn heard(is_emergency: bool, at_once: Option<Status>) -> Vec<(u16, u128)> {
    let (Setting { config, voices: [voice, _] }, start) = (Setting::load(), Now::real());
    let mut shard = Shard::new(config, start, [0; 32]);
    let (mut invite, _) = voice.first_request(Method::INVITE, "tag");
    invite.headers.push_front("Via", format!("SIP/2.0/UDP {};branch=z9hG4bK1", voice.address));
    invite.body = voice.attach(vec![voice.sdp(), voice.info(is_emergency)], &mut invite.headers);
    let path = Path {
        side: SideId::Local,
        transport: Transport::Udp,
        local: voice.gateway,
        remote: voice.address,
        connection: None,
    };
    let incoming = |path: Path, message| Incoming { origin: path.side.clone().into(), path, message: Ok(message) };
    shard.receive(start, incoming(path, Message::Request(invite)));

    let mut heard = Vec::new();
    for time in (0..50).map(Duration::from_millis) {
        let now = Now { instant: start.instant + time, date: start.date + time };
        if shard.next_deadline().is_some_and(|due| due <= now.instant) {
            shard.handle_timeout(now);
        }
        while let Some((path, octets)) = shard.poll_transmit() {
            match (Message::parse(octets, &Limits::default()).expect("a message"), at_once) {
                (Message::Response(response), _) => heard.push((response.status.code(), time.as_millis())),
                (Message::Request(request), Some(status)) if request.method == Method::INVITE => {
                    shard.receive(now, incoming(path, Message::Response(request.response(status).with_tag("callee"))));
                }
                (Message::Request(_), _) => {}
            }
        }
    }
    heard
}

#[test]
fn only_a_caller_who_has_heard_nothing_gets_100_and_an_emergencys_gets_it_at_once() {
    assert_eq!(heard(false, None), [(100, 10)]);
    assert_eq!(heard(false, Some(Status::TRYING)), [(100, 10)]);
    assert_eq!(heard(false, Some(Status::RINGING)), [(180, 0)]);
    assert_eq!(heard(false, Some(Status::BUSY_HERE)), [(486, 0)]);
    assert_eq!(heard(true, None), [(100, 0)]);
}

//! The steps `floor` and `speech`: one short, silent turn in the test call, at the lowest priority.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_config::Side;
use mcptt_sim::Priority;
use mcptt_sim::floor::{Field, Indicator, Kind, Message, Source};
use tokio::time::{Instant, sleep_until};

use super::ports::{Leg, Port};
use super::srtcp::Srtcp;
use super::steps::{Miss, Probe, Step};
use crate::report::Line;

const REPEAT_REQUEST: Duration = Duration::from_millis(500);
const FRAME: Duration = Duration::from_millis(20);
/// How long we speak when nobody of ours listens. A group that plays speech back has then done so.
const UNHEARD: Duration = Duration::from_secs(1);
/// An AMR-WB comfort-noise frame with all parameters 0, bandwidth-efficient (RFC 4867 4.3).
const SILENCE: [u8; 7] = [0xf4, 0xc0, 0, 0, 0, 0, 0];
/// A firewall that opens just the relay's range stops the probe, and not the gateway.
const OWN_PORTS: &str = ". The probe's ports lie outside `media.ports`; --media-port chooses them";

/// The media of an answered call, and what has been seen of it.
pub(super) struct Talk<'a> {
    side: &'a Side,
    srtcp: Srtcp<'a>,
    caller: Leg,
    listener: Option<Leg>,
    /// What the floor's server said to our request.
    reply: Option<Kind>,
    has_floor_come: bool,
    /// Why the first floor packet that did not open did not.
    unopened: Option<Line>,
    ssrc: u32,
    frames: u32,
    has_speech_come: bool,
    has_ours_returned: bool,
}

impl<'a> Talk<'a> {
    pub(super) fn new(side: &'a Side, srtcp: Srtcp<'a>, caller: Leg, listener: Option<Leg>) -> Self {
        Self {
            side,
            srtcp,
            caller,
            listener,
            reply: None,
            has_floor_come: false,
            unopened: None,
            ssrc: rand::random(),
            frames: 0,
            has_speech_come: false,
            has_ours_returned: false,
        }
    }

    /// Also leaves the queue, if the request went there.
    pub(super) async fn release(&mut self) {
        self.send_floor(false, Message::new(Kind::RELEASE)).await;
    }

    async fn request(&mut self, patience: Duration) {
        let normal = Indicator(Indicator::of(Priority::Normal).0 & !Indicator::QUEUEING);
        let request = Message::new(Kind::REQUEST).with(Field::priority(0)).with(Field::indicator(normal));
        let (end, is_done) = (Instant::now() + patience, |talk: &Self| talk.reply.is_some());
        while Instant::now() < end && !is_done(self) {
            self.send_floor(false, request.clone()).await;
            self.listen(end.min(Instant::now() + REPEAT_REQUEST), is_done).await;
        }
    }

    /// Until our speech has come back, or the floor is taken from us.
    async fn speak(&mut self, patience: Duration) {
        let end = Instant::now() + patience;
        while Instant::now() < end && !self.has_ours_returned && self.may_speak() {
            let frame = self.frame(self.caller.peer.payload_type);
            self.caller.speech.send(self.side, &frame).await;
            self.listen(Instant::now() + FRAME, |_| false).await;
        }
    }

    fn may_speak(&self) -> bool {
        self.reply == Some(Kind::GRANTED) || self.caller.peer.floor.is_none()
    }

    fn frame(&mut self, payload_type: Option<u8>) -> Vec<u8> {
        let (number, marker) = (self.frames, if self.frames == 0 { 0x80 } else { 0 });
        self.frames += 1;
        let header = [0x80, marker | payload_type.unwrap_or(97) & 0x7f];
        let (sequence, time) = ((number as u16).to_be_bytes(), number.wrapping_mul(320).to_be_bytes());
        [&header[..], &sequence, &time, &self.ssrc.to_be_bytes(), &SILENCE].concat()
    }

    async fn send_floor(&mut self, is_listener: bool, message: Message) {
        let leg = self.listener.as_mut().filter(|_| is_listener).unwrap_or(&mut self.caller);
        if let Some(packet) = self.srtcp.protect(leg, message) {
            leg.floor.send(self.side, &packet).await;
        }
    }

    async fn listen(&mut self, end: Instant, is_done: impl Fn(&Self) -> bool) {
        while Instant::now() < end && !is_done(self) {
            let (is_listener, (is_floor, (packet, source))) = tokio::select! {
                arrival = next(Some(&mut self.caller), self.side) => (false, arrival),
                arrival = next(self.listener.as_mut(), self.side) => (true, arrival),
                () = sleep_until(end) => return,
            };
            if is_floor {
                self.take_floor(is_listener, &packet, source).await;
            } else if let [0x80..=0xbf, 0..=191 | 224..=255, _, _, _, _, _, _, _, _, _, _, ..] = packet[..] {
                self.leg(is_listener).speech.learnt = Some(source);
                self.has_speech_come = true;
                // A server may send it on under a header of its own.
                self.has_ours_returned |= self.frames > 0 && packet.ends_with(&SILENCE);
            }
        }
    }

    async fn take_floor(&mut self, is_listener: bool, packet: &[u8], source: SocketAddr) {
        let messages = match self.srtcp.open(packet) {
            Ok(messages) => messages,
            Err(why) => {
                self.unopened.get_or_insert(why);
                return;
            }
        };
        self.leg(is_listener).floor.learnt = Some(source);
        for message in messages {
            if !is_listener {
                self.has_floor_come = true;
                // Idle and Taken come unasked, so they do not show that we are heard.
                if matches!(message.kind, Kind::GRANTED | Kind::DENY | Kind::QUEUE_POSITION_INFO | Kind::REVOKE) {
                    self.reply = Some(message.kind);
                }
            }
            if message.wants_ack {
                self.send_floor(is_listener, message.ack(Source::Participant)).await;
            }
        }
    }

    fn leg(&mut self, is_listener: bool) -> &mut Leg {
        self.listener.as_mut().filter(|_| is_listener).unwrap_or(&mut self.caller)
    }
}

/// The next packet on a leg, and whether it is at the floor-control port.
async fn next(leg: Option<&mut Leg>, side: &Side) -> (bool, (Vec<u8>, SocketAddr)) {
    let Some(leg) = leg else { return std::future::pending().await };
    tokio::select! {
        arrival = leg.floor.receive(side) => (true, arrival),
        arrival = leg.speech.receive(side) => (false, arrival),
    }
}

/// How a step of the talk has gone. It is told once the call has ended, since the partner may have ended it first.
pub(super) enum Finding {
    Good(String),
    Bad(Line),
    Untested(String),
}

impl Probe<'_> {
    pub(super) fn tell_finding(&self, step: Step, finding: Finding) -> Result<(), Miss> {
        match finding {
            Finding::Good(detail) => self.pass(step, &detail),
            Finding::Bad(line) => return Err(self.fail_with(step, line).into()),
            Finding::Untested(why) => return Err(why.into()),
        }
        Ok(())
    }

    pub(super) async fn floor(&self, talk: &mut Talk<'_>, is_private: bool) -> Finding {
        match talk.caller.peer.floor {
            None if is_private => return Finding::Untested("the private call was answered without it".into()),
            None => {
                let remedy = "the partner's server must accept `m=application ... udp MCPTT` in a group call";
                return Finding::Bad(Line::fault("the answer has no floor control", remedy));
            }
            Some(_) => talk.request(self.config.timeouts.connect).await,
        }
        let port = &talk.caller.floor;
        if let Some(reply) = talk.reply {
            let reply = if reply == Kind::GRANTED { "granted" } else { "answered, but not granted" };
            let protection = if talk.srtcp.is_protected() { "protected" } else { "in clear" };
            return Finding::Good(format!("a request from {} was {reply}, {protection}", port.local));
        }
        if let Some(line) = talk.unopened.take().or_else(|| self.misdirected(port, "floor control")) {
            return Finding::Bad(line);
        }
        let (way, protection) = (self.way_of(port), self.setting("protection"));
        Finding::Bad(if talk.has_floor_come {
            Line::fault(
                "the partner's floor control arrives, but our request is not answered",
                format!(
                    "open UDP {way} in that direction; the partner's `media_from` must hold the address that it \
                     sees, and its `protection` agree with {protection}{}",
                    OWN_PORTS
                ),
            )
        } else {
            Line::fault(
                "no floor control comes from the partner",
                format!(
                    "open UDP {way} and back; the partner's `media_from` must hold {}, which {}. If its counter \
                     `forged` rises, compare `rand` and `cs_id`{}",
                    talk.caller.offer.address,
                    advertised(&talk.caller),
                    OWN_PORTS
                ),
            )
        })
    }

    pub(super) async fn speech(&self, talk: &mut Talk<'_>) -> Finding {
        if talk.caller.peer.speech.is_none() {
            let remedy = "the partner's server must accept AMR-WB, at an address and a port";
            return Finding::Bad(Line::fault("the answer has no speech", remedy));
        }
        let patience = if talk.listener.is_some() { self.config.timeouts.connect } else { UNHEARD };
        talk.speak(patience).await;
        if talk.has_ours_returned {
            let hearer = talk.listener.as_ref().unwrap_or(&talk.caller).speech.local;
            let sender = talk.caller.speech.local;
            return Finding::Good(format!("sent from {sender}, and heard through the partner at {hearer}"));
        }
        if !talk.may_speak() {
            return Finding::Untested(match talk.reply {
                Some(_) => "the floor was not ours: somebody else talks, or this user may only listen".into(),
                None => "it needs the floor".into(),
            });
        }
        let misdirected = |leg: &Leg| self.misdirected(&leg.speech, "speech");
        if let Some(line) = misdirected(&talk.caller).or_else(|| misdirected(talk.listener.as_ref()?)) {
            return Finding::Bad(line);
        }
        let Some(payload_type) = talk.listener.as_ref().map(|listener| listener.peer.payload_type) else {
            let theirs = if talk.has_speech_come { "the partner's arrives, but " } else { "" };
            return Finding::Untested(format!(
                "{theirs}nothing shows that ours is heard; in a group call, give --listener a second user of ours"
            ));
        };
        // One packet out opens a firewall, and shows the partner where we are. It is marked as damaged, and so differs.
        let mut frame = talk.frame(payload_type);
        frame[13] ^= 0x40;
        let side = talk.side;
        talk.leg(true).speech.send(side, &frame).await;
        talk.speak(patience).await;
        let listener = talk.listener.as_ref().unwrap_or(&talk.caller);
        Finding::Bad(if talk.has_ours_returned {
            Line::fault(
                "speech reaches a port only after that port has sent some, so a user who only listens hears nothing",
                format!(
                    "the partner must reach us at {}, which {}, and the firewall must let in UDP that is no reply{}",
                    listener.offer.address,
                    advertised(listener),
                    OWN_PORTS
                ),
            )
        } else {
            Line::fault(
                "the floor is granted, but the listener does not hear our speech",
                format!(
                    "open UDP {}, and back to {}; if the partner's counter `denied-talker` or `unnamed-talker` rises, \
                     its `[speech]` policy mutes us{}",
                    self.way_of(&talk.caller.speech),
                    listener.speech.local,
                    OWN_PORTS
                ),
            )
        })
    }

    /// A fault in the addresses, which would stop the relay too.
    fn misdirected(&self, port: &Port, what: &str) -> Option<Line> {
        let (side, setting, declared) = (&self.partner.side, self.setting("media_from"), port.declared?.ip());
        let stranger = port.stranger.filter(|_| port.learnt.is_none()).map(|source| source.ip());
        Some(match (stranger, port.destination(side), &port.refusal) {
            (Some(source), ..) if !side.allows_media(source) => Line::fault(
                format!("{what} comes from {source}, which is outside `media_from`"),
                format!("add {source} to {setting}, if it is the partner's"),
            ),
            (Some(source), ..) => Line::fault(
                format!("{what} comes from {source}, but the partner's SDP says {declared}"),
                format!("the partner must announce {source} (its `media.advertise`)"),
            ),
            (_, None, _) => Line::fault(
                format!("the partner wants {what} at {declared}, which is outside `media_from`, so none is sent"),
                format!("add {declared} to {setting}; if it is a private address, the partner needs `media.advertise`"),
            ),
            (_, Some(destination), Some(error)) => Line::fault(
                format!("{what} cannot be sent from {} to {destination}: {error}", port.local),
                "check `media.border`, and this host's routes and firewall",
            ),
            _ => return None,
        })
    }

    fn way_of(&self, port: &Port) -> String {
        let to = port.destination(&self.partner.side).map(|address| format!(" to {address}"));
        format!("from {}{}", port.local, to.unwrap_or_default())
    }
}

fn advertised(leg: &Leg) -> &'static str {
    if leg.offer.address == leg.speech.local.ip() {
        "is our `media.border` (behind a NAT, set `media.advertise`)"
    } else {
        "is our `media.advertise`"
    }
}

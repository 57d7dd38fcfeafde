//! `[speech]`: a denied user is not heard across the border.

use std::time::Instant;

use mcptt_sim::body::{Info, resource_lists};
use mcptt_sim::floor::{Field, FieldId, Kind, Message};
use mcptt_sim::{Draft, MediaEnd, Priority, Stream};
use mcptt_sip::{Method, Request};
use mcptt_tests::names::*;
use mcptt_tests::{Call, PATIENCE, Result, Rig, Signal};

use crate::bed::*;

const COVERT: &str = "sip:covert-7@police.example";
const RULES: &str = "[[rule]]\neffect = 'deny'\nusers = ['sip:covert-*@police.example']\n\
    [[rule]]\neffect = 'allow'\nservices = ['*']\n";
const BOTH_WAYS: &str = "[speech]\nmute_denied = ['in', 'out']\n";
const DENIED: &str = "denied-talker";
const UNNAMED: &str = "unnamed-talker";

/// One direction of a call.
struct Way<'a> {
    rig: &'a Rig,
    from: &'a MediaEnd,
    to: &'a MediaEnd,
}

impl<'a> Way<'a> {
    fn out(rig: &'a Rig, talk: &'a Talk) -> Self {
        Self { rig, from: &talk.inside, to: &talk.fire }
    }

    fn back(&self) -> Self {
        Self { rig: self.rig, from: self.to, to: self.from }
    }

    async fn says(&self, message: Message) -> Result {
        self.from.send_floor(std::slice::from_ref(&message))?;
        self.to.expect_floor(message.kind).await?;
        Ok(())
    }

    fn speech(&self, ssrc: u32) -> Vec<u8> {
        let mut packet = self.from.speech_packet();
        packet[8..12].copy_from_slice(&ssrc.to_be_bytes());
        packet
    }

    /// It must be the next to arrive, so what was sent before it was dropped.
    async fn is_heard(&self, ssrc: u32) -> Result {
        let packet = self.speech(ssrc);
        self.from.send_raw(Stream::Speech, &packet)?;
        assert_eq!(self.to.next_speech().await?.octets, packet);
        Ok(())
    }

    async fn is_muted(&self, ssrc: u32, reason: &str) -> Result {
        self.drops(Stream::Speech, &self.speech(ssrc), reason).await
    }

    async fn drops(&self, stream: Stream, packet: &[u8], reason: &str) -> Result {
        let before = counters(&self.rig.gateway).await[reason];
        self.from.send_raw(stream, packet)?;
        counted(&self.rig.gateway, reason, before + 1).await;
        Ok(())
    }

    /// Talks until it is heard, which is once a denied talker's last packets can be on their way no more.
    async fn comes_through(&self, ssrc: u32) -> Result {
        let (began, total) = (Instant::now(), |all: std::collections::BTreeMap<_, _>| all.values().sum::<u64>());
        loop {
            let (before, packet) = (counters(&self.rig.gateway).await, self.speech(ssrc));
            self.from.send_raw(Stream::Speech, &packet)?;
            while total(counters(&self.rig.gateway).await) == total(before.clone()) {
                assert!(began.elapsed() < PATIENCE);
            }
            if counters(&self.rig.gateway).await[DENIED] == before[DENIED] {
                assert_eq!(self.to.next_speech().await?.octets, packet);
                return Ok(());
            }
            assert!(began.elapsed() < PATIENCE, "{ssrc} stays muted");
        }
    }
}

fn taken(user: &str) -> Message {
    Message::new(Kind::TAKEN).with(Field::text(FieldId::GRANTED_PARTY, user))
}

fn taken_with(user: &str, ssrc: u32) -> Message {
    taken(user).with(Field::ssrc(ssrc))
}

async fn rig_with(speech: &str) -> Rig {
    anchored().policy("fire", format!("{RULES}{speech}")).start().await
}

#[tokio::test]
async fn a_denied_talker_is_muted_both_ways_also_before_and_after_their_floor_taken() -> Result {
    let rig = rig_with(BOTH_WAYS).await;
    let talk = Talk::place(&rig).await?;
    for way in [Way::out(&rig, &talk), Way::out(&rig, &talk).back()] {
        way.is_muted(7, UNNAMED).await?;
        way.says(taken_with(COVERT, 7)).await?;
        way.is_muted(7, DENIED).await?;
        way.says(taken_with(ALICE, 1)).await?;
        way.is_muted(7, DENIED).await?;
        way.is_heard(1).await?;
        way.says(taken_with(ALICE, 1)).await?;
        // This one's Floor Taken is lost.
        way.is_muted(8, UNNAMED).await?;
        way.is_heard(1).await?;
        way.says(Message::new(Kind::IDLE)).await?;
        way.is_muted(1, UNNAMED).await?;
    }
    talk.finish(&rig).await
}

#[tokio::test]
async fn without_ssrc_fields_a_talker_has_the_first_new_source() -> Result {
    let rig = rig_with(BOTH_WAYS).await;
    let talk = Talk::place(&rig).await?;
    let way = Way::out(&rig, &talk);
    way.says(taken(ALICE)).await?;
    way.is_heard(1).await?;
    way.says(taken(ALICE)).await?;
    way.is_muted(7, UNNAMED).await?;
    // The server sends all its talkers with one SSRC, and has the field IDs of older clients.
    way.says(Message::new(Kind::TAKEN).with(Field::text(FieldId::GRANTED_PARTY, COVERT).legacy())).await?;
    way.is_muted(1, DENIED).await?;
    way.says(taken(CAROL)).await?;
    way.comes_through(1).await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_floor_taken_that_was_overtaken_does_not_unmute() -> Result {
    let rig = rig_with(BOTH_WAYS).await;
    let talk = Talk::place(&rig).await?;
    let numbered = |user, number| taken(user).with(Field::number(FieldId::SEQUENCE_NUMBER, number));
    talk.inside.send_floor(&[numbered(COVERT, 0), numbered(ALICE, u16::MAX)])?;
    talk.fire.expect_floor(Kind::TAKEN).await?;
    talk.fire.expect_floor(Kind::TAKEN).await?;
    let way = Way::out(&rig, &talk);
    way.is_muted(7, DENIED).await?;
    // Longer than the denied talker's speech would count as late, had their turn ended.
    let began = Instant::now();
    while began.elapsed().as_millis() < 700 {
        way.is_muted(7, DENIED).await?;
    }
    way.says(numbered(CAROL, 1)).await?;
    way.comes_through(3).await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn of_several_talkers_only_the_denied_one_and_their_rtcp_are_stopped() -> Result {
    let rig = rig_with(BOTH_WAYS).await;
    let talk = Talk::place(&rig).await?;
    let way = Way::out(&rig, &talk);
    let ssrcs = Field::new(FieldId::SSRCS, [2, 0, 0, 0, 0, 1, 0, 0, 0, 7]);
    way.says(Message::new(Kind::TAKEN).with(Field::list(FieldId::GRANTED_USERS, &[ALICE, COVERT])).with(ssrcs)).await?;
    way.is_muted(7, DENIED).await?;
    way.is_heard(1).await?;
    let mut mixed = way.speech(1);
    mixed[0] |= 1;
    mixed[12..16].copy_from_slice(&[0, 0, 0, 7]);
    way.drops(Stream::Speech, &mixed, DENIED).await?;

    way.drops(Stream::Rtcp, b"\x80\xc9\x00\x01\0\0\0\x07", DENIED).await?;
    let cname = [REPORT, b"\x81\xca\x00\x08ssrc\x01\x17covert-7@police.example\0\0\0"].concat();
    way.drops(Stream::Rtcp, &cname, DENIED).await?;
    way.drops(Stream::Rtcp, &[&b"\x80\xc8\x00\x06ssrc"[..], &[0; 20]].concat(), UNNAMED).await?;
    crosses(Stream::Rtcp, way.from, way.to).await?;

    let dual = Field::number(FieldId::INDICATOR, 0x0200);
    way.says(taken_with(CAROL, 3).with(dual.clone())).await?;
    way.is_heard(3).await?;
    way.says(Message::new(Kind::IDLE).with(dual)).await?;
    way.is_muted(3, UNNAMED).await?;
    way.is_heard(1).await?;
    way.says(Message::new(Kind(15)).with(Field::text(FieldId::USER, ALICE))).await?;
    way.is_muted(1, UNNAMED).await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_grant_is_for_the_calls_own_user_or_for_whoever_asked() -> Result {
    let rig = rig_with(BOTH_WAYS).await;
    let talk = Talk::place(&rig).await?;
    let way = Way::out(&rig, &talk);
    way.back().says(Message::new(Kind::GRANTED)).await?;
    way.is_heard(5).await?;
    for ssrc in [4, 6] {
        way.says(Message::new(Kind::REQUEST).with(Field::text(FieldId::FUNCTIONAL_ALIAS, "sip:chief@police.example")))
            .await?;
        way.back().says(Message::new(Kind::GRANTED)).await?;
        way.is_heard(ssrc).await?;
    }

    let on_track =
        |kind, reference| Message::new(kind).with(Field::new(FieldId::TRACK_INFO, [1, 0, 0, 0, 0, reference]));
    way.says(on_track(Kind::REQUEST, 1).with(Field::text(FieldId::USER, ALICE))).await?;
    way.says(on_track(Kind::REQUEST, 7).with(Field::text(FieldId::USER, COVERT))).await?;
    way.back().says(on_track(Kind::GRANTED, 1)).await?;
    way.is_heard(1).await?;
    way.back().says(on_track(Kind::GRANTED, 7).with(Field::text(FieldId::USER, ALICE))).await?;
    way.is_muted(7, DENIED).await?;
    for from_the_partner in [Message::new(Kind::GRANTED), Message::new(Kind::IDLE), taken_with(ALICE, 7)] {
        way.back().says(from_the_partner).await?;
        way.is_muted(7, DENIED).await?;
    }
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_caller_who_is_granted_the_floor_in_the_sdp_is_heard_at_once() -> Result {
    let rig = rig_with(BOTH_WAYS).await;
    let (inside, fire) = (inside_end(&rig), fire_end(&rig));
    let granted = |end| edited(end, |sdp| sdp.replace("fmtp:MCPTT ", "fmtp:MCPTT mc_implicit_request;mc_granted;"));
    let talk = Talk::described(&rig, inside.clone(), fire.clone(), [granted(&inside), granted(&fire)]).await?;
    Way::out(&rig, &talk).is_heard(1).await?;
    Way::out(&rig, &talk).back().is_muted(2, UNNAMED).await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_reload_applies_in_the_middle_of_a_burst_and_the_default_mutes_nobody() -> Result {
    let rig = rig_with("").await;
    let talk = Talk::place(&rig).await?;
    let way = Way::out(&rig, &talk);
    let reload = async |rules: String| {
        let mark = rig.gateway.mark();
        rig.site.policy("fire", &rules);
        rig.gateway.signal(Signal::HUP);
        rig.gateway.wait_for_line(mark, " reloaded ").await;
        // The relay takes the new settings when it next wakes.
        crosses(Stream::Rtcp, &talk.fire, &talk.inside).await
    };
    way.says(taken_with(COVERT, 7)).await?;
    way.is_heard(7).await?;
    reload(format!("{RULES}[speech]\nmute_denied = ['out']")).await?;
    way.is_muted(7, DENIED).await?;
    way.back().is_heard(2).await?;
    way.says(taken_with("sip:anonymous@anonymous.invalid", 3)).await?;
    way.is_muted(3, UNNAMED).await?;
    reload(format!("{RULES}{BOTH_WAYS}unnamed = 'pass'")).await?;
    way.is_heard(3).await?;
    way.is_muted(7, DENIED).await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_restored_call_waits_for_floor_control_to_name_its_talker() -> Result {
    let mut rig = rig_with(BOTH_WAYS).await;
    let talk = Talk::place(&rig).await?;
    Way::out(&rig, &talk).says(taken_with(ALICE, 1)).await?;
    rig.gateway.stop_and_start().await;
    counted(&rig.gateway, "ports", PORTS_OF_A_CALL).await;
    let way = Way::out(&rig, &talk);
    way.is_muted(1, UNNAMED).await?;
    way.says(taken_with(ALICE, 1)).await?;
    way.is_heard(1).await?;
    talk.finish(&rig).await
}

async fn call_with(rig: &Rig, parts: impl FnOnce(Draft<Request>) -> Draft<Request>) -> Result<Talk> {
    let (inside, fire) = (inside_end(rig), fire_end(rig));
    let invite = parts(rig.local.mcptt_request(Method::INVITE, INSIDE_PF, FIRE_GROUPS).part(description(&inside)));
    let call = Call::place_with(&rig.local, invite, &rig.fire, |ok| describing(ok, description(&fire))).await?;
    fire.connect(&sdp_of(&call.invite.opened));
    inside.connect(&sdp_of(&call.answer.opened));
    Ok(Talk { call, inside, fire })
}

#[tokio::test]
async fn a_private_call_needs_no_floor_control_to_be_heard() -> Result {
    let rig = rig_with(BOTH_WAYS).await;
    let info = Info::new().with("session-type", "private").with("mcptt-calling-user-id", ALICE);
    let talk = call_with(&rig, |invite| invite.part(info).part(resource_lists(["sip:bob@fire.example"]))).await?;
    talk.flows().await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn in_an_emergency_only_a_talker_who_is_known_to_be_denied_is_muted() -> Result {
    let rig = rig_with(BOTH_WAYS).await;
    let info = Info::group_call(ALICE, FIRE_GROUP).priority(Priority::Emergency);
    let talk = call_with(&rig, |invite| invite.part(info)).await?;
    let way = Way::out(&rig, &talk);
    way.is_heard(1).await?;
    way.says(taken_with(COVERT, 7)).await?;
    way.is_muted(7, DENIED).await?;
    way.is_heard(2).await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn check_warns_that_nothing_is_muted_without_the_relay() {
    let site = Rig::builder().policy("fire", format!("{RULES}{BOTH_WAYS}")).write();
    let warning = "without [media] the speech of denied users still crosses";
    assert!(site.command(&["check"]).await.expect(0).stderr.contains(warning));
    anchor(&site);
    assert!(!site.command(&["check"]).await.expect(0).stderr.contains(warning));
    site.policy("fire", &format!("{RULES}[speech]\nmute_denied = ['both']"));
    assert_ne!(site.command(&["check"]).await.status, Some(0));
}

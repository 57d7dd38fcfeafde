//! Floor control: its keys, its bad packets and its fields.

use mcptt_sim::body::Media;
use mcptt_sim::floor::{Field, FieldId, Kind, Message};
use mcptt_sim::{Peer, Stream};
use mcptt_tests::keys::{self, ALICE_CSK, CAROL_CSK, LOCAL_SPK, MEDIC_SPK};
use mcptt_tests::names::*;
use mcptt_tests::{Call, Result};

use crate::bed::*;

const COVERT: &str = "sip:covert-7@police.example";
const ALIAS: &str = "sip:commander@police.example";
const ALLOW: &str = "[[rule]]\neffect = 'allow'\nservices = ['*']\n";

/// What the fire service gets of a message from inside.
async fn sent_out(talk: &Talk, fields: &[Field]) -> Result<Vec<Field>> {
    talk.inside.send_floor(&[Message { fields: fields.into(), ..Message::new(Kind::TAKEN) }])?;
    Ok(talk.fire.expect_floor(Kind::TAKEN).await?.fields)
}

#[tokio::test]
async fn every_message_of_a_datagram_is_re_keyed_under_the_receivers_ssrc() -> Result {
    let rig = anchored().start().await;
    let talk = Talk::place(&rig).await?;
    let taken = Message::new(Kind::TAKEN).asking_for_ack().with(Field::text(FieldId::GRANTED_PARTY, ALICE));
    let messages = [taken.with(Field::new(FieldId(200), [7; 300])), Message::new(Kind(15)), marked_message()];
    for (from, to) in [(&talk.inside, &talk.fire), (&talk.fire, &talk.inside)] {
        from.send_floor(&messages)?;
        for message in messages.clone() {
            assert_eq!(to.next_floor().await?, Message { ssrc: to.media().floor_ssrc.unwrap(), ..message });
        }
        assert_eq!(to.counts(Stream::Floor).received, 1);
    }
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_peer_that_knows_nothing_of_mc_floor_ssrc_is_heard() -> Result {
    let rig = anchored().start().await;
    let (inside, fire) = (inside_end(&rig), fire_end(&rig));
    let answer = Media { floor_ssrc: None, ..fire.media() }.offer();
    let talk = Talk::described(&rig, inside.clone(), fire.clone(), [description(&inside), answer]).await?;
    fire.set_peer(Peer { floor_ssrc: None, ..fire.peer() });
    talk.flows().await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn forged_replayed_and_truncated_packets_are_dropped_and_counted() -> Result {
    let rig = anchored().start().await;
    let talk = Talk::place(&rig).await?;
    let (fire, send) = (&talk.fire, |packet: &[u8]| talk.fire.send_raw(Stream::Floor, packet));
    let good = fire.send_floor(&[marked_message()])?;
    talk.inside.next_floor().await?;

    send(&good)?;
    counted(&rig.gateway, "replayed", 1).await;

    let mut changed = fire.floor_packet(&[marked_message()])?;
    changed[12] ^= 1;
    send(&changed)?;
    counted(&rig.gateway, "forged", 1).await;

    let dropped = |counters: std::collections::BTreeMap<String, u64>| counters["forged"] + counters["malformed"];
    let clear = Message::datagram(&[Message { ssrc: fire.peer().floor_ssrc.unwrap(), ..marked_message() }])?;
    let mut bad = vec![clear.clone(), fire.protect(clear[..clear.len() - 4].to_vec())?];
    bad.extend((0..good.len()).map(|length| good[..length].to_vec()));
    for other_key in [LOCAL_SPK, MEDIC_SPK] {
        bad.push(end_at(fire.media().address, floor_key(other_key)).protect(clear.clone())?);
    }
    bad.iter().try_for_each(|packet| send(packet))?;
    talk.flows().await?;
    assert_eq!(dropped(counters(&rig.gateway).await), 1 + bad.len() as u64);
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_packet_of_another_call_is_a_replay() -> Result {
    let rig = anchored().start().await;
    let (first, second) = (Talk::place(&rig).await?, Talk::place(&rig).await?);
    let recorded = first.fire.send_floor(&[marked_message()])?;
    first.inside.next_floor().await?;
    second.flows().await?;
    second.fire.send_raw(Stream::Floor, &recorded)?;
    second.flows().await?;
    counted(&rig.gateway, "replayed", 1).await;
    first.call.hang_up().await?;
    second.finish(&rig).await
}

/// Both directions share the key, so the gateway's own packets are authentic.
#[tokio::test]
async fn a_packet_that_is_sent_back_to_the_gateway_is_a_replay() -> Result {
    let rig = anchored().start().await;
    // A speech port keeps what comes as it is, so one stands in for the floor's.
    let (inside, fire, mirror) = (inside_end(&rig), fire_end(&rig), fire_end(&rig));
    let answer = Media { floor_port: mirror.media().speech_port, ..fire.media() }.offer();
    let talk = Talk::described(&rig, inside.clone(), fire.clone(), [description(&inside), answer]).await?;
    mirror.set_peer(Peer { speech: fire.peer().floor, ..Peer::default() });
    inside.send_floor(&[marked_message()])?;
    mirror.send_raw(Stream::Speech, &mirror.next_speech().await?.octets)?;
    counted(&rig.gateway, "replayed", 1).await;
    crosses(Stream::Floor, &fire, &inside).await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_call_under_a_csk_has_its_floor_control_under_that_csk_and_no_other() -> Result {
    let rig = anchored().with(|site| give_rand(site, "csk")).start().await;
    let [alice, carol] = [ALICE_CSK, CAROL_CSK].map(|key| end_at(rig.local.address().ip(), floor_key(key)));
    let (server, fire) = (rig.local.under(&keys::alice()), fire_end(&rig));
    let invite = describing(rig.invite_out(), description(&alice));
    let call = Call::place_with(&server, invite, &rig.fire, |ok| describing(ok, description(&fire))).await?;
    [&alice, &carol].iter().for_each(|end| end.connect(&sdp_of(&call.answer.opened)));
    fire.connect(&sdp_of(&call.invite.opened));
    alice.send_raw(Stream::Floor, &carol.floor_packet(&[marked_message()])?)?;
    counted(&rig.gateway, "forged", 1).await;
    crosses(Stream::Floor, &alice, &fire).await?;
    // A CSK's indexes are reserved while its first call is set up, so the server repeats its message, as real ones do.
    let repeat = async {
        loop {
            fire.send_floor(&[Message::new(Kind::GRANTED)])?;
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
    };
    tokio::select! { granted = alice.expect_floor(Kind::GRANTED) => granted, failed = repeat => failed }?;
    call.hang_up().await?;
    finish(&rig).await
}

#[tokio::test]
async fn floor_control_is_clear_on_a_side_that_does_not_protect_it() -> Result {
    let rig = anchored().config("local.protection = ['confidentiality', 'integrity']").start().await;
    let talk = Talk::between(&rig, end_at(rig.local.address().ip(), None), fire_end(&rig)).await?;
    talk.flows().await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_packet_that_is_no_rtcp_is_taken_out_of_its_datagram() -> Result {
    let rig = anchored().start().await;
    let talk = Talk::place(&rig).await?;
    let other_protocol = [&[0x80, 204, 0, 2, 0, 0, 0, 1][..], b"MCPC"].concat();
    let packets = [other_protocol, vec![0x80, 0x60, 0, 1, 0, 0, 0, 1], Message::datagram(&[marked_message()])?];
    let mut datagram = packets.concat();
    datagram[4..8].copy_from_slice(&talk.inside.floor_packet(&[marked_message()])?[4..8]);
    talk.inside.send_raw(Stream::Floor, &talk.inside.protect(datagram)?)?;
    assert_eq!(talk.fire.next_floor().await?.kind, marked_message().kind);
    talk.finish(&rig).await
}

#[tokio::test]
async fn floor_control_cannot_pass_by_its_keys_on_the_speech_ports() -> Result {
    let rig = anchored().start().await;
    let talk = Talk::place(&rig).await?;
    let clear = Message::datagram(&[marked_message()])?;
    talk.fire.send_raw(Stream::Speech, &clear)?;
    talk.fire.send_raw(Stream::Rtcp, &[REPORT, &clear].concat())?;
    talk.flows().await?;
    talk.finish(&rig).await
}

#[tokio::test]
async fn what_is_not_rtp_or_rtcp_does_not_cross() -> Result {
    let rig = anchored().start().await;
    let talk = Talk::place(&rig).await?;
    talk.flows().await?;
    talk.inside.send_raw(Stream::Speech, &talk.inside.speech_packet()[..11])?;
    talk.inside.send_raw(Stream::Speech, b"\0not version 2 of anything")?;
    talk.inside.send_raw(Stream::Rtcp, &REPORT[..6])?;
    talk.flows().await?;
    counted(&rig.gateway, "malformed", 3).await;
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_denied_user_is_taken_out_of_floor_messages() -> Result {
    let rules = format!("[[rule]]\neffect = 'deny'\nusers = ['sip:covert-*@police.example']\n{ALLOW}");
    let rig = anchored().policy("fire", rules).start().await;
    let talk = Talk::place(&rig).await?;
    let kept = Field::number(FieldId::SEQUENCE_NUMBER, 3);
    for id in [FieldId::GRANTED_PARTY, FieldId::USER, FieldId::QUEUED_USER] {
        for field in [Field::text(id, COVERT), Field::text(id, COVERT).legacy()] {
            let about_them =
                [field, Field::text(FieldId::FUNCTIONAL_ALIAS, ALIAS), Field::location(1, 2), kept.clone()];
            assert_eq!(sent_out(&talk, &about_them).await?, std::slice::from_ref(&kept));
        }
        let allowed = [Field::text(id, ALICE), Field::location(1, 2)];
        assert_eq!(sent_out(&talk, &allowed).await?, allowed);
    }
    for id in [FieldId::GRANTED_USERS, FieldId::QUEUED_USERS] {
        let arrived = sent_out(&talk, &[Field::list(id, &[ALICE, COVERT, CAROL])]).await?;
        assert_eq!(arrived, [Field::list(id, &[ALICE, CAROL])]);
    }
    talk.finish(&rig).await
}

#[tokio::test]
async fn redaction_takes_aliases_and_locations_out_of_floor_messages() -> Result {
    let rules = format!("{ALLOW}[redact]\nout = ['functional-alias', 'location']");
    let rig = anchored().policy("fire", rules).start().await;
    let talk = Talk::place(&rig).await?;
    let fields = [
        Field::text(FieldId::GRANTED_PARTY, ALICE),
        Field::text(FieldId::FUNCTIONAL_ALIAS, ALIAS),
        Field::list(FieldId::FUNCTIONAL_ALIASES, &[ALIAS]),
        Field::location(1, 2),
        Field::locations(&[(1, 2)]),
    ];
    assert_eq!(sent_out(&talk, &fields).await?, fields[..1]);
    talk.fire.send_floor(&[Message { fields: fields.to_vec(), ..Message::new(Kind::TAKEN) }])?;
    assert_eq!(talk.inside.next_floor().await?.fields, fields);
    talk.finish(&rig).await
}

#[tokio::test]
async fn a_hidden_name_that_lies_across_two_fields_stops_its_message() -> Result {
    let rig = anchored().start().await;
    let talk = Talk::place(&rig).await?;
    // The second field's ID and length are the name's `e` and `x`.
    let rest = format!("{:1$}", "ample", usize::from(b'x'));
    let fields = vec![Field::text(FieldId::REJECT_CAUSE, "  core.police."), Field::text(FieldId(b'e'), &rest)];
    talk.inside.send_floor(&[Message { fields, ..Message::new(Kind::DENY) }])?;
    talk.inside.send_floor(&[Message::new(Kind::IDLE)])?;
    assert_eq!(talk.fire.next_floor().await?.kind, Kind::IDLE);
    talk.finish(&rig).await
}

#[tokio::test]
async fn no_hidden_name_crosses_in_a_floor_message() -> Result {
    let rig = anchored().start().await;
    let talk = Talk::place(&rig).await?;
    talk.inside.send_floor(&[Message::new(Kind::DENY).with(Field::text(FieldId::USER, INSIDE_CF))])?;
    talk.inside
        .send_floor(&[Message::new(Kind::DENY).with(Field::text(FieldId::REJECT_CAUSE, &format!("\0\x01{HIDDEN}")))])?;
    talk.inside.send_floor(&[Message::new(Kind::IDLE)])?;
    loop {
        let message = talk.fire.next_floor().await?;
        assert!(!message.fields.iter().any(|field| String::from_utf8_lossy(&field.value).contains(HIDDEN)));
        if message.kind == Kind::IDLE {
            return talk.finish(&rig).await;
        }
    }
}

//! No (key, SSRC, index) is ever sent twice.

use std::collections::HashSet;
use std::path::Path;

use mcptt_sim::body::Info;
use mcptt_sim::floor::Message;
use mcptt_sim::{MediaEnd, Nonce, Priority, Stream};
use mcptt_sip::Method;
use mcptt_tests::keys::FIRE_SPK;
use mcptt_tests::names::{ALICE, FIRE_GROUP, FIRE_GROUPS, INSIDE_PF};
use mcptt_tests::{Call, Result, clock_passes};

use crate::bed::*;

const SSRC: u32 = 0x1234_5678;
const ROUNDS: usize = 5;

async fn converse(one: &MediaEnd, other: &MediaEnd) -> Result {
    for _ in 0..ROUNDS {
        crosses(Stream::Floor, one, other).await?;
        crosses(Stream::Floor, other, one).await?;
    }
    Ok(())
}

fn copy_folder(from: &Path, to: &Path) -> Result {
    std::fs::create_dir_all(to)?;
    for file in std::fs::read_dir(from)? {
        let file = file?;
        if file.file_type()?.is_file() {
            std::fs::copy(file.path(), to.join(file.file_name()))?;
        }
    }
    Ok(())
}

#[track_caller]
fn assert_distinct(nonces: &[Nonce], count: usize) {
    assert_eq!(nonces.len(), count);
    assert_eq!(nonces.iter().collect::<HashSet<_>>().len(), count, "a nonce was used twice: {nonces:?}");
}

#[tokio::test]
async fn calls_that_are_given_one_ssrc_repeat_no_nonce_even_after_a_crash() -> Result {
    let mut rig = anchored().start().await;
    let mut nonces = Vec::new();
    for _ in 0..3 {
        let mut talks = Vec::new();
        for _ in 0..4 {
            let ends = (inside_end(&rig).with_floor_ssrc(SSRC), fire_end(&rig).with_floor_ssrc(SSRC));
            talks.push(Talk::between(&rig, ends.0, ends.1).await?);
        }
        for Talk { inside, fire, .. } in &talks {
            converse(inside, fire).await?;
            nonces.extend([inside.nonces_seen(), fire.nonces_seen()].concat());
        }
        rig.gateway.restart().await;
    }
    assert!(nonces.iter().all(|nonce| nonce.ssrc == SSRC));
    assert_distinct(&nonces, 3 * 4 * 2 * ROUNDS);
    Ok(())
}

#[tokio::test]
async fn a_restored_backup_and_a_lost_folder_repeat_no_nonce() -> Result {
    let mut rig = anchored().start().await;
    let (state, backup) = (rig.site.path("state"), rig.site.path("backup"));
    rig.gateway.kill();
    copy_folder(&state, &backup)?;
    let mut nonces = Vec::new();
    for has_backup in [true, true, false, true] {
        std::fs::remove_dir_all(&state)?;
        if has_backup {
            copy_folder(&backup, &state)?;
        }
        rig.gateway.restart().await;
        let talk = Talk::between(&rig, inside_end(&rig), fire_end(&rig).with_floor_ssrc(SSRC)).await?;
        converse(&talk.inside, &talk.fire).await?;
        nonces.extend(talk.fire.nonces_seen());
        rig.gateway.kill();
        clock_passes(nonces.iter().map(|nonce| nonce.index)).await;
    }
    assert_distinct(&nonces, 4 * ROUNDS);
    Ok(())
}

#[tokio::test]
async fn an_emergency_has_floor_control_and_repeats_no_nonce_when_state_is_damaged_or_unwritable() -> Result {
    let mut rig = anchored().start().await;
    let (state, mut nonces) = (rig.site.path("state"), Vec::new());
    for round in 0..5 {
        let (inside, fire) = (inside_end(&rig), fire_end(&rig).with_floor_ssrc(SSRC));
        let invite = rig.local.mcptt_request(Method::INVITE, INSIDE_PF, FIRE_GROUPS).part(description(&inside));
        let invite = invite.part(Info::group_call(ALICE, FIRE_GROUP).priority(Priority::Emergency));
        let call = Call::place_with(&rig.local, invite, &rig.fire, |ok| describing(ok, description(&fire))).await?;
        fire.connect(&sdp_of(&call.invite.opened));
        inside.connect(&sdp_of(&call.answer.opened));
        converse(&inside, &fire).await?;
        nonces.extend(fire.nonces_seen());
        rig.gateway.kill();
        match round {
            0 => {
                clock_passes(nonces.iter().map(|nonce| nonce.index)).await;
                std::fs::write(state.join("vault.redb"), [0x5a; 8192])?;
            }
            // Not even root can write into a file as if it were a folder.
            1 => std::fs::remove_dir_all(&state).and_then(|()| std::fs::write(&state, ""))?,
            _ => {}
        }
        rig.gateway.restart().await;
    }
    assert_distinct(&nonces, 5 * ROUNDS);
    Ok(())
}

#[tokio::test]
async fn a_crash_loop_leaves_the_indexes_with_the_clock() -> Result {
    let mut rig = anchored().start().await;
    for _ in 0..10 {
        rig.gateway.restart().await;
    }
    let talk = Talk::place(&rig).await?;
    crosses(Stream::Floor, &talk.inside, &talk.fire).await?;
    let index = talk.fire.nonces_seen()[0].index;
    assert!((1 << 29..(1 << 31) - (1 << 27)).contains(&index), "{index}");
    clock_passes([index]).await;
    Ok(())
}

#[tokio::test]
async fn a_packet_without_an_ssrc_cannot_choose_the_nonce() -> Result {
    let rig = anchored().start().await;
    let talk = Talk::place(&rig).await?;
    let empty_bye = b"\x80\xcb\0\0";
    let datagram = [&empty_bye[..], &Message::datagram(&[marked_message()])?].concat();
    talk.inside.send_raw(Stream::Floor, &talk.inside.protect(datagram)?)?;
    talk.fire.next_floor().await?;
    assert_eq!(Some(talk.fire.nonces_seen()[0].ssrc), talk.fire.media().floor_ssrc);
    talk.finish(&rig).await
}

#[tokio::test]
async fn the_gateway_never_sends_under_the_ssrc_that_it_asked_for() -> Result {
    let rig = anchored().start().await;
    let inside = inside_end(&rig);
    let mut invite = rig.local.send(describing(rig.invite_out(), description(&inside)))?;
    let incoming = rig.fire.expect(Method::INVITE).await?;
    let offered = mcptt_sim::Peer::of(&sdp_of(&incoming.opened));
    let fire = fire_end(&rig).with_floor_ssrc(offered.floor_ssrc.unwrap());
    fire.set_peer(offered);
    incoming.accept(vec![description(&fire)])?;
    inside.connect(&sdp_of(&invite.success().await?.opened));
    crosses(Stream::Floor, &inside, &fire).await?;
    assert_ne!(Some(fire.nonces_seen()[0].ssrc), offered.floor_ssrc);
    Ok(())
}

/// The worst case for two gateways that share a key: their counters stand at the same number, and the test, which
/// stands between them and sees both directions, gives both the same SSRC in every call.
#[tokio::test]
async fn two_gateways_repeat_no_nonce_between_them_over_calls_and_restarts() -> Result {
    // As in any pair, one gateway's URI sorts before its partner's and the other's after.
    let mut rigs = [anchored().start().await, anchored().config("uri = 'sip:edge.police.example'").start().await];
    rigs.iter_mut().for_each(|rig| rig.gateway.kill());
    // A burst puts one gateway's counter ahead of the clock, and both go on from there.
    rigs[0].gateway.restart().await;
    let talk = Talk::place(&rigs[0]).await?;
    for _ in 0..1000 {
        crosses(Stream::Floor, &talk.inside, &talk.fire).await?;
    }
    talk.call.hang_up().await?;
    rigs[0].gateway.kill();
    copy_folder(&rigs[0].site.path("state"), &rigs[1].site.path("state"))?;
    let mut nonces = Vec::new();
    for _ in 0..3 {
        for rig in &mut rigs {
            rig.gateway.restart().await;
        }
        let [near, far] = &rigs;
        for _ in 0..3 {
            let [near_tap, far_tap] = [near, far].map(|rig| fire_end(rig).with_floor_ssrc(SSRC));
            let (out, bob) = (Talk::between(near, inside_end(near), near_tap).await?, inside_end(far));
            let invite = describing(far.invite_in(), description(&far_tap));
            let call = Call::place_with(&far.fire, invite, &far.local, |ok| describing(ok, description(&bob))).await?;
            bob.connect(&sdp_of(&call.invite.opened));
            far_tap.connect(&sdp_of(&call.answer.opened));
            converse(&out.inside, &out.fire).await?;
            converse(&far_tap, &bob).await?;
            nonces.extend([out.fire.nonces_seen(), far_tap.nonces_seen()].concat());
        }
    }
    assert!(nonces.iter().all(|nonce| (nonce.key.get(), nonce.ssrc) == (FIRE_SPK.id, SSRC)));
    assert_distinct(&nonces, 3 * 3 * 2 * ROUNDS);
    let counts: HashSet<_> = nonces.iter().map(|nonce| nonce.index / 2).collect();
    assert!(counts.len() <= nonces.len() - 3 * ROUNDS, "the counters ran side by side");
    Ok(())
}

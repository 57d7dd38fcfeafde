//! What a reload or the clock takes away is ended on both sides.

use jiff::Timestamp;
use mcptt_sim::Priority::{Emergency, ImminentPeril, Normal};
use mcptt_sim::Session;
use mcptt_sim::body::{self, Info};
use mcptt_sip::header::{EXPIRES, SUBSCRIPTION_STATE};
use mcptt_sip::{Method, Status, Transport};
use mcptt_tests::keys::FIRE_SPK;
use mcptt_tests::names::*;
use mcptt_tests::{Call, Result, Rig};

use crate::support::*;

/// Gives each end an inbox of its own, since calls that end together do so in any order.
fn set_apart(ends: [&mut Session; 2]) {
    for end in ends {
        end.endpoint = end.endpoint.for_call(end.dialog.call_id());
    }
}

fn apart(mut call: Call) -> Call {
    set_apart([&mut call.caller, &mut call.callee]);
    call
}

async fn assert_unsubscribed((mut subscriber, mut notifier): (Session, Session)) -> Result {
    let (last, leaving) = (subscriber.expect(Method::NOTIFY).await?, notifier.expect(Method::SUBSCRIBE).await?);
    assert_eq!(last.request.headers.get(SUBSCRIPTION_STATE), Some("terminated;reason=rejected"));
    assert_eq!(leaving.request.headers.number(EXPIRES), Some(0));
    Ok(last.ok().and(leaving.ok())?)
}

#[tokio::test]
async fn a_reload_ends_what_rested_on_a_rule_but_for_an_emergency() -> Result {
    let rig = Rig::start().await;
    let ending = [call_out(&rig, Normal).await?, call_in(&rig, Normal).await?, call_in(&rig, ImminentPeril).await?];
    let ending = ending.map(apart);
    let mut subscription = subscribe_in(&rig).await?;
    set_apart([&mut subscription.0, &mut subscription.1]);
    let mut raised = call_out(&rig, Normal).await?;
    let upgrade = change(&mut raised, Normal, Emergency);
    exchange(&raised.caller, upgrade, &mut raised.callee).await?;
    let other_group = invite_out(&rig, Info::group_call(ALICE, "sip:kept@fire.example"));
    let staying = [
        raised,
        call_in(&rig, Emergency).await?,
        Call::place(&rig.local, other_group, &rig.fire).await?,
        Call::place(&rig.local, invite_medic(&rig), &rig.medic).await?,
    ];

    change_rules(&rig, &allow("services = ['*']; groups = ['sip:kept@fire.example']")).await;
    for call in ending {
        assert_ended(call).await?;
    }
    assert_unsubscribed(subscription).await?;
    for mut call in staying {
        assert_alive(&mut call).await?;
        call.hang_up().await?;
    }
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn the_end_of_an_allow_and_the_start_of_a_deny_need_no_reload() -> Result {
    let rig = Rig::start().await;
    let mut emergency = call_out(&rig, Emergency).await?;
    let (ours, theirs) = (apart(call_out(&rig, Normal).await?), apart(call_in(&rig, Normal).await?));
    let mut subscription = subscribe_in(&rig).await?;
    set_apart([&mut subscription.0, &mut subscription.1]);

    let (from, until) = (in_seconds(1), in_seconds(2));
    let rules =
        deny(&format!("direction = 'out'; from = {from}")) + &allow(&format!("services = ['*']; until = {until}"));
    change_rules(&rig, &rules).await;
    assert_ended(ours).await?;
    assert!(Timestamp::now() >= from);
    assert_ended(theirs).await?;
    assert!(Timestamp::now() >= until);
    assert_unsubscribed(subscription).await?;
    assert_alive(&mut emergency).await?;
    emergency.hang_up().await?;
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn a_call_that_still_rings_is_cancelled_and_refused() -> Result {
    let rig = Rig::start().await;
    let mut calling = rig.local.send(rig.invite_out())?;
    let mut ringing = rig.fire.expect(Method::INVITE).await?;
    ringing.reply(Status::RINGING)?;
    calling.expect(Status::RINGING).await?;
    change_rules(&rig, "").await;
    assert_eq!(Fate::of(&calling.final_response().await?), DENIED_OUT);
    ringing.cancelled().await?;
    ringing.reply(Status::REQUEST_TERMINATED)?;
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn a_call_that_is_becoming_an_emergency_stays_if_it_does() -> Result {
    let rig = Rig::start().await;
    for answer in [Status::OK, Status::FORBIDDEN] {
        change_rules(&rig, &allow_all()).await;
        let mut call = call_out(&rig, Normal).await?;
        let upgrade = change(&mut call, Normal, Emergency);
        let mut raising = call.caller.send_draft(upgrade)?;
        let asked = call.callee.expect(Method::INVITE).await?;
        change_rules(&rig, "").await;
        asked.reply(answer)?;
        assert_eq!(raising.final_response().await?.status(), answer);
        if answer == Status::OK {
            assert_alive(&mut call).await?;
            call.hang_up().await?;
        } else {
            assert_ended(call).await?;
        }
    }
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn a_user_who_is_denied_while_being_invited_does_not_stay() -> Result {
    let rig = Rig::start().await;
    let mut call = call_in(&rig, Normal).await?;
    let mut inviting = call.caller.send(Method::INVITE, vec![body::resource_lists([COVERT])])?;
    let asked = call.callee.expect(Method::INVITE).await?;
    change_rules(&rig, &(deny(&format!("users = ['{COVERT}']")) + &allow_all())).await;
    asked.ok()?;
    inviting.success().await?;
    assert_ended(call).await?;
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn a_removed_partner_keeps_only_its_emergency_calls_until_they_end_and_can_come_back() -> Result {
    for transport in [Transport::Udp, Transport::Tcp, Transport::Tls] {
        let rig = Rig::builder().border(transport).start().await;
        let calls = [call_out(&rig, Normal).await?, call_in(&rig, ImminentPeril).await?].map(apart);
        let [mut theirs, mut ours] = [call_in(&rig, Emergency).await?, call_out(&rig, Emergency).await?].map(apart);
        let mut subscription = subscribe_in(&rig).await?;
        set_apart([&mut subscription.0, &mut subscription.1]);
        let mut other = Call::place(&rig.local, invite_medic(&rig), &rig.medic).await?;

        let files = ["gateway.toml", "keys.toml"].map(|name| (name, rig.site.read(name)));
        rig.site.unset("partner.fire");
        rig.site.remove_key(FIRE_SPK);
        reload(&rig.gateway).await;
        for call in calls {
            assert_ended(call).await?;
        }
        assert_unsubscribed(subscription).await?;
        assert_eq!(fate_out(&rig, rig.invite_out()).await?, DENIED_OUT);
        assert_alive(&mut other).await?;
        other.hang_up().await?;

        // A further reload changes nothing for them, and they are a way in for nothing else.
        reload(&rig.gateway).await;
        assert_eq!(fate_in(&rig, invite_in(&rig, bobs_call(Emergency))).await?, DENIED_IN);
        let mut rejoin = invite_out(&rig, alices_call(Emergency));
        rejoin.message.uri = ours.caller.dialog.target().into();
        assert_eq!(fate_out(&rig, rejoin).await?, DENIED_OUT);
        let mut inviting = theirs.caller.send(Method::INVITE, vec![body::resource_lists([CAROL])])?;
        assert_eq!(Fate::of(&inviting.final_response().await?), DENIED_IN);
        assert_alive(&mut theirs).await?;
        theirs.hang_up().await?;
        let downgrade = change(&mut ours, Emergency, Normal);
        exchange(&ours.caller, downgrade, &mut ours.callee).await?;
        assert_ended(ours).await?;
        rig.gateway.wait_for_line(0, "the last call of a removed partner has ended").await;

        files.iter().for_each(|(name, text)| rig.site.write(name, text));
        reload(&rig.gateway).await;
        call_out(&rig, Normal).await?.hang_up().await?;
        rig.finish().await;
    }
    Ok(())
}

#[tokio::test]
async fn a_renamed_partner_keeps_its_emergency_call_and_places_new_ones() -> Result {
    let rig = Rig::builder().border(Transport::Tls).start().await;
    let mut running = apart(call_in(&rig, Emergency).await?);
    let renamed = rig.site.read("gateway.toml").replace("partner.fire", "partner.brigade");
    rig.site.write("gateway.toml", &renamed);
    rig.site
        .write("keys.toml", &rig.site.read("keys.toml").replace("shared_with = \"fire\"", "shared_with = \"brigade\""));
    let mark = rig.gateway.mark();
    reload(&rig.gateway).await;
    rig.gateway.wait_for_line(mark, "a connection has closed side=fire").await;
    rig.fire.disconnect();
    call_in(&rig, Emergency).await?.hang_up().await?;
    assert_alive(&mut running).await?;
    running.hang_up().await?;
    rig.finish().await;
    Ok(())
}

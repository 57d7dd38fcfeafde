//! A draining node still takes emergencies.

use mcptt_sim::Priority::{Emergency, ImminentPeril, Normal};
use mcptt_sim::body::Info;
use mcptt_sip::Method;
use mcptt_sip::mime::Entity;
use mcptt_tests::names::*;
use mcptt_tests::{Result, Rig};

use crate::support::Fate::{Crossed, Refused};
use crate::support::*;

#[tokio::test]
async fn a_draining_node_takes_emergencies_alerts_and_their_cancellations_and_no_other_new_work() -> Result {
    let admin = "admin = { listen = '{inside}.1:{port7}', token_file = 'admin.token' }";
    let rig = Rig::builder().border(mcptt_sip::Transport::Tcp).config(admin);
    let rig = rig.with(|site| site.write("admin.token", &"t".repeat(32))).start().await;
    let mut running = call_in(&rig, Normal).await?;
    rig.site.command(&["drain"]).await.expect(0);

    let message = |info| rig.fire.mcptt_request(Method::MESSAGE, FIRE_USERS, POLICE_GROUPS).part(info);
    let plain = || Info::to_group(BOB, POLICE_GROUP);
    let ballast = || Entity::new("text/plain", vec![b'a'; 100_000]);
    for normal in [rig.invite_in(), rig.invite_in().part(ballast()), message(plain())] {
        assert_eq!(fate_in(&rig, normal).await?, Refused(503, None));
    }
    assert_eq!(fate_out(&rig, rig.invite_out()).await?, Refused(503, None));

    for priority in [Emergency, ImminentPeril] {
        call_in(&rig, priority).await?.hang_up().await?;
        call_out(&rig, priority).await?.hang_up().await?;
    }
    let [raised, cancelled] = [true, false].map(|is_on| message(plain().with("alert-ind", is_on)));
    for urgent in [raised, cancelled, invite_in(&rig, bobs_call(Emergency)).part(ballast())] {
        assert_eq!(fate_in(&rig, urgent).await?, Crossed);
    }
    let upgrade = change(&mut running, Normal, Emergency);
    exchange(&running.caller, upgrade, &mut running.callee).await?;
    running.hang_up().await?;
    rig.finish().await;
    Ok(())
}

//! Revocation lists.

use mcptt_certs::Issued;
use mcptt_sim::Priority::{Emergency, Normal};
use mcptt_sim::{Endpoint, Settings, Tls};
use mcptt_sip::{Method, Status, Transport};
use mcptt_tests::{Call, Result, Rig};

use crate::support::Fate::{Crossed, Refused};
use crate::support::*;

/// The fire service's gateway with this certificate, on a spare port that becomes its next hop.
fn fire_with(rig: &Rig, issued: &Issued, port: u16) -> Result<Endpoint> {
    let tls = Tls::new(&issued.credentials()?, &rig.site.authority.trust("gw.police.example")?)?;
    let address = (rig.fire.address().ip(), rig.site.network.port(port)).into();
    rig.site.config(&format!("partner.fire.next_hop = ['tls://{address}']"));
    Ok(rig.outsider(Settings { address, tls: Some(tls), ..rig.fire.settings().clone() }, rig.fire.protection().clone()))
}

#[tokio::test]
async fn a_revoked_certificate_loses_its_open_connections_and_gets_no_new_ones() -> Result {
    let mut rig = Rig::builder().border(Transport::Tls).start().await;
    let [stolen, fresh] = [(); 2].map(|()| rig.site.authority.issue("gw.fire.example").unwrap());
    rig.fire = fire_with(&rig, &stolen, 7)?;
    rig.site.write("certs/fire.crl", &rig.site.authority.revoke(&[])?);
    rig.site.config("partner.fire.tls.crl = 'certs/fire.crl'");
    reload(&rig.gateway).await;
    // Each end makes a connection.
    call_out(&rig, Normal).await?.hang_up().await?;
    assert_eq!(fate_in(&rig, rig.invite_in()).await?, Crossed);
    let mut other = Call::place(&rig.local, invite_medic(&rig), &rig.medic).await?;

    rig.site.write("certs/fire.crl", &rig.site.authority.revoke(&[&stolen])?);
    let mark = rig.gateway.mark();
    reload(&rig.gateway).await;
    let log = rig.gateway.log();
    let closing: Vec<_> = log[mark..].iter().filter(|line| line.contains("lost its trust")).collect();
    assert!(!closing.is_empty() && closing.iter().all(|line| line.contains("side=fire")), "{closing:?}");
    for line in closing {
        let peer = line.split(' ').find(|word| word.starts_with("peer=")).unwrap();
        rig.gateway.wait_for_line(mark, &format!("a connection has closed side=fire {peer}")).await;
    }

    let heard = rig.fire.transcript().received().count();
    assert_eq!(fate_out(&rig, rig.invite_out()).await?, Refused(504, None));
    assert_says(&rig.gateway.wait_for_line(mark, "cannot connect").await, &["revoked"]);
    rig.fire.disconnect();
    let _unheard = rig.fire.send(rig.invite_in())?;
    assert_says(&rig.gateway.wait_for_line(mark, "refused a TLS connection").await, &["revoked"]);
    assert_eq!(rig.fire.transcript().received().count(), heard);
    assert_alive(&mut other).await?;
    other.hang_up().await?;

    rig.fire = fire_with(&rig, &fresh, 8)?;
    reload(&rig.gateway).await;
    call_out(&rig, Normal).await?.hang_up().await?;
    call_in(&rig, Normal).await?.hang_up().await?;
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn revoking_a_certificate_ends_the_calls_made_under_it_and_no_later_ones() -> Result {
    let mut rig = Rig::builder().border(Transport::Tls).start().await;
    let [old, new] = [(); 2].map(|()| rig.site.authority.issue("gw.fire.example").unwrap());
    rig.fire = fire_with(&rig, &old, 7)?;
    reload(&rig.gateway).await;
    let mut breached = call_out(&rig, Emergency).await?;
    // The call outlives its connection.
    let mark = rig.gateway.mark();
    rig.fire.disconnect();
    rig.gateway.wait_for_line(mark, "a connection has closed side=fire").await;
    rig.fire = fire_with(&rig, &new, 8)?;
    reload(&rig.gateway).await;
    let mut later = call_out(&rig, Emergency).await?;

    rig.site.write("certs/fire.crl", &rig.site.authority.revoke(&[&old])?);
    rig.site.config("partner.fire.tls.crl = 'certs/fire.crl'");
    reload(&rig.gateway).await;
    // The holder of the new certificate is a proxy, and the server behind it does not know that call.
    for (hops, status) in [(0, Status::TOO_MANY_HOPS), (70, Status::DOES_NOT_EXIST)] {
        let question = rig.fire.expect(Method::OPTIONS).await?;
        assert_eq!(question.request.headers.number("Max-Forwards"), Some(hops));
        question.reply(status)?;
    }
    breached.caller.expect(Method::BYE).await?.ok()?;
    rig.gateway.wait_for_line(mark, "cause=\"revoked\"").await;
    assert_eq!(rig.gateway.tables().await.calls, 1);
    later.callee.endpoint = later.callee.endpoint.for_call(later.callee.dialog.call_id());
    assert_alive(&mut later).await
}

#[tokio::test]
async fn a_peer_that_still_presents_a_revoked_certificate_loses_its_emergency_call_by_a_reload_or_a_restart() -> Result
{
    for restarts in [false, true] {
        let mut rig = Rig::builder().border(Transport::Tls).start().await;
        let stolen = rig.site.authority.issue("gw.fire.example")?;
        rig.fire = fire_with(&rig, &stolen, 7)?;
        reload(&rig.gateway).await;
        let mut breached = call_in(&rig, Emergency).await?;
        rig.site.write("certs/fire.crl", &rig.site.authority.revoke(&[&stolen])?);
        rig.site.config("partner.fire.tls.crl = 'certs/fire.crl'");
        if restarts {
            rig.site.config("timers.hop_probe_seconds = 1");
            rig.gateway.stop_and_start().await;
        } else {
            reload(&rig.gateway).await;
        }
        breached.callee.expect(Method::BYE).await?.ok()?;
        rig.gateway.wait_for_line(0, "cause=\"revoked\"").await;
    }
    Ok(())
}

//! The audit file.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use mcptt_sim::Priority;
use mcptt_sim::xcap::{Client, Server, group_document, group_path, request};
use mcptt_sip::Transport;
use mcptt_tests::names::*;
use mcptt_tests::{ALLOW_ALL, Call, Result, Signal};
use serde_json::json;

use crate::support::*;

const FILE: &str = "state/audit.jsonl";

#[tokio::test]
async fn it_holds_each_decision_and_how_each_call_ended() -> Result {
    let rig = watched().start().await;
    call(&rig, Priority::Emergency).await?.hang_up().await?;
    let allowed = audited(&rig, FILE, json!({ "event": "decision", "verdict": "allowed" })).await;
    let ended = audited(&rig, FILE, json!({ "event": "ended", "cause": "caller", "call": allowed["call"] })).await;
    for line in [&allowed, &ended] {
        assert_has(line, json!({ "format": 1, "partner": "fire", "direction": "out", "method": "INVITE" }));
        assert_has(line, json!({ "services": ["group-call"], "priority": "emergency", "rule": "all" }));
        assert_shows(&line["identities"].to_string(), &[ALICE, FIRE_GROUP]);
        line["time"].as_str().unwrap().parse::<jiff::Timestamp>()?;
    }
    assert!(ended["duration"].is_f64(), "{ended}");

    covert_call(&rig).await?;
    let refused = audited(&rig, FILE, json!({ "verdict": "refused" })).await;
    assert_has(&refused, json!({ "rule": "covert", "reason": "policy", "status": 403 }));

    rejected_call(&rig, WARNING_139).await?;
    let detail = format!("the far side answered 403: {WARNING_139}");
    audited(&rig, FILE, json!({ "event": "ended", "cause": "rejected", "status": 403, "detail": detail })).await;
    rig.gateway.wait_for_line(0, "cause=\"rejected\" status=403 warning=139").await;

    Call::abandon(&rig.local, rig.invite_out(), &rig.fire).await?;
    audited(&rig, FILE, json!({ "event": "ended", "cause": "cancelled", "status": 487 })).await;
    assert_eq!(rig.site.read(FILE).lines().count(), 7, "nothing twice:\n{}", rig.site.read(FILE));
    assert_eq!(fs::metadata(rig.site.path(FILE))?.permissions().mode() & 0o777, 0o600);
    Ok(())
}

#[tokio::test]
async fn it_holds_the_decisions_of_the_http_proxy() -> Result {
    let rule = "[[http_rule]]\nname = 'groups'\neffect = 'allow'\nmethods = ['GET']\npaths = ['/org.openmobilealliance.groups/*']";
    let rig = watched()
        .border(Transport::Tls)
        .config("[http]\nlocal = '{inside}.1:{port7}'\nborder = '{border}.3:{port7}'")
        .config("[[http.service]]\npublic = 'gms.police.example'\ninside = 'http://{inside}.2:{port8}'")
        .policy("fire", format!("{ALLOW_ALL}{rule}"))
        .start()
        .await;
    let (site, network, path) = (&rig.site, &rig.site.network, group_path(POLICE_GROUP));
    let server = Server::bind((network.inside(2), network.port(8)).into(), None)?;
    server.store(&path, group_document(POLICE_GROUP, INSIDE_CF, &[ALICE]));
    for (path, status) in [(&*path, 200), ("/private", 403), ("/a%0D%0AFORGED", 400)] {
        let tls = site.tls(&site.authority, "gw.fire.example");
        let proxy = (network.border(3), network.port(7)).into();
        let mut fire = Client::connect(network.border(4), proxy, Some(tls)).await?;
        assert_eq!(fire.send(request("GET", "gms.police.example", path), "").await?.status(), status, "{path}");
        audited(&rig, FILE, json!({ "event": "http", "partner": "fire", "method": "GET", "status": status })).await;
    }
    audited(&rig, FILE, json!({ "path": path, "verdict": "allowed", "rule": "groups" })).await;
    audited(&rig, FILE, json!({ "path": "/private", "verdict": "refused", "reason": "policy" })).await;
    assert_eq!(site.read(FILE).lines().count(), 3);
    let counted = r#"http_decisions_total{partner="fire",direction="in",verdict="refused",reason="policy"} 1"#;
    assert_shows(&Admin::of(&rig).metrics(), &[counted]);
    Ok(())
}

#[tokio::test]
async fn sighup_reopens_it_even_when_the_reload_is_refused() -> Result {
    let rig = watched().config("audit = 'audit.log'").start().await;
    let call = call(&rig, Priority::Normal).await?;
    fs::rename(rig.site.path("audit.log"), rig.site.path("audit.1"))?;
    rig.site.config("nonsense = 1");
    rig.gateway.signal(Signal::HUP);
    rig.gateway.wait_for_line(0, "not reloaded").await;
    call.hang_up().await?;
    audited(&rig, "audit.log", json!({ "event": "ended" })).await;
    audited(&rig, "audit.1", json!({ "event": "decision" })).await;
    assert_eq!(rig.site.read("audit.1").lines().count(), 1);
    Ok(())
}

#[tokio::test]
async fn a_full_disk_is_reported_and_stops_no_call() -> Result {
    let rig = watched().config("audit = '/dev/full'").start().await;
    call(&rig, Priority::Normal).await?.hang_up().await?;
    assert_shows(&rig.gateway.wait_for_line(0, "audit lines are being lost").await, &["ERROR", "No space left"]);
    call(&rig, Priority::Emergency).await?.hang_up().await?;
    let admin = Admin::of(&rig);
    eventually("4 lost lines", || admin.metrics().contains("audit_lines_lost_total 4\n").then_some(())).await;
    Ok(())
}

#[tokio::test]
async fn it_can_be_off() -> Result {
    let rig = watched().config("audit = 'off'").start().await;
    call(&rig, Priority::Normal).await?.hang_up().await?;
    assert!(!rig.site.path(FILE).exists() && !rig.site.path("off").exists());
    Ok(())
}

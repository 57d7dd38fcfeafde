//! The admin interface.

use std::time::Duration;

use mcptt_sim::Priority;
use mcptt_sip::{Method, Status, Transport};
use mcptt_tests::names::*;
use mcptt_tests::{Result, Rig};
use serde_json::{Value, json};

use crate::csks::{DAVE_CSK, add, entry};
use crate::support::*;

#[tokio::test]
async fn every_described_route_answers_and_those_of_the_api_only_with_the_token() -> Result {
    let rig = watched().start().await;
    let (admin, call) = (Admin::of(&rig), call(&rig, Priority::Normal).await?);
    let (id, body) = (admin.first_call(), entry(DAVE_CSK, DAVE));
    let description: Value = serde_json::from_str(&admin.send("GET", "/openapi.json").1)?;
    let mut routes = Vec::new();
    for (path, item) in description["paths"].as_object().unwrap() {
        let path = path.replace("csks/{id}", &format!("csks/{:x}", DAVE_CSK.id)).replace("{id}", &id);
        let methods = item.as_object().unwrap().keys().filter(|key| *key != "parameters");
        routes.extend(methods.map(|method| (method.to_uppercase(), path.clone())));
    }
    assert!(routes.len() >= 15, "{routes:?}");

    assert_eq!(add(&admin, DAVE_CSK, DAVE), 204);
    for stranger in ["", &TOKEN[1..], &format!("{TOKEN}x")].map(|token| Admin::at(&url(&rig), token, None)) {
        for (method, path) in &routes {
            let (status, page) = stranger.try_send(method, path, Some(&body)).unwrap();
            if path.starts_with("/api/v1/") {
                assert_eq!((status, &*page), (401, r#"{"error":"the token is missing or wrong"}"#), "{method} {path}");
            } else {
                assert_eq!(status, 200, "{path}");
            }
        }
    }
    assert_has(&admin.get("status"), json!({ "calls": 1, "is_draining": false }));

    routes.sort_by_key(|(method, _)| (method != "GET", method == "DELETE"));
    for (method, path) in &routes {
        let (status, page) = admin.try_send(method, path, Some(&body)).unwrap();
        let needs_kms = method == "POST" && path.ends_with("/csks");
        assert!(
            if needs_kms { status == 405 } else { matches!(status, 200 | 204) },
            "{method} {path}: {status} {page}"
        );
    }
    ended(call).await
}

#[tokio::test]
async fn calls_partners_refusals_and_ladders_are_those_of_the_traffic() -> Result {
    let rig = watched().border(Transport::Tls).start().await;
    let admin = Admin::of(&rig);
    let _calls = (call(&rig, Priority::Emergency).await?, call(&rig, Priority::Normal).await?);
    covert_call(&rig).await?;
    rejected_call(&rig, WARNING_139).await?;

    assert_has(&admin.get("status"), json!({ "uri": GATEWAY, "calls": 2, "emergencies": 1 }));
    let partners = &admin.get("partners")["partners"];
    let protection = ["tls", "integrity", "confidentiality"];
    assert_has(&partners[0], json!({ "name": "fire", "calls": 2, "emergencies": 1, "protection": protection }));
    assert_has(&partners[1], json!({ "name": "medic", "calls": 0 }));
    assert_has(
        &admin.get("calls")["calls"][0],
        json!({ "priority": "emergency", "state": "established", "rule": "all" }),
    );
    assert_eq!(admin.get("calls?partner=medic")["total"], 0);

    let refusals = &admin.get("refusals")["refusals"];
    assert_has(&refusals[0], json!({ "reason": "far-side", "status": 403, "rule": "" }));
    assert_has(&refusals[1], json!({ "reason": "policy", "rule": "covert" }));
    let ladder = |id: &str| admin.get(&format!("calls/{id}/ladder"))["messages"].as_array().unwrap().clone();
    assert!(ladder(refusals[1]["call"].as_str().unwrap()).iter().all(|rung| rung["side"] == "local"));

    let rungs = ladder(&admin.first_call());
    for (title, from, to) in [("INVITE", "local", "fire"), ("200 OK", "fire", "local"), ("ACK", "local", "fire")] {
        let before = rungs.iter().find(|rung| has(rung, &json!({ "title": title, "side": from }))).expect(title);
        let after = &rungs[before["counterpart"].as_u64().expect(title) as usize];
        assert_has(after, json!({ "title": title, "side": to, "is_leaving": true }));
        if from == "local" {
            assert_eq!([before, after].map(|rung| rung["text"].to_string().contains(HIDDEN)), [true, false]);
        }
    }
    Ok(())
}

#[tokio::test]
async fn an_operator_ends_a_call_that_is_up_and_one_that_rings() -> Result {
    let rig = watched().start().await;
    let (admin, call) = (Admin::of(&rig), call(&rig, Priority::Normal).await?);
    let id = admin.first_call();
    // The worker has been idle since the ACK, and must look at the clock anew.
    tokio::time::sleep(Duration::from_millis(300)).await;
    assert_eq!(admin.send("DELETE", &format!("/api/v1/calls/{id}")).0, 204);
    ended(call).await?;
    let line = audited(&rig, "state/audit.jsonl", json!({ "event": "ended", "call": id, "cause": "operator" })).await;
    assert!(line["duration"].as_f64().unwrap() >= 0.3, "{line}");
    audited(&rig, "state/audit.jsonl", json!({ "event": "admin", "call": id })).await;
    assert_eq!(admin.send("DELETE", &format!("/api/v1/calls/{id}")).0, 404);

    let mut calling = rig.local.send(rig.invite_out())?;
    let mut ringing = rig.fire.expect(Method::INVITE).await?;
    ringing.reply(Status::RINGING)?;
    calling.expect(Status::RINGING).await?;
    assert_eq!(admin.get("calls")["calls"][0]["state"], "ringing");
    assert_eq!(admin.send("DELETE", &format!("/api/v1/calls/{}", admin.first_call())).0, 204);
    ringing.cancelled().await?;
    ringing.reply(Status::REQUEST_TERMINATED)?;
    assert_eq!(calling.final_response().await?.status(), Status::FORBIDDEN);
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn off_loopback_it_needs_tls_and_with_tls_it_speaks_nothing_else() {
    const TLS: &str = "[admin]\ncertificate = 'certs/gateway.pem'\nprivate_key = 'certs/gateway.key'";
    // `check` opens no socket.
    let site = watched().config("admin.listen = '0.0.0.0:{port8}'").write();
    assert_shows(&site.command(&["check"]).await.expect(1).stderr, &["needs TLS", "certificate"]);
    site.config(TLS);
    site.command(&["check"]).await.expect(0);

    let rig = watched().config(TLS).start().await;
    assert_eq!(Admin::of(&rig).try_send("GET", "/healthz", None), None);
    let https = |rig: &Rig, trusted: &str| Admin::at(&url(rig).replace("http", "https"), TOKEN, Some(trusted));
    assert_eq!(https(&rig, &site.read("certs/gateway.pem")).try_send("GET", "/healthz", None), None);
    assert_eq!(https(&rig, &rig.site.read("certs/gateway.pem")).get("status")["uri"], GATEWAY);
    assert_shows(&rig.site.command(&["status"]).await.expect(0).stdout, &[GATEWAY]);
}

#[tokio::test]
async fn a_reload_changes_the_token() {
    let rig = watched().start().await;
    rig.site.write("admin.token", "another-token-for-the-tests\n");
    assert_shows(&rig.site.command(&["status"]).await.expect(0).stderr, &["SIGHUP"]);
    assert_eq!(Admin::of(&rig).send("POST", "/api/v1/reload").0, 200);
    assert_eq!(Admin::of(&rig).send("GET", "/api/v1/status").0, 401);
    rig.site.command(&["status"]).await.expect(0);
}

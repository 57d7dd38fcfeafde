//! Tokens with roles, and the audit of what they do.

use mcptt_sim::Priority;
use mcptt_tests::names::*;
use mcptt_tests::{Result, Rig, Signal};
use serde_json::{Value, json};

use crate::csks::{DAVE_CSK, add};
use crate::support::*;

const FILE: &str = "state/audit.jsonl";

fn holder(rig: &Rig, role: &str) -> Admin {
    Admin::at(&url(rig), &token_to(role), None)
}

#[tokio::test]
async fn each_route_needs_the_role_that_its_description_names() -> Result {
    let rig = with_roles().start().await;
    let description: Value = serde_json::from_str(&Admin::of(&rig).send("GET", "/openapi.json").1)?;
    for (role, held) in [("watch", &["watch"][..]), ("operate", &["watch", "operate"]), ("keys", &["keys"])] {
        let holder = holder(&rig, role);
        assert_eq!(holder.get("token"), json!({ "name": format!("{role}-desk"), "roles": held }));
        let paths = description["paths"].as_object().unwrap().iter();
        for (path, item) in paths.filter(|(path, _)| path.starts_with("/api/") && *path != "/api/v1/token") {
            for (method, operation) in item.as_object().unwrap().iter().filter(|(key, _)| *key != "parameters") {
                let needed = operation["security"][0]["token"][0].as_str().expect("a role");
                let (status, page) = holder.send(&method.to_uppercase(), &path.replace("{id}", "2000000a"));
                assert_eq!(status == 403, !held.contains(&needed), "{role}: {method} {path}: {status} {page}");
                assert!(status != 403 || page.contains(needed), "{page}");
            }
        }
    }
    assert_eq!(Admin::of(&rig).get("token"), json!({ "name": "admin", "roles": ROLES }));
    Ok(())
}

#[tokio::test]
async fn each_change_has_one_line_with_who_asked_and_what_came_of_it() -> Result {
    let rig = with_roles().start().await;
    let (call, secret) = (call(&rig, Priority::Normal).await?, "000102030405060708090a0b0c0d0e0f");
    let id = holder(&rig, "watch").first_call();
    let path = format!("/api/v1/calls/{id}");
    for role in ["nothing", "watch"] {
        holder(&rig, role).send("DELETE", &path);
    }
    assert_eq!(Admin::of(&rig).get("status")["calls"], 1);
    for _ in 0..2 {
        holder(&rig, "operate").send("DELETE", &path);
    }
    ended(call).await?;
    add(&holder(&rig, "keys"), DAVE_CSK, DAVE);
    holder(&rig, "keys").send("PUT", &format!("/api/v1/csks/{secret}"));
    rig.site.write("watch.token", "short");
    Admin::of(&rig).send("POST", "/api/v1/reload");

    let wanted = [
        json!({ "token": null, "status": 401, "method": "DELETE", "path": path }),
        json!({ "token": "watch-desk", "status": 403, "detail": "the token lacks the role `operate`" }),
        json!({ "token": "operate-desk", "status": 204, "detail": "call ended", "call": id }),
        json!({ "token": "operate-desk", "status": 404, "detail": "there is no such call" }),
        json!({ "token": "keys-desk", "status": 204, "identities": [DAVE] }),
        json!({ "token": "keys-desk", "status": 422, "path": "/api/v1/csks/*" }),
        json!({ "token": "admin", "status": 422, "detail": "reload refused" }),
    ];
    audited(&rig, FILE, wanted[6].clone()).await;
    let text = rig.site.read(FILE);
    let lines = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let lines: Vec<_> = lines.filter(|line| line["event"] == "admin").collect();
    assert_eq!(lines.len(), wanted.len(), "{text}");
    for (line, wanted) in lines.iter().zip(wanted) {
        assert_has(line, wanted);
        assert!(line["client"].as_str().unwrap().parse::<std::net::SocketAddr>()?.ip().is_loopback());
    }
    let all = text + &rig.gateway.log().concat();
    assert!(!all.contains(secret) && !all.contains(&token_to("")));
    Ok(())
}

#[tokio::test]
async fn a_reload_changes_roles_and_takes_tokens_away() {
    let rig = with_roles().start().await;
    rig.site.unset("admin.token");
    rig.site.config("[[admin.token]]\nname = 'promoted'\ntoken_file = 'watch.token'\nroles = ['operate', 'keys']");
    rig.gateway.signal(Signal::HUP);
    audited(&rig, FILE, json!({ "event": "admin", "detail": "reloaded", "token": null, "client": null })).await;
    assert_eq!(ROLES.map(|role| holder(&rig, role).send("POST", "/api/v1/undrain").0), [200, 401, 401]);
}

#[tokio::test]
async fn check_refuses_tokens_that_cannot_be_told_apart_or_used() {
    for (name, file, roles, complaint) in [
        ("admin", "other", "['watch']", "another token has this name"),
        ("first", "other", "['watch']", "another token has this name"),
        ("two words", "other", "['watch']", "no name for a token"),
        ("second", "admin", "['watch']", "the same token"),
        ("second", "keys", "['watch']", "the same token"),
        ("second", "other", "[]", "has no role"),
        ("second", "other", "['wacth']", "`watch`"),
    ] {
        let site = watched().write();
        ["keys", "other"].into_iter().for_each(|name| site.write(&format!("{name}.token"), &token_to(name)));
        site.config(&format!(
            "[[admin.token]]\nname = 'first'\ntoken_file = 'keys.token'\nroles = ['keys']\n\
             [[admin.token]]\nname = '{name}'\ntoken_file = '{file}.token'\nroles = {roles}"
        ));
        assert_shows(&site.command(&["check"]).await.expect(1).stderr, &[complaint]);
    }
}

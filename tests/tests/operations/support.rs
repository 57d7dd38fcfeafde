//! A rig with an admin interface, and the traffic that an operator wants to be told of.

use std::time::{Duration, Instant};

use mcptt_admin::Client;
use mcptt_sim::body::Info;
use mcptt_sim::{Draft, Endpoint, Priority};
use mcptt_sip::{Method, Request, Status};
use mcptt_tests::names::*;
use mcptt_tests::{ALLOW_ALL, Builder, Call, PATIENCE, Result, Rig, Site, offer};
use serde_json::Value;

pub(crate) const TOKEN: &str = "the-token-of-the-tests";
pub(crate) const ROLES: [&str; 3] = ["watch", "operate", "keys"];
pub(crate) const COVERT: &str = "sip:covert-1@police.example";
pub(crate) const WARNING_139: &str = "139 integrity protection check failed";

/// The fire service's policy has the rules `covert`, which denies, and `all`.
pub(crate) fn watched() -> Builder {
    let covert = format!("format = 1\n[[rule]]\nname = 'covert'\neffect = 'deny'\nusers = ['{COVERT}']");
    Rig::builder()
        .with(|site| site.write("admin.token", TOKEN))
        .config("[admin]\nlisten = '127.0.0.1:{port8}'\ntoken_file = 'admin.token'")
        .policy("fire", ALLOW_ALL.replace("format = 1", &covert))
}

/// The same with a token for each role. Its name is `NAME-desk`.
pub(crate) fn with_roles() -> Builder {
    let entry =
        |role| format!("[[admin.token]]\nname = '{role}-desk'\ntoken_file = '{role}.token'\nroles = ['{role}']\n");
    let write = |site: &Site| ROLES.into_iter().for_each(|role| site.write(&format!("{role}.token"), &token_to(role)));
    watched().with(write).config(ROLES.map(entry).concat())
}

pub(crate) fn token_to(role: &str) -> String {
    format!("the-tests-token-to-{role}")
}

/// A client of an admin interface.
pub(crate) struct Admin(Client);

impl Admin {
    pub(crate) fn of(rig: &Rig) -> Self {
        Self::at(&url(rig), TOKEN, None)
    }

    pub(crate) fn at(url: &str, token: &str, trusted: Option<&str>) -> Self {
        Self(Client::new(url, token, trusted.map(str::as_bytes)).unwrap())
    }

    /// `None` if no answer comes.
    pub(crate) fn try_send(&self, method: &str, path: &str, body: Option<&str>) -> Option<(u16, String)> {
        // The client has a runtime of its own.
        std::thread::scope(|scope| scope.spawn(|| self.0.fetch(method, path, body).ok()).join().unwrap())
    }

    #[track_caller]
    pub(crate) fn send(&self, method: &str, path: &str) -> (u16, String) {
        self.try_send(method, path, None).expect("an answer")
    }

    /// The answer of a route under `/api/v1/`.
    #[track_caller]
    pub(crate) fn get(&self, route: &str) -> Value {
        let (status, body) = self.send("GET", &format!("/api/v1/{route}"));
        assert_eq!(status, 200, "{route}: {body}");
        serde_json::from_str(&body).unwrap()
    }

    /// The ID of the call that is listed first.
    pub(crate) fn first_call(&self) -> String {
        self.get("calls")["calls"][0]["id"].as_str().expect("a call").to_owned()
    }

    pub(crate) fn metrics(&self) -> String {
        self.send("GET", "/metrics").1
    }
}

pub(crate) fn url(rig: &Rig) -> String {
    format!("http://127.0.0.1:{}", rig.site.network.port(8))
}

/// What `look` finds, as soon as it finds something.
pub(crate) async fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "waited in vain for {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// The first line of an audit file that has all of `wanted`, as soon as there is one.
pub(crate) async fn audited(rig: &Rig, file: &str, wanted: Value) -> Value {
    eventually(&format!("{wanted} in {file}"), || {
        let text = std::fs::read_to_string(rig.site.path(file)).ok()?;
        text.lines().filter_map(|line| serde_json::from_str(line).ok()).find(|line| has(line, &wanted))
    })
    .await
}

pub(crate) fn has(object: &Value, wanted: &Value) -> bool {
    wanted.as_object().unwrap().iter().all(|(key, value)| object[key] == *value)
}

#[track_caller]
pub(crate) fn assert_has(object: &Value, wanted: Value) {
    assert!(has(object, &wanted), "{object} lacks some of {wanted}");
}

#[track_caller]
pub(crate) fn assert_shows(text: &str, parts: &[&str]) {
    let missing: Vec<_> = parts.iter().filter(|part| !text.contains(**part)).collect();
    assert!(missing.is_empty(), "{missing:?} not in:\n{text}");
}

/// A call of this user's to the fire service's group.
pub(crate) fn invite(from: &Endpoint, info: Info) -> Draft<Request> {
    from.mcptt_request(Method::INVITE, INSIDE_PF, FIRE_GROUPS).part(offer()).part(info)
}

pub(crate) async fn call(rig: &Rig, priority: Priority) -> Result<Call> {
    let info = Info::group_call(ALICE, FIRE_GROUP).priority(priority);
    Ok(Call::place(&rig.local, invite(&rig.local, info), &rig.fire).await?)
}

/// A call that the rule `covert` refuses.
pub(crate) async fn covert_call(rig: &Rig) -> Result {
    let mut calling = rig.local.send(invite(&rig.local, Info::group_call(COVERT, FIRE_GROUP)))?;
    assert_eq!(calling.final_response().await?.warning(), Some(179));
    Ok(())
}

/// A call that crosses, and that the fire service refuses with this warning.
pub(crate) async fn rejected_call(rig: &Rig, warning: &str) -> Result {
    let mut calling = rig.local.send(rig.invite_out())?;
    let invite = rig.fire.expect(Method::INVITE).await?;
    invite.respond(invite.response(Status::FORBIDDEN).also("Warning", format!("399 gw.fire.example \"{warning}\"")))?;
    assert_eq!(calling.final_response().await?.status(), Status::FORBIDDEN);
    Ok(())
}

/// Both ends get a BYE.
pub(crate) async fn ended(mut call: Call) -> Result {
    for end in [&mut call.caller, &mut call.callee] {
        end.expect(Method::BYE).await?.ok()?;
    }
    Ok(())
}

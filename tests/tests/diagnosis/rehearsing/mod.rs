//! `rehearse` through the real binary. Every run also checks that no real socket and no real file was touched.

mod mistakes;
mod site;

use mcptt_policy::Service;
use serde_json::{Value, json};

use self::site::{KEYS, MAIN, POLICY, Site};
use crate::assert_says;

/// The items of a list that have all of these values.
fn having(list: &Value, wanted: Value) -> Vec<&Value> {
    let has = |item: &&Value| wanted.as_object().unwrap().iter().all(|(key, value)| item[key] == *value);
    list.as_array().unwrap().iter().filter(has).collect()
}

#[tokio::test]
async fn a_working_set_up_passes_and_nothing_real_is_touched() {
    let mut site = Site::new().await;
    site.replace(MAIN, "keys = ", "state = \"live\"\naudit = \"live.jsonl\"\nkeys = ");
    site.replace(MAIN, "next_hop = [\"udp://", "next_hop = [\"udp://sip.core.police.example\", \"udp://");
    site.append(
        MAIN,
        "[admin]\nlisten = '{socket}'\ntoken_file = 'admin.token'\n[hep]\ncollector = '{socket}'\n\
         [cluster]\nnode = 'a'\nredis = 'redis://{socket}'\ncontact = '{inside socket}'\n\
         [kms]\nidentity = 'sip:mdsi@police.example'\nurl = 'https://{socket}'\ntls_name = 'kms.police.example'\n\
         ca = 'certs/fire-ca.pem'\ntoken_file = 'admin.token'\n",
    );
    let report = site.report(&[], 0).await;
    assert_eq!((&report["format"], &report["ok"], &report["findings"]), (&json!(1), &json!(true), &json!([])));
    for host in ["as1.core.police.example", "sip.core.police.example", &format!("{}.1", site.inside())] {
        assert!(report["planted"].as_array().unwrap().contains(&host.into()), "{host}");
    }
    let trials = &report["partners"][0]["trials"];
    let storm = json!({"name": "storm", "file": POLICY, "line": 8});
    for direction in ["in", "out"] {
        let calls = json!({"direction": direction, "service": "group-call", "priority": "emergency", "rule": storm});
        let calls = having(trials, calls);
        assert!(calls.len() == 2 && calls.iter().all(|call| call["media"] == true), "{trials:#}");
        let documents = having(trials, json!({"direction": direction, "service": "documents", "result": "crossed"}));
        assert_eq!(documents.len(), 1, "{trials:#}");
    }
    let covert = having(trials, json!({"from": "sip:covert-x1@police.example"}));
    assert!(!covert.is_empty() && covert.iter().all(|it| it["result"] == "refused" && it["rule"]["line"] == 3));
    assert!(report["partners"][0]["searched"].as_u64().unwrap() > 40);
}

#[tokio::test]
async fn every_service_crosses_both_ways_with_each_of_two_partners() {
    let mut site = Site::new().await;
    site.write(
        "all.toml",
        "format = 1\n[[rule]]\neffect = 'allow'\nservices = ['*']\n[[http_rule]]\neffect = 'allow'\n",
    );
    site.replace(MAIN, "policy/fire.toml", "all.toml");
    site.write("calls.toml", "format = 1\n[[rule]]\neffect = 'allow'\nservices = ['private-call']\n");
    site.replace(MAIN, "[border]\nlisten = [", "[border]\nlisten = [\"udp://{socket}\", ");
    site.append(
        MAIN,
        "[partner.coast]\ndomains = ['coast.example']\nallow_from = ['{border}']\nnext_hop = ['udp://{socket}']\n\
         protection = []\npolicy = 'calls.toml'\n",
    );
    let report = site.report(&[], 0).await;
    for (service, direction) in Service::ALL.iter().flat_map(|service| [(service, "in"), (service, "out")]) {
        let tried = having(&report["partners"][1]["trials"], json!({"service": service, "direction": direction}));
        assert_eq!(tried.is_empty(), *service == Service::Other, "{service}");
        assert!(tried.iter().all(|trial| trial["result"] == "crossed"), "{tried:#?}");
    }
    let calls = having(&report["partners"][0]["trials"], json!({"service": "private-call", "media": true}));
    assert!(calls.len() >= 4, "{report:#}");
}

#[tokio::test]
async fn a_site_with_csks_alone_calls_under_them() {
    let mut site = Site::new().await;
    let mut keys: toml::Table = site.read(KEYS).parse().unwrap();
    keys["spk"].as_array_mut().unwrap().remove(0);
    site.write(KEYS, &keys.to_string());
    site.write(POLICY, "format = 1\n[[rule]]\neffect = 'allow'\nservices = ['private-call']\n");
    site.replace(MAIN, "\"core.police.example\", \"{inside}.0/24\"", "\"core.police.example\", \"127.0.0.0/24\"");
    site.replace(MAIN, "127.0.0.0/24\"", "127.0.0.0/24\", \"{inside}.0/24\"");
    let report = site.report(&[], 0).await;
    for direction in ["in", "out"] {
        let calls = json!({"direction": direction, "priority": "emergency", "result": "crossed", "media": true});
        assert_eq!(having(&report["partners"][0]["trials"], calls).len(), 1, "{report:#}");
    }
}

/// The second PSI's host is in no header of a NOTIFY, and its roster is encrypted.
#[tokio::test]
async fn each_kind_of_message_is_searched_and_decrypted_first() {
    let mut site = Site::new().await;
    site.replace(MAIN, "[\"core.police", "[\"as1.core.police");
    site.replace(POLICY, "\"group-call\"", "\"group-call\", \"conference-events\"");
    let leak = "sees as2.core.police.example, in: 200 OK, INVITE, MESSAGE, NOTIFY, SUBSCRIBE, document";
    assert_says(&site.run(&["rehearse"]).await.expect(1), &[leak, "found 1 fault"]);
}

#[tokio::test]
async fn what_may_be_meant_is_only_a_warning() {
    let mut site = Site::new().await;
    site.replace(MAIN, "example\", \"{inside}.0/24\"", "example\"");
    let exception =
        "[[rule]]\neffect = 'allow'\nservices = ['group-call', 'emergency-alert']\ngroups = ['sip:joint@fire.example']";
    site.replace(POLICY, "format = 1", &format!("format = 1\n{exception}"));
    let outcome = site.run(&["rehearse"]).await.expect(0);
    assert_says(
        &outcome,
        &["warning: gateway.toml:11: ", "crosses, since `rule 1` comes first", "ok: no faults, warnings: 2"],
    );
}

#[tokio::test]
async fn a_long_policy_is_cut_short_and_says_so() {
    let site = Site::new().await;
    let rule = |n| format!("[[rule]]\neffect = 'allow'\nservices = ['affiliation']\ngroups = ['sip:g{n}@*']\n");
    site.write(POLICY, &format!("format = 1\n{}", (0..1000).map(rule).collect::<String>()));
    let report = site.report(&["--trials", "30"], 0).await;
    assert_eq!(report["partners"][0]["trials"].as_array().unwrap().len(), 30);
    let left_out = report["partners"][0]["left_out"][0].as_str().unwrap();
    assert!(left_out.ends_with("rules not tried at all: 982, from policy/fire.toml:74 on"), "{left_out}");
}

#[tokio::test]
async fn against_shows_what_a_change_alters() {
    let mut site = Site::new().await;
    site.write("old.json", &site.report(&[], 0).await.to_string());
    site.write("old.toml", &site.read(MAIN).replace(POLICY, "old-policy.toml"));
    site.write("old-policy.toml", &site.read(POLICY));
    site.replace(POLICY, "sip:control@fire", "sip:chief@fire");

    let changes = &site.report(&["--against", "old.toml"], 0).await["changes"];
    for (callee, before, after) in [("control", "crossed", "refused"), ("chief", "refused", "crossed")] {
        let change = having(changes, json!({"to": format!("sip:{callee}@fire.example"), "priority": "emergency"}))[0];
        assert_eq!((&change["before"]["result"], &change["after"]["result"]), (&json!(before), &json!(after)));
    }
    assert!(changes.as_array().unwrap().iter().all(|change| change["service"] == "private-call"), "{changes:#}");
    let outcome = site.run(&["rehearse", "--against", "old.json"]).await.expect(0);
    let heading = "now refused, since no rule matches; was crossed by `control rooms` (policy/fire.toml:14)";
    assert_says(&outcome, &[heading, "> control@fire.example", "which the earlier report lacks"]);
}

#[tokio::test]
async fn bad_input_is_named() {
    let site = Site::new().await;
    for (content, words) in [
        ("{\"format\": 2}", "it has format 2, and this release reads 1"),
        ("{\"format\": 1}", "a damaged report"),
        ("{}", "no report of `rehearse --json`"),
        ("format = 1", "old cannot be compared with"),
    ] {
        site.write("old", content);
        assert_says(&site.run(&["rehearse", "--against", "old"]).await.expect(1), &[words]);
    }
    assert_says(&site.run(&["rehearse", "-c", "old"]).await.expect(1), &["old cannot be used"]);
    assert_says(&site.run(&["rehearse", "--against", "none"]).await.expect(1), &["cannot read none"]);
    site.run(&["rehearse", "--trials", "0"]).await.expect(2);
}

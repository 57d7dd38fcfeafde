//! `policy explain`

use mcptt_sim::Priority::{Emergency, ImminentPeril, Normal};
use mcptt_sim::body::{self, Info};
use mcptt_sim::{Draft, Protection};
use mcptt_sip::header::{CALL_ID, EVENT, EXPIRES};
use mcptt_sip::{Method, Request};
use mcptt_tests::names::*;
use mcptt_tests::{Outcome, Result, Rig, Site, offer};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::support::*;

const TYPED: &str = "INVITE sip:groups@gw.police.example SIP/2.0
Via: SIP/2.0/UDP gw.fire.example;branch=z9hG4bK1
From: <sip:users@gw.fire.example>;tag=1
To: <sip:groups@gw.police.example>
Call-ID: 1
CSeq: 1 INVITE
Contact: <sip:users@gw.fire.example>
Content-Type: multipart/mixed;boundary=b

--b
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'><mcptt-Params>
<session-type>prearranged</session-type>
<mcptt-request-uri><mcpttURI>sip:storm-1@police.example</mcpttURI></mcptt-request-uri>
<mcptt-calling-user-id><mcpttURI>sip:bob@fire.example</mcpttURI></mcptt-calling-user-id>
</mcptt-Params></mcpttinfo>
--b--
";

async fn explain(site: &Site, flags: &str) -> Outcome {
    site.command(&["policy", "explain"].into_iter().chain(flags.split_whitespace()).collect::<Vec<_>>()).await
}

async fn explain_message(site: &Site, flags: &str, octets: &[u8]) -> Outcome {
    let file = site.path("request.sip");
    std::fs::write(&file, octets).unwrap();
    explain(site, &format!("{flags} --message {}", file.display())).await
}

fn random_rule(random: &mut StdRng) -> String {
    let services = ["services = ['*']", "services = ['group-call', 'emergency-alert', 'conference-events']"];
    let keys: [&[&str]; 5] = [
        &["", "", "", "direction = 'in'", "direction = 'out'"],
        &["", "", "", "priorities = ['normal']", "priorities = ['emergency', 'imminent-peril']"],
        &["", "", "", "users = ['sip:a-*@*']", "users = ['sip:*@fire.example']"],
        &["", "", "", "groups = ['sip:storm-*@*']", "groups = ['sip:*@police.example']"],
        &["", "", "", "", "", "from = 2020-01-01T00:00:00Z", "until = 2020-01-01T00:00:00Z"],
    ];
    let keys = keys.map(|choices| *choices.choose(random).unwrap()).join("; ");
    match random.random_bool(0.7) {
        true => {
            allow(&format!("{}; force_answer = {}; {keys}", services.choose(random).unwrap(), random.random::<bool>()))
        }
        false => deny(&keys),
    }
}

/// A request, and the flags that describe it.
fn random_request(rig: &Rig, is_out: bool, random: &mut StdRng) -> (Draft<Request>, String) {
    let (sender, source, target, home, abroad) = match is_out {
        true => (&rig.local, INSIDE_PF, FIRE_GROUPS, "police", "fire"),
        false => (&rig.fire, FIRE_USERS, POLICE_GROUPS, "fire", "police"),
    };
    let mut name = |names: [&str; 2], domain| format!("sip:{}-1@{domain}.example", names.choose(random).unwrap());
    let (user, callee, group) = (name(["a", "b"], home), name(["a", "b"], abroad), name(["storm", "traffic"], abroad));
    let priority = *[Normal, Normal, ImminentPeril, Emergency].choose(random).unwrap();
    let (mode, forced) = *[("Manual", ""), ("Manual", ""), ("Auto", "--force-answer")].choose(random).unwrap();
    let request = |method| sender.mcptt_request(method, source, target);
    let call = |info: Info| request(Method::INVITE).also("Priv-Answer-Mode", mode).part(info.priority(priority));
    let (about, of_call) = (Info::to_group(&user, &group), format!("--priority {priority} {forced}"));
    let (request, flags) = match random.random_range(0..5) {
        0 => (call(Info::group_call(&user, &group)).part(offer()), format!("group-call --group {group} {of_call}")),
        1 => (call(about.with("session-type", "chat")), format!("chat-call --group {group} {of_call}")),
        2 => {
            let info = Info::new().with("session-type", "private").with("mcptt-calling-user-id", &user);
            (call(info).part(body::resource_lists([&*callee])), format!("private-call --user {callee} {of_call}"))
        }
        3 => (request(Method::MESSAGE).part(about.with("alert-ind", true)), format!("emergency-alert --group {group}")),
        _ => {
            let subscribe = request(Method::SUBSCRIBE).also(EVENT, "conference").also(EXPIRES, 60);
            (subscribe.part(about), format!("conference-events --group {group}"))
        }
    };
    (request, format!("--user {user} --service {flags}"))
}

#[tokio::test]
async fn flags_a_saved_message_and_the_live_gateway_agree() -> Result {
    let (rig, mut random) = (Rig::start().await, StdRng::seed_from_u64(24379));
    let mut crossed = 0;
    for round in 0..12 {
        // The first policy has no rule.
        let rules: String = (0..round.min(4)).map(|_| random_rule(&mut random)).collect();
        change_rules(&rig, &rules).await;
        for is_out in [true, false].repeat(3) {
            let (request, flags) = random_request(&rig, is_out, &mut random);
            let (from, to, way, denied) = match is_out {
                true => (&rig.local, &rig.fire, "--json --partner fire --direction out", DENIED_OUT),
                false => (&rig.fire, &rig.local, "--json --partner fire --direction in", DENIED_IN),
            };
            let call_id = request.message.headers.get(CALL_ID).unwrap().to_owned();
            let live = fate(from, request, to).await?;
            assert!(live == denied || live == Fate::Crossed && round > 0, "{live:?} for {flags}");
            crossed += usize::from(live == Fate::Crossed);

            // As it was on the wire: signed and encrypted.
            let wire = from.wait_for(|entry| entry.mentions(&call_id)).await?.wire;
            let all_flags = format!("{way} {flags}");
            let (described, saved) =
                tokio::join!(explain(&rig.site, &all_flags), explain_message(&rig.site, way, &wire));
            let verdicts = [described, saved].map(|outcome| {
                let shown = format!("{all_flags}\n{rules}\n{}{}", outcome.stdout, outcome.stderr);
                assert_eq!(outcome.status, Some(i32::from(live != Fate::Crossed)), "{live:?} for {shown}");
                serde_json::from_str::<Value>(&outcome.stdout).expect(&shown)["verdict"].take()
            });
            assert!(!verdicts[0].is_null());
            assert_eq!(verdicts[0], verdicts[1], "{all_flags}\n{rules}");
        }
    }
    assert!((15..57).contains(&crossed), "{crossed} of 72 crossed, which shows little of one verdict");
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn it_shows_the_facts_each_rule_and_the_verdict() {
    let rules = deny("name = 'covert'; users = ['sip:covert-*@*']") + &allow("name = 'aid'; services = ['group-call']");
    let site = Rig::builder().policy("fire", rules).write();
    let shown = explain_message(&site, "--partner fire --direction in", TYPED.as_bytes()).await.expect(0).stdout;
    let rules = ["`covert`: no, nothing matches `users`", "`aid`: matches, and decides"];
    assert_says(&shown, &[BOB, POLICE_GROUP, "service group-call", rules[0], rules[1], "verdict    allowed"]);

    assert_says(&explain(&site, "--direction in --service group-call").await.expect(1).stderr, &["fire, medic"]);
    assert_says(&explain(&site, "--direction in --service group-cal").await.expect(2).stderr, &["group-call"]);
    let no_uri = explain(&site, "--partner fire --direction in --service group-call --user covert-1@police.example");
    assert_says(&no_uri.await.expect(2).stderr, &["sip:"]);
}

#[tokio::test]
async fn a_message_may_be_typed_by_hand_and_saved_by_any_editor() {
    let site = Rig::builder().write();
    let run = async |octets: &[u8]| {
        explain_message(&site, "--partner fire --direction in --at 2030-01-01T00:00:00Z", octets).await
    };
    let proper = TYPED.replace('\n', "\r\n");
    let expected = run(proper.as_bytes()).await.expect(0).stdout;
    let with = |header: &str| TYPED.replace("Call-ID", &format!("{header}\nCall-ID"));
    let unneeded = ["Via", "Call-ID", "CSeq", "From", "To"];
    let texts = [
        TYPED.to_owned(),
        format!("\u{feff}\n{TYPED}\n\n"),
        TYPED.replacen("\n\n", " \n \n", 1).replacen('\n', " \n", 1),
        with("Content-Length: 9999"),
        with("l: 20"),
        with("Content-Length: ..."),
        TYPED.split_inclusive('\n').filter(|line| !unneeded.iter().any(|name| line.starts_with(name))).collect(),
    ];
    let utf16 = format!("\u{feff}{proper}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for octets in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(run(&octets).await.expect(0).stdout, expected);
    }
    assert_says(&run(with("Content-Length: 20").as_bytes()).await.stderr, &["Content-Length"]);

    let faults = [
        (TYPED.replace("--b", "--c"), "multipart boundary in the body"),
        (TYPED.replace("Content-Type: multipart/mixed;boundary=b\n", ""), "Content-Type"),
        (TYPED.replacen("\n\n", "\n", 1), "empty line"),
        (TYPED.replace("police.example>", "police.example>;tag=2"), "within a dialog"),
        (TYPED.replace("INVITE sip:groups@gw.police.example SIP/2.0", "SIP/2.0 200 OK"), "response"),
        (TYPED.replace("INVITE", "REGISTER"), "405"),
        (with("Require: teleport"), "420"),
        (String::new(), "empty"),
    ];
    for (text, cause) in faults {
        assert_says(&run(text.as_bytes()).await.expect(1).stderr, &[cause]);
    }
}

#[tokio::test]
async fn a_saved_message_whose_protection_fails_is_refused_as_the_gateway_refuses_it() -> Result {
    let rig = Rig::start().await;
    let stranger = rig.fire.under(&Protection::symmetric(mcptt_tests::keys::MEDIC_SPK.derive(None)));
    let mut sent = stranger.send(rig.invite_in())?;
    let status = sent.final_response().await?.status().code().to_string();
    let outcome = explain_message(&rig.site, "--partner fire --direction in", &sent.request.to_bytes()).await;
    assert_says(&outcome.expect(1).stderr, &["no rule is asked", &status]);
    Ok(())
}

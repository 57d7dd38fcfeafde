//! Mistakes that `check` lets pass, each planted in a working set-up.

use super::site::{KEYS, MAIN, POLICY, Site};

const COVERT: &str = "[[rule]] # covert\nname = \"covert units stay at home\"\neffect = \"deny\"\nusers = [\"sip:covert-*@police.example\"]\n";

/// `rehearse` must fail, and each of its faults must name the one line of `file` that holds `line`.
async fn assert_caught(site: &Site, file: &str, line: &str, words: &str) {
    site.run(&["check"]).await.expect(0);
    let text = site.read(file);
    let numbers: Vec<_> = text.lines().zip(1..).filter(|(text, _)| text.contains(line)).map(|(_, at)| at).collect();
    assert_eq!(numbers.len(), 1, "{line}");
    let shown = site.run(&["rehearse"]).await.expect(1).stdout;
    let faults: Vec<_> = shown.lines().filter(|line| line.starts_with("fault: ")).collect();
    let place = format!("fault: {file}:{}: ", numbers[0]);
    assert!(faults.iter().all(|fault| fault.starts_with(&place)), "not only {place} in:\n{shown}");
    assert!(faults.iter().any(|fault| fault.contains(words)), "no `{words}` in:\n{shown}");
}

macro_rules! mistakes {
    ($($name:ident: $file:ident, $old:expr => $new:expr, at $line:expr, $words:expr;)*) => {$(
        #[tokio::test]
        async fn $name() {
            let mut site = Site::new().await;
            site.replace($file, $old, $new);
            assert_caught(&site, $file, $line, $words).await;
        }
    )*};
}

mistakes! {
    only_normal_private_calls: POLICY, "[\"private-call\"]" => "[\"private-call\"]\npriorities = [\"normal\"]",
        at "priorities", "an urgent call is refused where a normal call crosses";
    a_deny_rule_for_the_wrong_class: POLICY, "\"deny\"" => "\"deny\"\npriorities = [\"emergency\"]",
        at "priorities", "since `covert units stay at home` comes first and denies it";
    alerts_forgotten: POLICY, ", \"emergency-alert\"]" => "]",
        at "\"group-call\"", "an emergency alert is refused where a normal call crosses";
    a_typing_error_in_a_denied_domain: POLICY, "covert-*@police" => "covert-*@polcie",
        at "polcie", "denies nobody";
    only_one_end_of_a_private_call: POLICY, "\"sip:control@police.example\", " => "",
        at "sip:control@fire", "`control rooms` lets no private-call through";
    groups_for_a_private_call: POLICY, "[\"private-call\"]" => "[\"private-call\"]\ngroups = [\"sip:*@fire.example\"]",
        at "sip:*@fire", "private-call names no groups";
    an_emergency_below_a_normal_call: POLICY, "mcpttp.14" => "mcpttp.1",
        at "\"mcpttp.1\"", "a lower Resource-Priority";
    every_call_in_reserve: POLICY, "emergency_reserve = 10" => "emergency_reserve = 100",
        at "emergency_reserve", "no normal call crosses";
    a_typing_error_in_a_hidden_name: MAIN, "[\"core.police" => "[\"cor.police",
        at "hide =", "the partner sees as1.core.police.example";
    a_hidden_network_that_is_too_narrow: MAIN, "example\", \"{inside}.0/24\"" => "example\", \"{inside}.128/25\"",
        at "hide =", "the partner sees 127.";
    a_psi_copied_with_its_function: MAIN, "\"participating\"" => "\"controlling\" # copied",
        at "# copied", "no [[psi]] is a participating function";
    a_psi_that_takes_no_alerts: MAIN, "\"controlling\"" => "\"controlling\"\nservices = [\"group-call\"]",
        at "services =", "takes emergency-alert";
    no_proxy_at_the_partner: MAIN, "http_next_hop" => "# http_next_hop",
        at "[partner.fire]", "no `http_next_hop`";
    our_own_psi_for_the_partners: MAIN, "sip:groups@gw.fire" => "sip:groups@gw.police",
        at "psi = {", "which is not its own";
    too_few_media_ports: MAIN, "30000-30999" => "30000-30003",
        at "ports =", "too few ports";
    no_relay_for_hidden_addresses: MAIN, "[media]\nlocal = \"{inside}.1\"\nborder = \"{border}\"\nports = \"30000-30999\"" => "",
        at "hide =", "nothing anchors media";
    kilobytes_for_bytes: MAIN, "[dns]" => "[limits]\nmessage_bytes = 2048\n[dns]",
        at "message_bytes", "too large";
    a_key_that_has_ended: KEYS, "shared_with = \"fire\"" => "shared_with = \"fire\"\nuntil = 2020-01-01T00:00:00Z",
        at "until =", "no SPK that is in use today";
    a_key_that_begins_next_century: KEYS, "shared_with = \"local\"" => "shared_with = \"local\"\nfrom = 2126-01-01T00:00:00Z",
        at "from =", "no SPK that is in use today";
    the_partners_half_of_a_key: KEYS,
        "ours = \"sip:gw.police.example\", theirs = \"sip:gw.fire.example\"" =>
        "ours = \"sip:gw.fire.example\", theirs = \"sip:gw.police.example\"",
        at "theirs =", "neither end can verify the other";
}

#[tokio::test]
async fn a_deny_rule_at_the_end() {
    let mut site = Site::new().await;
    site.replace(POLICY, COVERT, "");
    site.append(POLICY, COVERT);
    assert_caught(&site, POLICY, "# covert", "crosses, since `storm` comes first").await;
}

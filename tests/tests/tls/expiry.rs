//! Warnings before a certificate or a revocation list runs out.

use jiff::Timestamp;
use mcptt_sip::Transport;
use mcptt_tests::{Outcome, Pair, Result};
use tokio::process::Command;

use crate::support::*;

#[tokio::test]
#[ignore = "needs openssl and curl"]
async fn a_list_and_a_presented_certificate_are_warned_of() -> Result {
    let Pair { police, fire } = Pair::start(Transport::Tls, |police, fire| {
        make(police, &format!("DAYS=10; {}; list root", issued(NAMED)));
        police.config("[partner.fire.tls]\nca = 'root.pem'\ncrl = 'list.crl'");
        watch(police);
        fire.write("certs/gateway.pem", &police.read("fire.pem"));
        fire.write("certs/gateway.key", &police.read("fire.key"));
    })
    .await;
    let check = police.site.command(&["check"]).await.expect(0);
    assert_says(&(check.stdout + &check.stderr), &["the revocation list for `fire` expires within 2 days"]);
    let probe = police.site.command(&["probe", "fire"]).await.expect(0);
    assert_says(&probe.stdout, &["their certificate expires within 30 days"]);
    fire.site.command(&["probe", "police"]).await.expect(0);
    police.gateway.wait_for_line(0, "the peer's certificate expires within 30 days").await;

    let url = police.site.network.fill("http://127.0.0.1:{port8}/metrics");
    let metrics = Outcome::of(Command::new("curl").args(["-s", "--noproxy", "*", &url])).await.expect(0).stdout;
    for (kind, days) in [("crl", 1), ("peer", 10), ("ca", 90)] {
        let series = format!(r#"mcptt_gateway_certificate_expiry_timestamp_seconds{{side="fire",kind="{kind}"}} "#);
        let end: i64 = metrics.lines().find_map(|line| line.strip_prefix(&series)).expect(kind).parse()?;
        assert_eq!((end - Timestamp::now().as_second() + 3600) / 86400, days, "{kind}");
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn the_alert_rules_fire_in_time() {
    let cases = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tls/alerts.yml");
    Outcome::of(Command::new("promtool").args(["test", "rules", cases])).await.expect(0);
}

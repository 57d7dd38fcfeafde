//! The first commands that a new user types.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use mcptt_sim::{Endpoint, Protection, Settings};
use mcptt_sip::{Method, Status, Transport};
use mcptt_tests::{Gateway, Network, Result, Signal, command};

use crate::{answer_to, codes};

#[tokio::test]
async fn the_demo_goes_as_it_should() {
    let shown = command(["demo"]).await.expect(0).stdout;
    let talk = ["granted to Alice", "Alice sent 50 packets and Bob received 50"];
    let place = |text| shown.find(text).unwrap_or_else(|| panic!("no {text} in:\n{shown}"));
    assert!(["- REGISTER -", "the gateway learnt the key", "- INVITE -"].map(place).is_sorted(), "{shown}");
    for text in ["INVITE", "200", "179", "139", "received: sip:groups@gw.fire.example"].into_iter().chain(talk) {
        assert!(shown.contains(text), "no {text} in:\n{shown}");
    }
}

/// Replaces the ports that `init` writes, which something else on this machine may hold.
fn move_ports(config: &Path, network: &Network, http: &Network) -> Result {
    let mut text = fs::read_to_string(config)?;
    for (index, port) in (0..).zip([5060, 5061, 5062, 5070, 5071, 5072]) {
        text = text.replace(&format!(":{port}\""), &format!(":{}\"", network.port(index)));
        text = text.replace(&format!(":{}\"", port + 20), &format!(":{}\"", http.port(index)));
    }
    for (index, port) in [(7, 5083), (8, 5093)] {
        text = text.replace(&format!(":{port}\""), &format!(":{}\"", network.port(index)));
    }
    Ok(fs::write(config, text)?)
}

#[tokio::test]
async fn init_check_and_run_give_two_gateways_that_serve_and_stop() -> Result {
    let (folder, network, http) = (tempfile::tempdir()?, Network::claim(), Network::claim());
    let lab = folder.path().join("my lab");
    let lab = lab.to_str().unwrap();
    let advice = command(["init", lab]).await.expect(0).stdout;
    let keys = fs::read(format!("{lab}/keys.toml"))?;
    command(["init", lab]).await.expect(1);
    assert_eq!(fs::read(format!("{lab}/keys.toml"))?, keys, "init never overwrites");

    // The files that the advice says to run.
    let configs = advice.lines().filter_map(|line| line.split_once("run -c ")?.1.split_inclusive(".toml").next());
    let mut gateways = Vec::new();
    for config in configs.map(|config| config.trim_start_matches(['\'', '"'])) {
        assert!(command(["check", "-c", config]).await.expect(0).stdout.contains("no faults"));
        move_ports(Path::new(config), &network, &http)?;
        gateways.push(Gateway::start(Path::new(config)).await);
        assert!(command(["status", "-c", config]).await.expect(0).stdout.contains("taking new work"));
    }
    assert_eq!(gateways.len(), 2, "{advice}");
    assert_ne!(fs::read(format!("{lab}/admin.token"))?, fs::read(format!("{lab}/partner/admin.token"))?);

    let server =
        Endpoint::bind(Settings { patience: mcptt_tests::PATIENCE, ..Settings::default() }, Protection::none())?;
    server.set_next_hop(Transport::Tcp, SocketAddr::from(([127, 0, 0, 1], network.port(0))));
    let options = |to| server.request(Method::OPTIONS, "sip:pf@police.example", to);
    assert_eq!(answer_to(&server, options("sip:gw.police.example")).await.status(), Status::OK);
    assert_eq!(codes(&answer_to(&server, options("sip:groups@gw.fire.example")).await), (403, Some(179)));
    for mut gateway in gateways {
        gateway.signal(Signal::TERM);
        assert!(gateway.exited().await.success());
    }
    Ok(())
}

#[tokio::test]
async fn a_misspelt_setting_stops_check_and_run_and_wrong_usage_is_told_apart() {
    let site = mcptt_tests::Rig::builder().config("local.hdie = []").write();
    for subcommand in ["check", "run"] {
        let complaint = site.command(&[subcommand]).await.expect(1).stderr;
        assert!(["gateway.toml:", "hdie", "hide"].iter().all(|text| complaint.contains(text)), "{complaint}");
    }
    command(["chekc"]).await.expect(2);
}

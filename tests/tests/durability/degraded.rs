//! A gateway that serves in spite of trouble of its own, and the parts that it can start without.

use std::net::TcpListener;
use std::process::Command;

use mcptt_sim::Priority;
use mcptt_sim::body::Info;
use mcptt_sim::xcap::{Client, request};
use mcptt_sip::{Method, Transport};
use mcptt_tests::names::*;
use mcptt_tests::{Call, Gateway, Outcome, Result, Rig, binary, offer};

use crate::node::{Admin, durable};

/// A protected emergency call is set up and ended, and shows nothing hidden.
pub(crate) async fn emergency_crosses(rig: &Rig) -> Result {
    let invite = rig.local.mcptt_request(Method::INVITE, INSIDE_PF, FIRE_GROUPS).part(offer());
    let invite = invite.part(Info::group_call(ALICE, FIRE_GROUP).priority(Priority::Emergency));
    Call::place(&rig.local, invite, &rig.fire).await?.hang_up().await?;
    rig.assert_nothing_leaked();
    Ok(())
}

/// The metric, the log and `status` all tell of it, the last two in these words.
pub(crate) async fn is_told(rig: &Rig, part: &str, words: &str) {
    Admin::of(rig).reads(&format!("degraded{{part=\"{part}\"}}"), 1).await;
    let status = rig.site.command(&["status"]).await.expect(0).stdout;
    let shown = status.lines().find(|line| line.starts_with(&format!("warning: degraded ({part})")));
    assert!(shown.is_some_and(|line| line.contains(words)), "{words} is not in:\n{status}");
    rig.gateway.wait_for_line(0, &format!("part=\"{part}\"")).await;
    let log = rig.gateway.log();
    assert!(log.iter().any(|line| line.contains("ERROR degraded") && line.contains(words)), "{words}");
}

pub(crate) async fn is_mended(rig: &Rig) {
    Admin::of(rig).reads("degraded{", 0).await;
}

/// Restarts the gateway with mounts of its own, which `script` makes in the site's folder.
pub(crate) async fn restart_after_mounting(rig: &mut Rig, script: &str) {
    rig.gateway.kill();
    let mut command = Command::new("unshare");
    command.args(["--user", "--map-root-user", "--mount", "sh", "-ec", &format!("{script}; exec \"$@\""), "sh"]);
    command.arg(binary()).arg("run").current_dir(rig.site.path(""));
    rig.gateway = Gateway::start_command(&mut command, &rig.site.path("gateway.toml"), &[]).await;
}

/// Mounts one of those again, with these options.
pub(crate) async fn remount(rig: &Rig, folder: &str, options: &str) {
    let mut command = tokio::process::Command::new("nsenter");
    command.args(["--target", &rig.gateway.pid().to_string(), "--user", "--mount", "--preserve-credentials"]);
    command.args(["mount", "-o", &format!("remount,{options}")]).arg(rig.site.path(folder));
    Outcome::of(&mut command).await.expect(0);
}

#[tokio::test]
async fn an_admin_port_that_is_taken_is_opened_when_it_is_free() -> Result {
    let mut rig = durable().start().await;
    rig.gateway.kill();
    let taken = TcpListener::bind((rig.site.network.inside(1), rig.site.network.port(7)))?;
    rig.gateway.restart().await;
    rig.gateway.wait_for_line(0, "degraded: there is no admin interface").await;
    emergency_crosses(&rig).await?;
    drop(taken);
    rig.gateway.wait_for_line(0, "mended part=\"admin\"").await;
    is_mended(&rig).await;
    Ok(())
}

#[tokio::test]
async fn so_are_the_http_proxy_and_a_second_sip_listener() -> Result {
    let http = "[http]\nlocal = '{inside}.1:{port8}'\nborder = '{border}.3:{port8}'";
    let mut rig = durable().border(Transport::Tls).config(http).start().await;
    rig.gateway.kill();
    let network = &rig.site.network;
    let (proxy, spare) = ((network.inside(1), network.port(8)), (network.border(9), network.port(8)));
    rig.site.edit("gateway.toml", |config| {
        config["border"]["listen"].as_array_mut().expect("a list").push(format!("tls://{}:{}", spare.0, spare.1).into())
    });
    let taken = [TcpListener::bind(proxy)?, TcpListener::bind(spare)?];
    rig.gateway.restart().await;
    is_told(&rig, "http", "no document crosses").await;
    is_told(&rig, "listener", &spare.0.to_string()).await;
    emergency_crosses(&rig).await?;

    drop(taken);
    is_mended(&rig).await;
    let mut client = Client::connect(network.inside(2), proxy.into(), None).await?;
    assert_eq!(client.send(request("GET", "gms.nobody.example", "/"), "").await?.status(), 403);
    assert!(TcpListener::bind(spare).is_err());
    Ok(())
}

#[tokio::test]
async fn a_face_with_no_listener_stops_the_start() -> Result {
    let site = durable().border(Transport::Tls).write();
    let _taken = TcpListener::bind((site.network.border(3), site.network.port(6)))?;
    assert!(site.command(&["run"]).await.expect(1).stderr.contains("cannot listen on"));
    assert!(!site.path("last-good").exists(), "a set-up that cannot start is not good");
    Ok(())
}

#[tokio::test]
async fn hep_that_cannot_be_set_up_stops_no_call() -> Result {
    let hep = "[hep]\ncollector = '{inside}.9:{port8}'\npassword_file = 'hep.password'";
    let rig = durable().with(|site| site.write("hep.password", &"x".repeat(2000))).config(hep).start().await;
    is_told(&rig, "hep", "password is longer").await;
    emergency_crosses(&rig).await
}

#[tokio::test]
async fn audit_lines_wait_for_a_file_that_cannot_be_opened() -> Result {
    let rig = durable().config("audit = 'absent/audit.log'").start().await;
    is_told(&rig, "audit", "absent/audit.log").await;
    emergency_crosses(&rig).await?;
    std::fs::create_dir(rig.site.path("absent"))?;
    is_mended(&rig).await;
    crate::node::until("the line is written", async || rig.site.read("absent/audit.log").contains("emergency")).await;
    Ok(())
}

//! What the unit and logrotate run.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use mcptt_tests::{Call, Gateway, Outcome, Result, Rig, Site, binary};
use tokio::process::Command;

use crate::source;

/// Runs the packaged `postrotate`, with a `systemctl` that names this process as the service.
async fn after_rotation(site: &Site, pid: u32) -> Result {
    let rules = fs::read_to_string(source("packaging/logrotate"))?;
    let script = rules.split_once("postrotate").unwrap().1.split_once("endscript").unwrap().0;
    site.write("bin/systemctl", &format!("#!/bin/sh\necho {pid}\n"));
    fs::set_permissions(site.path("bin/systemctl"), fs::Permissions::from_mode(0o700))?;
    let path = format!("{}:/usr/bin:/bin", site.path("bin").display());
    assert_eq!(Outcome::of(Command::new("sh").args(["-c", script]).env("PATH", path)).await.expect(0).stderr, "");
    Ok(())
}

#[tokio::test]
async fn rotation_reopens_the_audit_file_and_loads_nothing() -> Result {
    let mut rig = Rig::builder().config("audit = 'audit.log'").start().await;
    // Half of an edit, which would load.
    rig.site.policy("fire", "[[rule]]\neffect = 'deny'");
    fs::rename(rig.site.path("audit.log"), rig.site.path("audit.1"))?;
    after_rotation(&rig.site, rig.gateway.pid()).await?;
    rig.gateway.wait_for_line(0, "the audit file is reopened").await;
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;
    rig.gateway.signal(mcptt_tests::Signal::TERM);
    assert!(rig.gateway.exited().await.success());
    assert!(rig.site.read("audit.log").contains("allowed") && rig.site.read("audit.1").is_empty());
    assert!(!rig.gateway.log().iter().any(|line| line.contains("reloaded")));
    // The service is not running.
    after_rotation(&rig.site, 0).await
}

#[tokio::test]
async fn rotation_does_not_end_a_process_that_knows_only_sighup() -> Result {
    let site = Rig::builder().write();
    let mut earlier = std::process::Command::new("sh");
    earlier.args(["-c", "trap 'echo hangup >&2' HUP; echo ' ready ' >&2; for _ in $(seq 300); do sleep 0.1; done"]);
    let earlier = Gateway::start_command(&mut earlier, &site.path("gateway.toml"), &[]).await;
    after_rotation(&site, earlier.pid()).await?;
    earlier.wait_for_line(0, "hangup").await;
    Ok(())
}

#[tokio::test]
async fn the_units_commands_start_a_gateway_whose_files_are_broken() -> Result {
    let unit = fs::read_to_string(source("packaging/mcptt-gateway.service"))?;
    let setting = |name: &str| unit.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
    let never_gives_up = ["StartLimitIntervalSec", "Restart", "ExecStartPre"].map(setting);
    assert_eq!(never_gives_up, [Some("0"), Some("always"), None]);

    let mut rig = Rig::start().await;
    let line = setting("ExecStart").unwrap().replace("/var/lib/", &rig.site.path("").to_string_lossy());
    let arguments = line.split(' ').skip(1).take_while(|word| *word != "-c");
    let config = rig.site.path("gateway.toml");
    for _ in ["whole", "broken"] {
        rig.gateway.kill();
        let mut command = std::process::Command::new(binary());
        rig.gateway = Gateway::start_command(command.args(arguments.clone()), &config, &[]).await;
        fs::write(&config, "[half")?;
    }
    rig.gateway.wait_for_line(0, "running on the last good set-up").await;
    Ok(Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?)
}

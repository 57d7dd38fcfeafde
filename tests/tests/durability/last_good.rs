//! `run --last-good`

use std::fs;
use std::os::unix::fs::PermissionsExt;

use mcptt_sip::Transport;
use mcptt_tests::{ALLOW_ALL, Result, Rig, Site};

use crate::crowd::Crowd;
use crate::degraded::*;
use crate::node::{Admin, durable};

const COPY: &str = "last-good/gateway.toml.copy";
const FLAG: &[&str] = &["--last-good"];
const DENY_ALL: &str = "[[rule]]\neffect = 'deny'";

async fn fire_is_refused(rig: &Rig) -> Result {
    assert_eq!(rig.local.send(rig.invite_out())?.final_response().await?.warning(), Some(179));
    Ok(())
}

async fn why_it_does_not_start(site: &Site) -> String {
    site.command(&["run", "--last-good"]).await.expect(1).stderr
}

#[tokio::test]
async fn any_file_may_be_broken_or_missing_until_a_reload_finds_it_mended() -> Result {
    let with_list = |site: &Site| {
        site.write("certs/fire.crl", &site.authority.revoke(&[]).expect("a list"));
        site.config("partner.fire.tls.crl = 'certs/fire.crl'");
    };
    let mut rig = durable().border(Transport::Tls).with(with_list).start().await;
    let certificates = ["certs/gateway.pem", "certs/gateway.key", "certs/ca.pem", "certs/fire.crl"];
    for name in ["gateway.toml", "keys.toml", "policy/medic.toml", "token"].into_iter().chain(certificates) {
        let (path, whole) = (rig.site.path(name), rig.site.read(name));
        for is_missing in [false, true] {
            if is_missing {
                fs::remove_file(&path)?
            } else {
                fs::write(&path, "[half")?
            }
            rig.gateway.restart_with(FLAG).await;
            is_told(&rig, "configuration", "the last good set-up").await;
            emergency_crosses(&rig).await?;
        }
        assert!(rig.site.command(&["reload"]).await.expect(1).stderr.contains(name), "{name}");
        rig.site.write(name, &whole);
        rig.site.command(&["reload"]).await.expect(0);
        is_mended(&rig).await;
    }
    Ok(())
}

#[tokio::test]
async fn it_finds_the_state_and_answers_commands_with_no_file_left() -> Result {
    let mut rig = durable().config("state = 'elsewhere'").start().await;
    let crowd = Crowd::gather(&rig, 1, 1).await;
    ["gateway.toml", "keys.toml", "token"].iter().try_for_each(|name| fs::remove_file(rig.site.path(name)))?;
    ["certs", "policy"].iter().try_for_each(|name| fs::remove_dir_all(rig.site.path(name)))?;
    rig.site.command(&["run"]).await.expect(1);
    rig.gateway.restart_with(FLAG).await;
    crowd.carries_on(2).await;
    assert!(rig.site.command(&["drain"]).await.expect(0).stdout.contains("draining"));
    Ok(())
}

#[tokio::test]
async fn commands_find_a_gateway_whose_files_name_another_port_or_token() {
    let rig = durable().start().await;
    rig.site.write("token", "a-token-that-is-not-in-force-yet");
    assert!(rig.site.command(&["status"]).await.expect(0).stderr.contains("found by the last good set-up"));
    rig.site.config("admin.listen = '{inside}.1:{port8}'");
    assert!(rig.site.command(&["reload"]).await.expect(1).stderr.contains("needs a restart"));
}

#[tokio::test]
async fn the_copy_follows_an_accepted_reload_and_no_other() -> Result {
    let mut rig = durable().start().await;
    rig.site.policy("fire", DENY_ALL);
    rig.site.command(&["reload"]).await.expect(0);
    rig.site.policy("fire", ALLOW_ALL);
    rig.site.config("workers = 2");
    rig.site.command(&["reload"]).await.expect(1);
    // The good policy beside the broken file is not taken: a set-up is whole.
    rig.site.write("keys.toml", "");
    rig.gateway.restart_with(FLAG).await;
    fire_is_refused(&rig).await
}

#[tokio::test]
async fn the_copy_is_its_owners_alone_and_outlasts_a_crash_while_it_is_written() -> Result {
    let mut rig = durable().start().await;
    let (draft, whole) = (rig.site.path("last-good/gateway.toml.draft"), rig.site.read("keys.toml"));
    fs::write(&draft, &rig.site.read(COPY)[..200])?;
    fs::set_permissions(&draft, fs::Permissions::from_mode(0o666))?;
    rig.site.write("keys.toml", "");
    rig.gateway.restart_with(FLAG).await;
    emergency_crosses(&rig).await?;
    rig.site.write("keys.toml", &whole);
    rig.site.command(&["reload"]).await.expect(0);
    is_mended(&rig).await;
    for (name, mode) in [("last-good", 0o700), (COPY, 0o600)] {
        assert_eq!(fs::metadata(rig.site.path(name))?.permissions().mode() & 0o777, mode);
    }
    assert!(!draft.exists());
    Ok(())
}

#[tokio::test]
async fn a_copy_that_is_damaged_newer_or_absent_starts_nothing() -> Result {
    let mut rig = durable().policy("fire", DENY_ALL).start().await;
    rig.gateway.kill();
    let (site, copy) = (&rig.site, rig.site.read(COPY));
    site.config("nonsense = 1");
    for (text, cause) in [
        (copy.replace("'deny'", "'allow'"), "it is damaged"),
        (copy[..copy.len() / 2].to_owned(), "it is damaged"),
        (copy.replacen(" 2 ", " 3 ", 1), "it has format 3"),
    ] {
        fs::write(site.path(COPY), text)?;
        let shown = why_it_does_not_start(site).await;
        assert!(shown.contains(cause) && shown.contains("nonsense"), "{shown}");
    }
    fs::remove_file(site.path(COPY))?;
    assert!(why_it_does_not_start(site).await.contains("there is no last good set-up"));
    Ok(())
}

#[tokio::test]
async fn a_copy_that_cannot_be_renewed_does_not_bring_a_withdrawn_permission_back() -> Result {
    let mut rig = durable().start().await;
    rig.gateway.restart_with(FLAG).await;
    fs::create_dir(rig.site.path("last-good/gateway.toml.draft"))?;
    // The copy is still right, and stays.
    rig.site.command(&["reload"]).await.expect(0);
    assert_eq!(Admin::of(&rig).metric("degraded{part=\"last-good\"}").await, 0);
    rig.site.policy("fire", DENY_ALL);
    rig.site.command(&["reload"]).await.expect(0);
    is_told(&rig, "last-good", "nothing to start from").await;
    fire_is_refused(&rig).await?;
    rig.gateway.kill();
    rig.site.write("keys.toml", "");
    assert!(why_it_does_not_start(&rig.site).await.contains("there is no last good set-up"));
    Ok(())
}

#[tokio::test]
async fn the_copy_may_lie_in_another_folder() -> Result {
    let mut rig = durable().start().await;
    let folder = tempfile::tempdir()?;
    let options = ["--last-good", "--last-good-dir", folder.path().to_str().expect("a plain path")];
    rig.gateway.restart_with(&options).await;
    fs::remove_dir_all(rig.site.path("last-good"))?;
    fs::remove_file(rig.site.path("gateway.toml"))?;
    rig.gateway.restart_with(&options).await;
    assert!(rig.site.command(&["status", options[1], options[2]]).await.expect(0).stdout.contains("degraded"));
    emergency_crosses(&rig).await
}

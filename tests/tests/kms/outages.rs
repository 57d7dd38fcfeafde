//! A KMS that is down, or answers rubbish, stops nothing that works.

use hyper::StatusCode;
use mcptt_tests::Result;
use tokio::net::TcpListener;

use crate::support::*;

#[tokio::test]
async fn it_is_down_at_the_start_later_and_across_a_restart() -> Result {
    let mut remote = Remote::start(DAY);
    remote.server.stop().await;
    let mut rig = remote.gateway().start().await;
    assert_says(&fails_with(&rig, "cannot connect").await.trouble, NO_KEY);
    a_call_crosses(&rig).await;
    remote.server.restart()?;
    is_well(&rig).await;

    // The old topology secret opens the file once, and is not needed again.
    remote.server.stop().await;
    let old = rig.site.read("keys.toml").parse::<toml::Table>()?["topology_secret"].clone();
    rig.site.keys(&format!("topology_secret = '{}'\nprevious_topology_secrets = [{old}]", hex::encode([1; 32])));
    rig.gateway.restart().await;
    assert_eq!(held(&rig).periods, [101, 100, 99]);
    rig.site.keys("previous_topology_secrets = []");
    rig.gateway.restart().await;
    assert_eq!(held(&rig).periods, [101, 100, 99]);
    // The same with a reload.
    rig.site.keys(&format!("topology_secret = '{}'", hex::encode([2; 32])));
    reload(&rig).await;
    rig.gateway.restart().await;
    let held = fails_with(&rig, "cannot connect").await;
    assert!(held.periods == [101, 100, 99] && !held.trouble.contains(NO_KEY), "{held:?}");
    assert_eq!(expiry(&rig), Some(end_of(&remote.kms, 101).as_second()));
    Ok(())
}

#[tokio::test]
async fn rubbish_displaces_no_key() {
    let remote = Remote::start(DAY);
    let mut rig = remote.gateway().start().await;
    is_well(&rig).await;
    let forged = keyprov(&kms(DAY), MDSI, &[100], None);
    for (status, body, cause) in [
        (503, String::new(), "it answers 503"),
        (200, "<html>Please log in".into(), "unreadable KMS document"),
        (200, " ".repeat(2 << 20), "more than 1048576 octets"),
        (200, keyprov(&remote.kms, "sip:alice@police.example", &[100], None), "no key set whose UserUri is"),
        (200, forged, "keyprov: the key set's User"),
    ] {
        remote.server.change(|kms| kms.keyprov_answer = Some((StatusCode::from_u16(status).unwrap(), body.into())));
        reload(&rig).await;
        assert_eq!(fails_with(&rig, cause).await.periods, [101, 100, 99]);
    }
    assert_no_secret(&rig.gateway.log().join("\n"));
    rig.gateway.restart().await;
    assert_eq!(held(&rig).periods, [101, 100, 99]);
}

#[tokio::test]
async fn a_silent_kms_is_given_up_on_and_holds_up_no_call() -> Result {
    let mut remote = Remote::start(DAY);
    remote.server.stop().await;
    let silent = TcpListener::bind(remote.server.address()).await?;
    let rig = remote.gateway().start().await;
    let _connection = silent.accept().await?;
    a_call_crosses(&rig).await;
    fails_with(&rig, "has not answered within 10 s").await;
    Ok(())
}

#[tokio::test]
async fn a_kept_file_that_is_of_no_use_is_fetched_anew() -> Result {
    let remote = Remote::start(DAY);
    let mut rig = remote.gateway().start().await;
    is_well(&rig).await;
    for (text, cause) in [("mcptt-gateway-kms 1\nshort", "it is damaged"), ("mcptt-gateway-kms 2\n", "only format 1")] {
        rig.gateway.kill();
        rig.site.write("state/kms.sealed", text);
        rig.gateway.restart().await;
        rig.gateway.wait_for_line(0, cause).await;
        is_well(&rig).await;
    }

    // A folder in the way of the draft makes every write fail.
    std::fs::create_dir(rig.site.path("state/kms.draft"))?;
    reload(&rig).await;
    assert_eq!(fails_with(&rig, "would not outlast a restart").await.periods, [101, 100, 99]);
    std::fs::remove_dir(rig.site.path("state/kms.draft"))?;
    is_well(&rig).await;
    Ok(())
}

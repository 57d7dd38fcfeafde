//! Keys that are fetched, and renewed.

use mcptt_certs::Authority;
use mcptt_tests::Result;
use tokio::net::UdpSocket;

use crate::support::*;

#[tokio::test]
async fn it_fetches_three_periods_and_forgets_them_with_the_table() {
    let remote = Remote::start(DAY);
    let rig = remote.gateway().start().await;
    is_well(&rig).await;
    let end = end_of(&remote.kms, 101);
    assert_eq!(expiry(&rig), Some(end.as_second()));
    assert_says(&rig.site.command(&["check"]).await.expect(0).stdout, &format!("keys until {end}"));
    let kept = String::from_utf8_lossy(&std::fs::read(rig.site.path("state/kms.sealed")).unwrap()).into_owned();
    assert!(kept.starts_with("mcptt-gateway-kms 1\n") && !kept.contains("KmsKeySet"));
    assert_no_secret(&(kept + &rig.gateway.log().join("\n")));

    rig.site.unset("kms");
    reload(&rig).await;
    assert!(held(&rig).periods.is_empty() && !rig.site.path("state/kms.sealed").exists());
}

#[tokio::test]
async fn it_renews_across_key_periods() {
    let remote = Remote::start(4);
    let rig = remote.gateway().start().await;
    let first = until(&rig, |held| held.periods.len() == 3).await.periods[0];
    let later = until(&rig, |held| held.periods.len() == 3 && held.periods[0] >= first + 2).await.periods;
    assert_eq!(later, [later[0], later[0] - 1, later[0] - 2]);
    assert!(expiry(&rig) >= Some(end_of(&remote.kms, later[0]).as_second()));
}

#[tokio::test]
async fn a_next_key_that_is_withheld_is_a_trouble_only_near_its_time() {
    for (period, is_near) in [(DAY, false), (8, true)] {
        let remote = Remote::start(period);
        remote.server.change(|kms| kms.ignores_time = true);
        let rig = remote.gateway().start().await;
        if is_near {
            fails_with(&rig, "keyprov for the next key period: its answer has no key set of that period").await;
            until(&rig, |held| held.periods.len() == 2 && held.trouble.is_empty()).await;
        } else {
            assert_eq!(until(&rig, |held| held.periods == [100]).await.trouble, "");
        }
    }
}

#[tokio::test]
async fn the_token_is_read_anew_for_each_request() -> Result {
    let remote = Remote::start(DAY);
    remote.server.change(|kms| kms.token = "a-later-token".into());
    let rig = remote.gateway().start().await;
    assert_says(&fails_with(&rig, "401 Unauthorized; check that `token_file`").await.trouble, NO_KEY);
    std::fs::remove_file(rig.site.path("kms.token"))?;
    assert_says(&rig.site.command(&["check"]).await.expect(0).stderr, "cannot read the file that `token_file`");
    rig.site.write("kms.token", "a-later-token\r\n");
    is_well(&rig).await;
    assert_no_secret(&rig.gateway.log().join("\n"));
    Ok(())
}

#[tokio::test]
async fn each_end_must_have_the_right_certificate() -> Result {
    let remote = Remote::asking_for(DAY, Some("gw.police.example"));
    let rig = remote.gateway().config("kms.tls_name = 'kms.fire.example'").start().await;
    fails_with(&rig, "it must be for kms.fire.example").await;

    rig.site.config(&format!("kms.tls_name = '{NAME}'"));
    rig.site.write("kms-ca.pem", Authority::new("Another")?.certificate_pem());
    reload(&rig).await;
    fails_with(&rig, &format!("it must be for {NAME} and from `ca`")).await;

    rig.site.write("kms-ca.pem", remote.authority.certificate_pem());
    reload(&rig).await;
    assert!(fails_with(&rig, "`certificate`").await.periods.is_empty());

    let ours = remote.authority.issue("gw.police.example")?;
    rig.site.write("client.pem", &format!("{}{}", ours.certificate_pem, &*ours.key_pem));
    rig.site.config("kms.certificate = 'client.pem'");
    reload(&rig).await;
    is_well(&rig).await;
    Ok(())
}

#[tokio::test]
async fn with_a_transport_key_only_signed_answers_count() {
    let remote = Remote::start(DAY);
    let builder = remote.gateway().with(|site| site.write("trk", &hex::encode([7; 32])));
    let rig = builder.config(TRANSPORT_KEY).start().await;
    assert!(fails_with(&rig, "is not signed").await.periods.is_empty());
    remote.server.change(|kms| kms.transport_key = Some(transport_key(7)));
    is_well(&rig).await;
    assert_no_secret(&rig.gateway.log().join("\n"));
}

#[tokio::test]
async fn a_revocation_counts_against_the_files_too_and_outlasts_a_restart() -> Result {
    let mut remote = Remote::start(DAY);
    let issuer = remote.kms.clone();
    let mut rig = remote.gateway().with(move |site| write_files(site, &issuer, &[100])).start().await;
    is_well(&rig).await;
    remote.server.change(|kms| kms.revokes_key_sets = true);
    reload(&rig).await;
    assert_eq!(fails_with(&rig, "the key set is revoked").await.periods, [101, 99]);

    remote.server.change(|kms| kms.revokes_certificate = true);
    reload(&rig).await;
    assert!(fails_with(&rig, "its certificate is revoked").await.periods.is_empty());
    remote.server.stop().await;
    rig.gateway.restart().await;
    assert!(fails_with(&rig, "cannot connect").await.periods.is_empty());

    // The KMS starts again with new secrets.
    remote.server.change(|it| (it.kms, it.revokes_certificate, it.revokes_key_sets) = (kms(DAY), false, false));
    remote.server.restart()?;
    is_well(&rig).await;
    Ok(())
}

#[tokio::test]
async fn its_name_is_looked_up_at_the_servers_of_the_dns_table() -> Result {
    let (remote, dns) = (Remote::start(DAY), UdpSocket::bind("127.0.0.1:0").await?);
    let std::net::SocketAddr::V4(address) = remote.server.address() else { unreachable!() };
    let url = format!("kms.url = 'https://{NAME}:{}/keymanagement/identity/v1/'", address.port());
    let builder = remote.gateway().config(url).config(format!("dns.servers = ['{}']", dns.local_addr()?));
    let rig = builder.with(|site| site.unset("kms.tls_name")).start().await;
    let answering = async {
        let (mut query, name) = ([0; 512], b"\x03kms\x06police\x07example\0");
        while let Ok((_, asker)) = dns.recv_from(&mut query).await {
            let question = &query[12..16 + name.len()];
            let is_for_a = question == [&name[..], &[0, 1, 0, 1]].concat();
            let mut answer = [&query[..2], &[0x81, 0x80, 0, 1, 0, is_for_a.into(), 0, 0, 0, 0], question].concat();
            if is_for_a {
                answer.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4].into_iter().chain(address.ip().octets()));
            }
            dns.send_to(&answer, asker).await.unwrap();
        }
    };
    tokio::select! {
        () = is_well(&rig) => Ok(()),
        () = answering => panic!("the DNS server has stopped"),
    }
}

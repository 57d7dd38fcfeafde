//! Passphrases, the other tables that name such files, and the copy of the last good set-up.

use std::fs;
use std::net::TcpListener;

use mcptt_sip::Transport;
use mcptt_tests::{Call, Gateway, Outcome, Result, Rig, binary};
use sha2::{Digest, Sha256};
use tokio::process::Command;

use crate::support::{PASSPHRASE, Pki, carries_a_call, says, write};

const PKCS12: &str = "certificate = 'form'\npassphrase_file = 'passphrase'";

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_credential_opens_the_file_and_the_last_good_copy_keeps_both() -> Result {
    let pki = Pki::new();
    let form = pki.make("p12 -legacy -passout pass:Grüße€; echo Grüße€ >tls");
    let folder: &str = pki.path("").display().to_string().leak();
    let builder = pki.builder(form, "[border]\ncertificate = 'form'\npassphrase_credential = 'tls'");
    let mut rig = pki.start(builder.env("CREDENTIALS_DIRECTORY", folder), "fire").await?;

    let config = rig.site.path("gateway.toml");
    let mut check = Command::new(binary());
    check.args(["check", "-c"]).arg(&config).env_remove("CREDENTIALS_DIRECTORY");
    says(&Outcome::of(&mut check).await.expect(1).stderr, "CREDENTIALS_DIRECTORY=/run/credentials/");
    says(&Outcome::of(check.env("CREDENTIALS_DIRECTORY", rig.site.path(""))).await.expect(1).stderr, "LoadCredential=");
    says(&Outcome::of(check.env("CREDENTIALS_DIRECTORY", folder)).await.expect(0).stdout, "CN=ec < CN=middle");

    rig.gateway.kill();
    let mut run = std::process::Command::new(binary());
    rig.gateway =
        Gateway::start_command(run.args(["run", "--last-good"]), &config, &[("CREDENTIALS_DIRECTORY", folder)]).await;
    kept(&rig).await;
    fs::remove_file(rig.site.path("form"))?;
    rig.gateway.restart_with(&["--last-good"]).await;
    carries_a_call(&rig).await
}

async fn kept(rig: &Rig) {
    let appears = async {
        while !rig.site.path("last-good/gateway.toml.copy").exists() {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(mcptt_tests::PATIENCE, appears).await.unwrap();
}

#[tokio::test]
async fn a_last_good_copy_of_format_1_still_opens() -> Result {
    let mut rig = Rig::builder().border(Transport::Tls).start().await;
    let mut files = serde_json::json!({ "/": rig.site.read("gateway.toml") });
    let certificates = ["certs/gateway.pem", "certs/gateway.key", "certs/ca.pem"];
    for name in ["keys.toml", "policy/fire.toml", "policy/medic.toml"].into_iter().chain(certificates) {
        files[name] = rig.site.read(name).into();
        fs::remove_file(rig.site.path(name))?;
    }
    rig.gateway.kill();
    let json = serde_json::json!({ "loaded": "2026-01-01T00:00:00Z", "files": files }).to_string();
    let copy = format!("mcptt-gateway-last-good 1 {}\n{json}", hex::encode(Sha256::digest(&json)));
    rig.site.write("last-good/gateway.toml.copy", &copy);
    rig.gateway.restart_with(&["--last-good"]).await;
    Ok(Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?)
}

#[tokio::test]
async fn a_secret_in_place_of_a_name_is_not_shown() {
    let key = format!("'''\n-----BEGIN PRIVATE KEY-----\n{PASSPHRASE}\n-----END PRIVATE KEY-----'''");
    for (setting, words) in [
        (format!("passphrase = '{PASSPHRASE}'"), "passphrase"),
        (format!("passphrase_file = '{PASSPHRASE}'"), "the file that `passphrase_file` names"),
        ("passphrase_file = 'a'\npassphrase_credential = 'b'".into(), "both give"),
        (format!("private_key = {key}"), "not a file's name"),
    ] {
        let site = Rig::builder().config(format!("border.{}", setting.replace("\npass", "\nborder.pass"))).write();
        says(&site.command(&["check"]).await.expect(1).stderr, words);
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn check_names_a_missing_intermediate() {
    let pki = Pki::new();
    let site = pki.builder(pki.make("cat ec.key ec.pem"), "border.certificate = 'form'").write();
    says(&site.command(&["check"]).await.expect(0).stdout, "peers must trust `CN=middle`");
    write(&site, "form", &pki.make("cat ec.key ec.pem root.pem"));
    says(&site.command(&["check"]).await.expect(0).stderr, "stops at `CN=middle`");
    write(&site, "form", &pki.make("cat ec.key stranger.pem root.pem ec.chain"));
    let whole = site.command(&["check"]).await.expect(0);
    says(&whole.stdout, "CN=ec < CN=middle < CN=root\nok:");
    assert!(!whole.stderr.contains("chain"), "{}", whole.stderr);
}

#[tokio::test]
#[ignore = "needs openssl and redis-server"]
async fn the_local_side_the_admin_interface_and_redis_take_them_too() -> Result {
    let pki = Pki::new();
    let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let options = format!(
        "--bind 127.0.0.1 --port 0 --tls-port {port} --tls-cert-file loopback.pem --tls-key-file loopback.key \
         --tls-auth-clients no --logfile redis.log"
    );
    let _redis =
        Command::new("redis-server").args(options.split(' ')).current_dir(pki.path("")).kill_on_drop(true).spawn()?;
    let settings = format!(
        "[border]\n{PKCS12}\n[local]\n{PKCS12}\n[admin]\n{PKCS12}\nlisten = '{{inside}}.1:{{port8}}'\ntoken_file = 'token'\n\
         [cluster]\nredis = 'rediss://127.0.0.1:{port}'\nnode = 'a'\nca = 'trust'\nca_passphrase_file = 'passphrase'"
    );
    let trust = pki.make("openssl pkcs12 -export -nokeys -in root.pem -passout env:PASS");
    let builder = pki.builder(pki.make("cat ec.p12"), &settings).with(move |site| {
        site.write("token", "a-token-for-the-tests");
        write(site, "trust", &trust);
    });
    let rig = pki.start(builder, "fire").await?;
    carries_a_call(&rig).await?;
    says(&rig.site.command(&["status"]).await.expect(0).stdout, "gw.police.example");
    says(&rig.site.command(&["check"]).await.expect(0).stdout, "certificate of [local]: CN=ec");
    // The node has written its lease.
    pki.make(&format!(
        "for _ in {{1..200}}; do [[ $(redis-cli --tls --cacert root.pem -p {port} keys 'mcptt:*') ]] && exit; sleep .1; done; false"
    ));
    Ok(())
}

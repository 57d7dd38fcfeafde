//! `openssl s_client` and `s_server` as the fire service.

use std::net::SocketAddr;
use std::process::Stdio;

use mcptt_sip::Transport;
use mcptt_tests::{PATIENCE, Result, Rig, listening};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};

use crate::support::*;

const OURS: &str = "-cert fire.pem -key fire.key -verify_return_error";
const OLD: &str = "-tls1_1 -cipher DEFAULT:@SECLEVEL=0";

fn openssl(rig: &Rig, arguments: &str) -> Child {
    let mut command = Command::new("openssl");
    command.args(arguments.split_whitespace()).current_dir(rig.site.path("")).kill_on_drop(true);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().expect("openssl is on the PATH")
}

fn fire(rig: &Rig) -> SocketAddr {
    (rig.fire.address().ip(), rig.site.network.port(7)).into()
}

fn border(rig: &Rig) -> SocketAddr {
    (rig.site.network.address(mcptt_tests::Place::Border).ip(), rig.site.network.port(6)).into()
}

async fn server(rig: &Rig, options: &str) -> Child {
    let server = openssl(rig, &format!("s_server -accept {} -Verify 2 {options}", fire(rig)));
    listening(Transport::Tcp, fire(rig)).await;
    server
}

async fn client(rig: &Rig, options: &str) -> Child {
    let (from, to) = (fire(rig), border(rig));
    let mut client = openssl(rig, &format!("s_client -quiet -bind {}:0 -connect {to} {options}", from.ip()));
    let id = rand::random::<u32>();
    let request = format!(
        "OPTIONS sip:gw.police.example SIP/2.0\r\nVia: SIP/2.0/TLS {from};branch=z9hG4bK{id}\r\nMax-Forwards: 70\r\n\
         From: <sip:gw.fire.example>;tag=1\r\nTo: <sip:gw.police.example>\r\nCall-ID: {id}\r\nCSeq: 1 OPTIONS\r\n\
         Content-Length: 0\r\n\r\n"
    );
    // A client that is refused may be gone already.
    client.stdin.as_mut().unwrap().write_all(request.as_bytes()).await.ok();
    client
}

async fn prints(child: &mut Child, text: &str) -> Result {
    let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
    while !tokio::time::timeout(PATIENCE, lines.next_line()).await??.expect(text).contains(text) {}
    Ok(())
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn each_kind_of_key_at_both_ends_under_both_versions() -> Result {
    let scripts =
        ["rsa:2048", "rsa-pss", P256, P384, P521, "ed25519"].map(|key| format!("KEY='{key}'; {}", issued(NAMED)));
    let version1 = "CN=gw.fire.example version1 fire; cp fire.pem root.pem".to_owned();
    for script in scripts.into_iter().chain([version1]) {
        let police = "selfsigned ours; issue police ours subjectAltName=DNS:gw.police.example";
        let config = "[border]\ncertificate = 'police.pem'\nprivate_key = 'police.key'";
        let mut rig = expecting(format!("{script}; {police}")).config(config).start().await;
        let versions = if script.contains("pss") { &["-tls1_3"][..] } else { &["-tls1_3", "-tls1_2"] };
        for version in versions {
            println!("{script} {version}");
            let options = format!("{OURS} -CAfile ours.pem -verify_hostname gw.police.example {version}");
            prints(&mut client(&rig, &options).await, "SIP/2.0 200").await?;
            let mut server = server(&rig, &options).await;
            rig.gateway.restart().await;
            prints(&mut server, "OPTIONS sip:").await?;
            server.kill().await?;
        }
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_client_that_fails_is_explained_until_it_succeeds() -> Result {
    let others = format!("KEY=rsa:1024 issue weak root {NAMED}; KEY=ed448 issue odd root {NAMED}");
    let rig = expecting(format!("{}; {others}", issued(NAMED))).start().await;
    for (options, words) in [
        ("", "presents no certificate"),
        (OLD, "older than TLS 1.2"),
        ("-cert odd.pem -key odd.key", "P-521 or Ed25519"),
        ("-cert weak.pem -key weak.key -cipher DEFAULT:@SECLEVEL=0", "RSA of 1024 bits (unsupported)"),
        (&format!("{OURS} -CAfile root.pem"), "must trust our authority"),
    ] {
        let mark = rig.gateway.mark();
        let _client = client(&rig, options).await;
        assert_says(&rig.gateway.wait_for_line(mark, "refused a TLS connection").await, &[words]);
        status_says(&rig.site, &["fire, from", words]).await;
    }
    let plain = tokio::net::TcpSocket::new_v4()?;
    plain.bind((fire(&rig).ip(), 0).into())?;
    let mut plain = plain.connect(border(&rig)).await?;
    plain.write_all(b"OPTIONS sip:gw.police.example SIP/2.0\r\n").await?;
    status_says(&rig.site, &["fire, from", "is not TLS"]).await;

    prints(&mut client(&rig, &format!("{OURS} -CAfile certs/ca.pem")).await, "SIP/2.0 200").await?;
    assert!(!rig.site.command(&["status"]).await.expect(0).stdout.contains("fire, from"));
    Ok(())
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_server_that_fails_is_explained() -> Result {
    let mut rig = expecting(issued(NAMED)).start().await;
    for (options, words) in [
        (OLD, "older than TLS 1.2"),
        ("-tls1_2 -CAfile root.pem", "must trust our authority"),
        ("-tls1_3 -CAfile root.pem", "must trust our authority"),
    ] {
        let mut server = server(&rig, &format!("{OURS} {options}")).await;
        assert_says(&rig.site.command(&["probe", "fire"]).await.expect(1).stdout, &[words]);
        rig.gateway.restart().await;
        rig.gateway.wait_for_line(0, words).await;
        status_says(&rig.site, &["fire, to", words]).await;
        server.kill().await?;
    }
    Ok(())
}

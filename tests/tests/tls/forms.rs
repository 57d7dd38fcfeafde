//! Two gateways. The fire service's presents each form, as a server and as a client, and the police's judges it.

use mcptt_sim::body::Info;
use mcptt_sip::{Method, Transport};
use mcptt_tests::{Call, Domain, Pair, Result, offer};

use crate::support::*;

async fn pair(script: &str, settings: &str) -> Pair {
    println!("{script}\n{settings}");
    Pair::start(Transport::Tls, |police, fire| {
        make(fire, script);
        fire.config("[border]\ncertificate = 'fire.pem'\nprivate_key = 'fire.key'");
        police.write("root.pem", &fire.read("root.pem"));
        if settings.contains("list.crl") {
            police.write("list.crl", &fire.read("list.crl"));
        }
        police.config(&format!("[partner.fire.tls]\nca = 'root.pem'\n{settings}"));
        watch(police);
    })
    .await
}

async fn call(from: &Domain, ours: &str, to: &Domain, theirs: &str) -> Result {
    let (psi, target) = (format!("sip:pf@as2.core.{ours}.example"), format!("sip:groups@gw.{theirs}.example"));
    let info = Info::group_call(&format!("sip:carol@{ours}.example"), &format!("sip:storm@{theirs}.example"));
    let invite = from.server.mcptt_request(Method::INVITE, &psi, &target).part(offer()).part(info);
    Ok(Call::place(&from.server, invite, &to.server).await?.hang_up().await?)
}

async fn carries(script: &str, settings: &str) -> Result {
    let Pair { police, fire } = &pair(script, settings).await;
    call(police, "police", fire, "fire").await?;
    call(fire, "fire", police, "police").await?;
    // Either call may have used the other's connection, so each end makes one more.
    police.site.command(&["probe", "fire"]).await.expect(0);
    fire.site.command(&["probe", "police"]).await.expect(0);
    Ok(())
}

async fn is_refused(script: &str, settings: &str, words: &[&str]) {
    let pair = pair(script, settings).await;
    assert_says(&pair.police.site.command(&["probe", "fire"]).await.expect(1).stdout, words);
    refuses_the_client(&pair, words).await;
}

async fn refuses_the_client(Pair { police, fire }: &Pair, words: &[&str]) {
    assert_says(&fire.site.command(&["probe", "police"]).await.expect(1).stdout, &["refuses ours"]);
    assert_says(&police.gateway.wait_for_line(0, "refused a TLS connection").await, words);
    status_says(&police.site, &[&["fire, from 127."], words].concat()).await;
}

const WRONG_NAME: &str = "not for the expected name";
const WRONG_AUTHORITY: &str = "not from the expected authority";

#[tokio::test]
#[ignore = "needs openssl"]
async fn each_form_of_name_carries_a_call_and_no_other_name_does() -> Result {
    for form in [
        issued("subjectAltName=URI:sip:NAME"),
        issued("'subjectAltName=DNS:other.example,URI:SIP:NAME:5061;transport=tls'"),
        issued("subjectAltName=URI:sip:bob@other.example,URI:sips:other.example,DNS:NAME"),
        "selfsigned root; CN=NAME issue fire root".into(),
        "CN=NAME selfsigned fire; cp fire.pem root.pem".into(),
        "selfsigned fire subjectAltName=DNS:NAME; cp fire.pem root.pem".into(),
    ] {
        carries(&form.replace("NAME", "GW.Fire.example"), "").await?;
        let words = [WRONG_NAME, "expected: gw.fire.example", r#"`partner.fire.tls.name` to "x.gw.fire.example""#];
        is_refused(&form.replace("NAME", "x.gw.fire.example"), "", &words).await;
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn the_refused_end_is_told_its_own_name() {
    for (name, advice) in
        [("URI:sip:fire.example", "expect the name fire.example"), ("DNS:*.fire.example", "no name that counts")]
    {
        let pair = pair(&issued(&format!("'subjectAltName={name}'")), "").await;
        assert_says(&pair.fire.site.command(&["probe", "police"]).await.expect(1).stdout, &[advice]);
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn some_names_never_count() {
    for name in [
        "URI:sip:bob@gw.fire.example",
        "URI:sip:gw.fire.example:5061@other.example",
        "URI:sips:gw.fire.example",
        "URI:https://gw.fire.example",
        "URI:sip:*.fire.example",
        "DNS:fire.example",
        "email:bob@gw.fire.example",
    ] {
        let script = format!("selfsigned root; CN=gw.fire.example issue fire root 'subjectAltName={name}'");
        is_refused(&script, "accept_https_names = true", &[WRONG_NAME]).await;
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn names_that_only_https_knows_need_their_setting() -> Result {
    for names in ["DNS:*.fire.example", "URI:sip:fire.example,DNS:gw.fire.example"] {
        let script = issued(&format!("'subjectAltName={names}'"));
        is_refused(&script, "", &[WRONG_NAME, "`partner.fire.tls.accept_https_names`"]).await;
        carries(&script, "accept_https_names = true").await?;
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn name_constraints_hold_for_every_form() -> Result {
    let by_root = |rule: &str, leaf: &str| format!("selfsigned root 'nameConstraints={rule}'; {leaf} root $SAN");
    let by_intermediate = |rule: &str, leaf: &str| {
        format!(
            "selfsigned root; issue middle root basicConstraints=CA:TRUE 'nameConstraints={rule}'
             {leaf} middle $SAN; cat middle.pem >> fire.pem"
        )
    };
    for leaf in ["SAN=subjectAltName=URI:sip:gw.fire.example; issue fire", "CN=gw.fire.example issue fire"] {
        carries(&by_intermediate("permitted;DNS:fire.example", leaf), "").await?;
        for script in [by_root("permitted;DNS:ire.example", leaf), by_intermediate("excluded;DNS:.Fire.example", leaf)]
        {
            is_refused(&script, "", &["name constraints"]).await;
        }
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn extended_key_usage_must_fit() -> Result {
    let with = |usage: &str| issued(&format!("{NAMED} extendedKeyUsage={usage}"));
    carries(&with("1.3.6.1.5.5.7.3.20"), "").await?;
    carries(&with("anyExtendedKeyUsage"), "").await?;
    carries(&with("serverAuth"), "accept_server_usage = true").await?;
    refuses_the_client(&pair(&with("serverAuth"), "").await, &["`partner.fire.tls.accept_server_usage`"]).await;
    is_refused(&with("emailProtection"), "accept_server_usage = true", &["extended key usage"]).await;
    Ok(())
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn each_kind_of_key_and_signature_carries_a_call() -> Result {
    let bound = "rsa-pss -pkeyopt rsa_pss_keygen_md:sha384 -pkeyopt rsa_pss_keygen_mgf1_md:sha384 \
                 -pkeyopt rsa_pss_keygen_saltlen:48";
    for (key, signature) in [
        ("rsa:2048", "-sigopt rsa_padding_mode:pss"),
        ("rsa-pss", ""),
        (bound, "-sha384"),
        (P256, "-sha512"),
        (P384, "-sha512"),
        (P521, ""),
        ("ed25519", ""),
    ] {
        carries(&format!("KEY='{key}' SIGN='{signature}'; {}", issued(NAMED)), "").await?;
    }
    carries(&format!("version1 root; issue fire root {NAMED}"), "").await
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn an_authority_of_the_same_name_or_an_unsupported_kind_is_refused() {
    for key in ["rsa-pss", P521] {
        let script = format!("KEY='{key}' selfsigned root; issue fire root {NAMED}; KEY='{key}' selfsigned root");
        is_refused(&script, "", &[WRONG_AUTHORITY]).await;
    }
    is_refused(&format!("SIGN=-sha1; {}", issued(NAMED)), "", &["unsupported kind", "1.2.840.10045.4.1"]).await;
    let pair = pair(&format!("KEY=ed448 selfsigned root; issue fire root {NAMED}"), "").await;
    let outcome = pair.police.site.command(&["check"]).await.expect(0);
    assert_says(&(outcome.stdout + &outcome.stderr), &["unsupported key: ed448"]);
    refuses_the_client(&pair, &["unsupported kind"]).await;
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_partners_own_certificate_stands_for_itself_alone() -> Result {
    let child = format!("selfsigned root {NAMED}; issue fire root {NAMED}");
    is_refused(&child, "", &[WRONG_AUTHORITY, "`partner.fire.tls.accept_issued`"]).await;
    carries(&child, "accept_issued = true").await?;
    let twin = format!("CN=gw.fire.example; selfsigned root {NAMED}; selfsigned fire {NAMED}");
    is_refused(&twin, "", &["holds another certificate"]).await;
    is_refused(&format!("selfsigned ca; DAYS=-1 issue fire ca {NAMED}; cp fire.pem root.pem"), "", &["expired"]).await;
    let revoked = format!("selfsigned fire {NAMED}; cp fire.pem root.pem; list fire fire");
    is_refused(&revoked, "crl = 'list.crl'", &["revoked"]).await;
    // An authority may be called after the gateway.
    carries(&format!("CN=gw.fire.example selfsigned root; issue fire root {NAMED}"), "").await
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn what_a_certificate_says_stays_text() {
    let script = r#"CN="$(printf 'a\033[2J\nWARN forged')" selfsigned fire basicConstraints=CA:FALSE; selfsigned root"#;
    is_refused(script, "", &["subject 'CN=a?[2J?WARN forged'"]).await;
}

//! `init`, `certificate install` and `partner`, as operators use them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use mcptt_certs::Authority;

use crate::operator::{Operator, assert_agreed, flags};

async fn both() -> (Operator, Operator) {
    (Operator::of("police", 1).await, Operator::of("fire", 2).await)
}

#[tokio::test]
async fn init_writes_a_site_that_loads_and_overwrites_nothing() {
    let police = Operator::of("police", 1).await;
    assert!(police.run("check").await.expect(0).stdout.contains("no faults, 0 warnings"));
    assert!(police.read("gateway.toml").contains(r#"hide = ["core.police.example", "10.1.0.0/24"]"#));
    for file in ["keys.toml", "admin.token", "certs/gateway.key"] {
        assert_eq!(fs::metadata(police.path(file)).unwrap().permissions().mode() & 0o777, 0o600);
    }
    fs::remove_file(police.path("gateway.toml")).unwrap();
    police.is_refused(&format!("init . {}", flags("police", 1)), "never overwritten").await;

    let (other, line) = (Operator::new(), format!("init new/site {}", flags("police", 1)));
    other.is_refused(&format!("{line} --hide police.example"), "`hide` covers it").await;
    other.is_refused(&format!("{line} --next-hop udp://10.9.0.1"), "outside `allow_from`").await;
    other.is_refused(&format!("{line} --hide 10.0.0"), "not a network").await;
    other.run("init site --domain police.example").await.expect(2);
    other.run("init site --inside 10.1.0.1").await.expect(2);
    other.run(&format!("{line} --unprotected-inside --public 203.0.113.1")).await.expect(0);
    assert!(other.run("check -c new/site/gateway.toml").await.expect(0).stdout.contains("0 warnings"));
    assert!(other.read("new/site/gateway.toml").contains(r#""10.1.0.0/24", "192.0.2.1"]"#));
}

#[tokio::test]
async fn one_file_each_gives_both_the_same_key_and_keeps_their_comments() {
    let (police, fire) = both().await;
    let before = (fire.read("gateway.toml") + "# ladder_bytes = 0").replace('\n', "\r\n");
    fire.write("gateway.toml", &before);
    police.edit("gateway.toml", "format = 1\n", "format = 1\npartner = {} # none yet\n");
    fs::rename(fire.path("keys.toml"), fire.path("vault")).unwrap();
    std::os::unix::fs::symlink("vault", fire.path("keys.toml")).unwrap();

    let offer = police.offer().await;
    let sheet = police.run(&format!("partner show {offer}")).await.expect(0).stdout;
    let fingerprint = sheet.split_whitespace().last().unwrap();
    fire.is_refused(&format!("partner add {offer}"), "not confirmed").await;
    fire.is_refused(&format!("partner add {offer} --fingerprint {}", "0".repeat(32)), "may be forged").await;
    fire.is_refused(&format!("partner add {offer} --yes --group storm"), "would not load").await;
    fire.is_refused(&format!("partner add {offer} --yes --out vault/answer"), "cannot write").await;
    fire.is_refused(&format!("partner add {offer} --yes --out policy/police.toml"), "cannot write").await;
    let typed = fingerprint.replace('-', " ").to_uppercase();
    fire.sh(&format!("echo {typed} | $GATEWAY partner add {offer} --group 'sip:storm-*@fire.example'")).await.expect(0);
    let answer = fire.path("fire-for-police.offer").display().to_string();
    assert!(police.run(&format!("partner add {answer} --yes")).await.expect(0).stdout.contains("NOTHING"));

    assert_agreed(&police, &fire, 1);
    assert!(fire.read("gateway.toml").starts_with(&before) && fire.path("keys.toml").is_symlink());
    assert!(police.read("gateway.toml").contains("# none yet"));
    let secret = fire.spks("police")[0]["secret"].as_str().unwrap().to_owned();
    let sent = fs::read_to_string(&offer).unwrap() + &fs::read_to_string(&answer).unwrap() + &sheet;
    assert!([&*secret, "core.", "10.1.0", "10.2.0"].iter().all(|hidden| !sent.contains(hidden)));
    for (group, status) in [("storm-1", 0), ("traffic", 1)] {
        let question = "--direction in --service group-call --user sip:alice@police.example";
        fire.run(&format!("policy explain --partner police {question} --group sip:{group}@fire.example"))
            .await
            .expect(status);
    }
    police.is_refused(&format!("partner add {answer} --yes"), "already").await;
    fire.is_refused(&format!("partner add {offer} --yes --name other"), "already").await;
    police.is_refused(&format!("partner add {offer} --yes"), "our own").await;
}

#[tokio::test]
async fn it_works_when_both_offer_first() {
    let (police, fire) = both().await;
    let offers = [police.offer().await, fire.offer().await];
    let answers = [fire.answer(&offers[0]).await, police.answer(&offers[1]).await];

    // The same names, and a key of its own.
    let forged = Operator::of("fire", 2).await;
    police.is_refused(&format!("partner add {} --yes", forged.answer(&offers[0]).await), "would be refused").await;
    police.is_refused(&format!("partner offer --answer {} --out leak", forged.offer().await), "would be refused").await;

    police.run(&format!("partner add {} --yes", answers[0])).await.expect(0);
    fire.run(&format!("partner add {} --yes", answers[1])).await.expect(0);
    assert_agreed(&police, &fire, 2);
}

#[tokio::test]
async fn a_lost_answer_is_written_again_and_opens_for_nobody_else() {
    let (police, fire) = both().await;
    let offer = police.offer().await;
    fs::remove_file(fire.answer(&offer).await).unwrap();
    fire.run(&format!("partner offer --answer {offer} --out again")).await.expect(0);
    let line = format!("partner add {} --yes", fire.path("again").display());
    Operator::of("medic", 3).await.is_refused(&line, "and we are sip:gw.medic.example").await;
    Operator::of("police", 1).await.is_refused(&line, "does not open").await;
    police.run(&line).await.expect(0);
    assert_agreed(&police, &fire, 1);
}

#[tokio::test]
async fn another_vendors_gateway_is_added_from_flags() {
    let police = Operator::of("police", 1).await;
    police.write("ca", Authority::new("theirs").unwrap().certificate_pem());
    let line = |name: &str, at: u8| {
        format!(
            "partner add --yes --uri sip:GW.{name}.example --domain {name}.example --ca ca \
             --next-hop tls://192.0.2.{at} --allow-from 192.0.2.{at}"
        )
    };
    police.run(&line("fire", 2)).await.expect(0);
    let (handed, held) = (police.read("fire.spk").parse::<toml::Table>().unwrap(), &police.spks("fire")[0]);
    assert!(handed.len() == 4 && handed.iter().all(|(key, value)| held[key] == *value));
    assert_eq!(held["kdf"]["theirs"].as_str(), Some("sip:gw.fire.example"));
    assert_eq!(fs::metadata(police.path("fire.spk")).unwrap().permissions().mode() & 0o777, 0o600);

    police.is_refused(&line("medic", 2), "partner `fire`'s").await;
    police.is_refused(&(line("medic", 3) + " --name ../x"), "--name").await;
    police.is_refused(&(line("medic", 3) + " --spk fire.spk"), "never share").await;
    police.write("spk", format!("id = '3000000A'\nsecret = '{}'", "AB".repeat(16)));
    police.is_refused(&(line("medic", 3) + " --spk spk"), "needs a `rand`").await;
    police.run(&(line("medic", 3) + " --spk spk --no-kdf --protection integrity --standard-base64")).await.expect(0);
    assert_eq!(police.spks("medic")[0]["kdf"].as_str(), Some("none"));
    assert!(police.read("gateway.toml").ends_with("protection = [\"integrity\"]\nuri_base64 = \"standard\"\n"));
}

#[tokio::test]
async fn a_new_authority_is_trusted_only_on_request() {
    let (police, fire) = both().await;
    let first = police.offer().await;
    fire.answer(&first).await;
    let authority = Authority::new("police authority").unwrap();
    let issued = authority.issue("gw.police.example").unwrap();
    police.write("issued", &issued.certificate_pem);
    police.write("authority", authority.certificate_pem());
    police.is_refused("certificate install issued authority", "the answer").await;
    police.is_refused("certificate install certs/gateway.csr", "signing request").await;

    police.write("certs/gateway.key", &issued.key_pem);
    police.write("certs/gateway.pem", &issued.certificate_pem);
    police.run("certificate install authority issued").await.expect(0);
    assert_eq!(police.read("certs/gateway.pem"), issued.certificate_pem + authority.certificate_pem());
    let second = police.offer().await;
    fire.is_refused(&format!("partner add {second} --yes"), "partner trust").await;
    fire.is_refused(&format!("partner trust {second}"), "not confirmed").await;
    fire.run(&format!("partner trust {second} --yes")).await.expect(0);
    for offer in [&first, &second] {
        fire.is_refused(&format!("partner trust {offer} --yes"), "with this certificate already").await;
    }
    fire.run(&format!("partner trust {second} --yes --only")).await.expect(0);
    fire.is_refused(&format!("partner offer --answer {first} --out again"), "would be refused").await;
}

#[tokio::test]
async fn an_offer_shows_nothing_hidden() {
    let police = Operator::of("police", 1).await;
    police.is_refused("partner offer --address 10.1.0.7", "`hide` covers").await;
    let authority = Authority::new("ca.core.police.example").unwrap();
    let issued = authority.issue("gw.police.example").unwrap();
    police.write("certs/gateway.key", &issued.key_pem);
    police.write("certs/gateway.pem", &issued.certificate_pem);
    police.is_refused("partner offer", "`hide` covers").await;
}

#[tokio::test]
async fn an_offer_has_the_addresses_that_partners_see() {
    let (police, fire) = both().await;
    police.edit("gateway.toml", "[border]\n", "[border]\nadvertise = 'gw.police.example:6061'\n");
    let http = "[http]\nlocal = '10.1.0.1:80'\nborder = '192.0.2.1:8443'\n\
                [[http.service]]\npublic = 'gms.police.example'\ninside = 'http://10.1.0.5:80'\n";
    police.write("gateway.toml", police.read("gateway.toml") + http);
    police.is_refused("partner offer", "--address").await;
    let sheet = police.run("partner offer --address 203.0.113.1 --address 203.0.113.2").await.expect(0).stdout;
    assert!(sheet.contains("gms.police.example"));

    // A key file may have its list on one line.
    let keys: toml::Table = fire.read("keys.toml").parse().unwrap();
    fire.write("keys.toml", keys.iter().map(|(key, value)| format!("{key} = {value}\n")).collect::<String>());
    fire.answer(&police.path("police.offer").display().to_string()).await;
    assert_eq!([fire.spks("local").len(), fire.spks("police").len()], [1, 1]);
    for line in [
        r#"next_hop = ["tls://203.0.113.1:6061", "tls://203.0.113.2:6061"]"#,
        r#"allow_from = ["203.0.113.1", "203.0.113.2"]"#,
        r#"http_next_hop = "https://203.0.113.1:8443""#,
    ] {
        assert!(fire.read("gateway.toml").contains(line), "{line}");
    }
}

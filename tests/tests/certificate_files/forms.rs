//! Each line of `forms.txt`.

use mcptt_tests::Result;

use crate::support::{Pki, carries_a_call, says};

async fn try_forms(roles: &[&str]) -> Result {
    let pki = Pki::new();
    let lines = include_str!("forms.txt").lines().filter_map(|line| line.split_once(": "));
    let lines: Vec<_> = lines.filter(|(role, _)| roles.contains(&role.trim_end_matches('+'))).collect();
    assert!(!lines.is_empty());
    for (role, rest) in lines {
        println!("{role}: {rest}");
        let (command, refusal) =
            rest.split_once(" => ").map_or((rest, None), |(command, words)| (command, Some(words)));
        let builder = || pki.builder(pki.make(command), &settings(role));
        if let Some(words) = refusal {
            says(&builder().write().command(&["check"]).await.expect(1).stderr, words);
            continue;
        }
        carries_a_call(&pki.start(builder(), "fire").await?).await?;
        if role == "crl" {
            let rig = pki.start(builder(), "stolen").await?;
            let _refused = rig.local.send(rig.invite_out())?;
            says(&rig.gateway.wait_for_line(0, "cannot connect").await, "revoked");
        }
    }
    Ok(())
}

fn settings(role: &str) -> String {
    let (ours, theirs) = match role.trim_end_matches('+') {
        "both" => ("certificate = 'form'", ""),
        "chain" => ("certificate = 'form'\nprivate_key = 'ec.key'", ""),
        "key" => ("certificate = 'ec.chain'\nprivate_key = 'form'", ""),
        "rsa" => ("certificate = 'rsa.chain'\nprivate_key = 'form'", ""),
        other => ("certificate = 'ec.chain'\nprivate_key = 'ec.key'", &*format!("{other} = 'form'")),
    };
    match (role.ends_with('+'), theirs) {
        (true, "") => format!("[border]\n{ours}\npassphrase_file = 'passphrase'"),
        (true, _) => format!("[border]\n{ours}\n[partner.fire.tls]\n{theirs}\nca_passphrase_file = 'passphrase'"),
        (false, _) => format!("[border]\n{ours}\n[partner.fire.tls]\n{theirs}"),
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn chains() -> Result {
    try_forms(&["chain"]).await
}

#[tokio::test]
#[ignore = "needs openssl and keytool"]
async fn chains_with_their_keys() -> Result {
    try_forms(&["both"]).await
}

#[tokio::test]
#[ignore = "needs openssl, keytool and ssh-keygen"]
async fn keys() -> Result {
    try_forms(&["key", "rsa"]).await
}

#[tokio::test]
#[ignore = "needs openssl and keytool"]
async fn authorities_and_revocation_lists() -> Result {
    try_forms(&["ca", "crl"]).await
}

//! The offer as a file: what it may claim, what may happen to it on the way, and its format.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mcptt_certs::file::{Contents, Identity};
use sha2::{Digest, Sha256};

use crate::operator::{Operator, assert_agreed};

fn signed_part(offer: &str) -> &str {
    &offer[offer.find("format = ").unwrap()..offer.find("[signature]").unwrap()]
}

fn octets(value: &toml::Value) -> Vec<u8> {
    STANDARD.decode(value.as_str().unwrap().replace('\n', "")).unwrap()
}

#[tokio::test]
async fn a_signed_offer_cannot_claim_what_is_not_its_own() {
    let (police, fire, medic) =
        (Operator::of("police", 1).await, Operator::of("fire", 2).await, Operator::of("medic", 3).await);
    police.answer(&fire.offer().await).await;
    let genuine = fs::read_to_string(medic.offer().await).unwrap();
    let [certificate, key] = ["pem", "key"]
        .map(|kind| Contents::read(medic.read(&format!("certs/gateway.{kind}")).as_bytes(), None).unwrap());
    let identity = Identity::new(&certificate, &key).unwrap();
    let with = |old: &str, new: &str| {
        assert!(genuine.contains(old), "{old}");
        let text = signed_part(&genuine).replacen(old, new, 1);
        let signature = STANDARD.encode(identity.sign(text.as_bytes()).unwrap());
        police.write("offer", format!("{text}[signature]\nvalue = '{signature}'"));
    };
    let line = |key: &str| genuine.lines().find(|line| line.starts_with(&format!("{key} = "))).unwrap();
    for (new, reason) in [
        (r#"domains = ["medic.example", "police.example"]"#, "which is ours"),
        (r#"domains = ["north.police.example"]"#, "which is ours"),
        (r#"domains = ["example"]"#, "which is ours"),
        (r#"domains = ["x.fire.example"]"#, "partner `fire`'s"),
        (r#"domains = ["test"]"#, "top-level"),
        (r#"domains = ["fire.test"]"#, "is taken"),
        (r#"domains = ["local.test"]"#, "is taken"),
        (r#"domains = ["../x.test"]"#, "not a domain"),
        (r#"domains = ["*.test"]"#, "not a domain"),
        (r#"domains = []"#, "empty"),
        (r#"uri = "sip:gw.fire.example""#, "already"),
        (r#"uri = "sip:x@gw.fire.example""#, "partner `fire`'s"),
        (r#"uri = "sip:192.0.2.1""#, "which is ours"),
        (r#"uri = "sip:a\"\nprotection = []\n\u001b[2J@gw.medic.example""#, "no space, quote"),
        (r#"tls_name = "gw.fire.example""#, "partner `fire`'s"),
        (r#"tls_name = "other.medic.example""#, "not for the expected name"),
        (r#"controlling = ["sip:groups@gw.police.example"]"#, "which is ours"),
        (r#"allow_from = ["192.0.2.0/24"]"#, "overlaps"),
        (r#"allow_from = ["192.0.2.3", "10.1.0.9"]"#, "which is ours"),
        (r#"allow_from = ["192.0.2.3", "198.18.0.0/15"]"#, "/24"),
        (r#"media_from = ["192.0.2.2"]"#, "partner `fire`'s"),
        (r#"media_from = ["127.0.0.1"]"#, "no partner can be"),
        (r#"media_from = ["::ffff:10.1.0.0/120"]"#, "no partner can be"),
        (r#"next_hop = ["tls://10.1.0.2:5061"]"#, "outside `allow_from`"),
        (r#"next_hop = ["udp://192.0.2.3:5060"]"#, "TLS only"),
        ("http_services = []\nprotection = []", "unknown field"),
        ("http_services = []\n\"\\u001b[2J\" = 1", "unknown field"),
        (r#"made = "2020-01-01T00:00:00Z""#, "90 days"),
        ("format = 2", "format 2"),
    ] {
        with(line(new.split(' ').next().unwrap()), new);
        police.is_refused("partner add offer --yes", reason).await;
    }
    with("http_services", "http_next_hop = \"https://10.1.0.2:443\"\nhttp_services");
    police.is_refused("partner add offer --yes", "HTTP proxy").await;
    with("authority = '''\n", &format!("authority = '''\n{}", fire.read("certs/gateway.pem")));
    police.is_refused("partner add offer --yes", "one authority").await;
    police.write("offer", genuine.replace("192.0.2.3", "192.0.2.4"));
    police.is_refused("partner add offer --yes", "changed after it was made").await;
    police.write("offer", genuine.clone() + &"#".repeat(200_000));
    police.is_refused("partner add offer --yes", "larger than").await;
    with("192.0.2.3:5061", "192.0.2.3:5062");
    police.run("partner add offer --yes").await.expect(0);
}

/// The file was written by the first version with offers, and later ones must read it alike.
#[tokio::test]
async fn an_offer_keeps_its_fingerprint_however_it_is_saved() {
    let (reader, text) = (Operator::new(), include_str!("../../../fuzz/seeds/offer/answer"));
    let fingerprint = hex::encode(&Sha256::digest(signed_part(text))[..16]);
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [text.into(), text.replace('\n', "\r\n").into_bytes(), text.replace('\n', " \n").into_bytes(), utf16] {
        reader.write("offer", saved);
        let sheet = reader.run("partner show offer").await.expect(0).stdout;
        assert_eq!(sheet.split_whitespace().last().unwrap().replace('-', ""), fingerprint);
    }
}

async fn with_key(name: &str, number: u8, kind: &str) -> Operator {
    let operator = Operator::of(name, number).await;
    let names = format!("-subj /CN={name} -addext subjectAltName=DNS:gw.{name}.example");
    let script =
        format!("openssl req -x509 -newkey {kind} -nodes {names} -keyout certs/gateway.key -out certs/gateway.pem");
    operator.sh(&script).await.expect(0);
    operator
}

/// RFC 9180 4.1 and 5.1, with OpenSSL for each step. GCM's key stream is that of CTR from block 2.
async fn open_hpke(holder: &Operator, (kem, hash, point): (u8, u16, usize), info: &str, sealed: &[u8]) {
    let public = "openssl pkey -in certs/gateway.key -pubout -outform DER -out public";
    holder.sh(public).await.expect(0);
    let public = fs::read(holder.path("public")).unwrap();
    let ((head, ours), (theirs, text)) = (public.split_at(public.len() - point), sealed.split_at(point));
    holder.write("peer", [head, theirs].concat());
    holder.write("text", &text[..text.len() - 16]);
    let (kem_suite, suite) = (
        format!("{}00{kem:02x}", hex::encode("KEM")),
        format!("{}00{kem:02x}000{}0002", hex::encode("HPKE"), kem - 15),
    );
    let (size, version, [theirs, ours]) = (hash / 8, hex::encode("HPKE-v1"), [theirs, ours].map(hex::encode));
    let script = format!(
        r#"hex() {{ od -An -v -tx1 | tr -d ' \n'; }}
        label() {{ printf %s {version}$1; printf %s "$2" | hex; }}
        kdf() {{ openssl kdf -binary -kdfopt digest:SHA{hash} "$@" HKDF | hex; }}
        extract() {{ kdf -keylen {size} -kdfopt mode:EXTRACT_ONLY -kdfopt hexsalt:$3 -kdfopt hexkey:$(label $1 $2)$4; }}
        expand() {{ kdf -keylen $5 -kdfopt mode:EXPAND_ONLY -kdfopt hexkey:$3 -kdfopt hexinfo:$(printf %04x $5)$(label $1 $2)$4; }}
        dh=$(openssl pkeyutl -derive -inkey certs/gateway.key -peerkey peer -peerform DER | hex)
        shared=$(expand {kem_suite} shared_secret $(extract {kem_suite} eae_prk 00 $dh) {theirs}{ours} {size})
        context=00$(extract {suite} psk_id_hash 00 '')$(extract {suite} info_hash 00 {info})
        secret=$(extract {suite} secret $shared '')
        openssl enc -d -aes-256-ctr -in text -out plain -K $(expand {suite} key $secret $context 32) \
            -iv $(expand {suite} base_nonce $secret $context 12)00000002"#
    );
    holder.sh(&script).await.expect(0);
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn openssl_verifies_and_decrypts_an_answer_for_each_kind_of_key() {
    for (kind, digest, hpke) in [
        ("ec -pkeyopt ec_paramgen_curve:P-256", "-sha256", Some((0x10, 256, 65))),
        ("ec -pkeyopt ec_paramgen_curve:P-384", "-sha384", Some((0x11, 384, 97))),
        ("ec -pkeyopt ec_paramgen_curve:P-521", "-sha512", Some((0x12, 512, 133))),
        ("rsa:2048", "-sha256 -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:32", None),
    ] {
        let (police, fire) = (with_key("police", 1, kind).await, with_key("fire", 2, kind).await);
        let answer = fire.answer(&police.offer().await).await;
        police.run(&format!("partner add {answer} --yes")).await.expect(0);
        assert_agreed(&police, &fire, 1);

        let text = fire.read("answer");
        let file: toml::Table = text.parse().unwrap();
        police.write("signed", signed_part(&text));
        police.write("signature", octets(&file["signature"]["value"]));
        let script = format!(
            "openssl x509 -in {answer} -pubkey -noout >signer
             openssl dgst {digest} -verify signer -signature signature signed >&2
             openssl x509 -in {answer} -outform DER | openssl dgst -sha256 -r"
        );
        let sender = police.sh(&script).await.expect(0).stdout;
        let info =
            hex::encode(format!("mcptt-gateway offer 1 sip:gw.fire.example sip:gw.police.example {}", &sender[..64]));
        let sealed = octets(&file["spk"]["encrypted"]);
        if let Some(suite) = hpke {
            open_hpke(&police, suite, &info, &sealed).await;
        } else {
            police.write("text", sealed);
            let oaep =
                format!("-pkeyopt rsa_padding_mode:oaep -pkeyopt rsa_oaep_md:sha256 -pkeyopt rsa_oaep_label:{info}");
            police
                .sh(&format!("openssl pkeyutl -decrypt -inkey certs/gateway.key {oaep} -in text -out plain"))
                .await
                .expect(0);
        }
        let spk = &fire.spks("police")[0];
        let expected = ["id", "secret", "rand"].map(|key| spk[key].as_str().unwrap()).concat() + "06";
        assert_eq!(hex::encode(fs::read(police.path("plain")).unwrap()), expected.to_lowercase(), "{kind}");
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_key_that_only_signs_can_answer_and_cannot_be_answered() {
    for kind in ["ed25519", "rsa-pss -pkeyopt rsa_keygen_bits:2048"] {
        let (police, fire) = (Operator::of("police", 1).await, with_key("fire", 2, kind).await);
        police.is_refused(&format!("partner add {} --yes", fire.offer().await), "only signs").await;
        police.run(&format!("partner add {} --yes", fire.answer(&police.offer().await).await)).await.expect(0);
        assert_agreed(&police, &fire, 1);
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn only_the_operator_lets_a_servers_certificate_stand_for_a_client() {
    let kind = "ec -pkeyopt ec_paramgen_curve:P-256 -addext extendedKeyUsage=serverAuth";
    let (police, fire) = (Operator::of("police", 1).await, with_key("fire", 2, kind).await);
    let line = format!("partner add {} --yes", fire.offer().await);
    police.is_refused(&line, "--accept-server-usage").await;
    police.run(&format!("{line} --accept-server-usage")).await.expect(0);
}

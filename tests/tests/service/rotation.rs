//! The steps of docs/keys.md and docs/certificates.md, with calls running.

use jiff::Timestamp;
use mcptt_certs::Issued;
use mcptt_crypto::{KeyId, SrtcpKey, Xpk};
use mcptt_sim::Priority::Normal;
use mcptt_sim::body::Info;
use mcptt_sim::floor::{Field, FieldId, Kind, Message};
use mcptt_sim::{MediaEnd, Protection};
use mcptt_sip::header::CONTACT;
use mcptt_sip::{Method, Transport};
use mcptt_tests::keys::{self, ALICE_CSK, FIRE_SPK, Key, LOCAL_SPK};
use mcptt_tests::names::*;
use mcptt_tests::{Call, Domain, PATIENCE, Pair, Result, Rig, Site, command, offer};

use crate::support::Fate::{Crossed, Refused};
use crate::support::*;

const RAND: [u8; 16] = *b"sixteen at whim.";

/// The entries that `keys new` prints: ours, and perhaps the partner's.
async fn keys_new(arguments: &str) -> Vec<String> {
    let printed = command(["keys", "new"].into_iter().chain(arguments.split(' '))).await.expect(0).stdout;
    printed.split("\n\n").map(String::from).collect()
}

async fn new_spk(from: Timestamp) -> Vec<String> {
    let kdf = "--ours sip:gw.police.example --theirs sip:gw.fire.example";
    keys_new(&format!("spk --shared-with fire --known-as police {kdf} --from {from}")).await
}

/// Adds text to the end of the key file, as an operator would.
fn paste(site: &Site, entry: &str) {
    site.write("keys.toml", &format!("{}\n{entry}\n", site.read("keys.toml")));
}

fn key_in(entry: &str) -> Result<Key> {
    let table: toml::Table = entry.parse()?;
    let field = |name| table.values().next().and_then(|entries| entries[0][name].as_str()).unwrap();
    Ok(Key { id: u32::from_str_radix(field("id"), 16)?, secret: hex::FromHex::from_hex(field("secret"))? })
}

fn move_to(call: &mut Call, caller: &Protection, callee: &Protection) {
    call.caller.endpoint = call.caller.endpoint.under(caller);
    call.callee.endpoint = call.callee.endpoint.under(callee);
}

fn anchor_media(site: &Site) {
    site.config("[media]\nlocal = '{inside}.1'\nborder = '{border}.3'\nports = '16000-16999'");
    site.edit("keys.toml", |keys| {
        for spk in keys["spk"].as_array_mut().unwrap() {
            spk.as_table_mut().unwrap().insert("rand".into(), hex::encode(RAND).into());
        }
    });
}

fn new_certificate(site: &Site, name: &str) -> Issued {
    let issued = site.authority.issue(&format!("gw.{name}.example")).unwrap();
    site.write("certs/gateway.pem", &issued.certificate_pem);
    site.write("certs/gateway.key", &issued.key_pem);
    issued
}

/// Signalling, speech and floor control cross both ways.
async fn talk(call: &mut Call, [one, other]: &[MediaEnd; 2]) -> Result {
    assert_alive(call).await?;
    for (from, to) in [(one, other), (other, one)] {
        assert_eq!(from.send_speech()?, to.next_speech().await?.octets);
        let message = Message::new(Kind::IDLE).with(Field::new(FieldId(99), rand::random::<[u8; 6]>()));
        from.send_floor(std::slice::from_ref(&message))?;
        assert_eq!(Message { ssrc: 0, ..to.next_floor().await? }, message);
    }
    Ok(())
}

#[tokio::test]
async fn an_spk_and_both_certificates_change_in_the_middle_of_a_call() -> Result {
    let mut old = Vec::new();
    let pair = Pair::start(Transport::Tls, |police, fire| {
        [police, fire].into_iter().for_each(anchor_media);
        old = vec![new_certificate(police, "police"), new_certificate(fire, "fire")];
    });
    let pair = pair.await;
    let domains = [(&pair.police, "police", "fire"), (&pair.fire, "fire", "police")];
    let ends = domains.map(|(Domain { server, .. }, ..)| {
        let key = SrtcpKey::new(KeyId::new(LOCAL_SPK.id), &Xpk::new(LOCAL_SPK.secret), &RAND, 6);
        MediaEnd::bind(server.address().ip(), Some(key)).unwrap().with_patience(PATIENCE)
    });
    let invite = pair.police.server.mcptt_request(Method::INVITE, INSIDE_PF, FIRE_GROUPS);
    let invite = invite.part(ends[0].media().offer()).part(alices_call(Normal));
    let answer = |ok| mcptt_sim::Draft { parts: vec![ends[1].media().offer()], ..ok };
    let mut call = Call::place_with(&pair.police.server, invite, &pair.fire.server, answer).await?;
    ends[0].connect(&call.answer.opened.sdp().unwrap());
    ends[1].connect(&call.invite.opened.sdp().unwrap());
    talk(&mut call, &ends).await?;

    let from = in_seconds(2);
    for ((domain, ..), entry) in domains.iter().zip(new_spk(from).await) {
        paste(&domain.site, &entry);
        reload(&domain.gateway).await;
    }
    while Timestamp::now() <= from {
        talk(&mut call, &ends).await?;
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    for (domain, name, _) in domains {
        domain.site.remove_key(FIRE_SPK);
        new_certificate(&domain.site, name);
        reload(&domain.gateway).await;
        talk(&mut call, &ends).await?;
    }

    // With the old certificates revoked, the call can only go on over connections that show the new ones.
    for (domain, _, partner) in domains {
        domain.site.write("certs/list.crl", &domain.site.authority.revoke(&old.iter().collect::<Vec<_>>())?);
        domain.site.config(&format!("partner.{partner}.tls.crl = 'certs/list.crl'"));
        reload(&domain.gateway).await;
    }
    talk(&mut call, &ends).await?;
    call.release().await?;
    pair.finish().await;
    Ok(())
}

#[tokio::test]
async fn an_spk_is_accepted_before_its_from_sent_with_after_it_and_refused_after_its_until() -> Result {
    let rig = Rig::start().await;
    let mut call = call_out(&rig, Normal).await?;
    let (tomorrow, yesterday) = (in_days(1), in_days(-1));
    let entries = new_spk(tomorrow).await;
    let (old, new) = (FIRE_SPK.held_by("fire"), key_in(&entries[1])?.held_by("fire"));
    paste(&rig.site, &entries[0]);
    reload(&rig.gateway).await;
    assert_alive(&mut call).await?;
    assert_eq!(fate(&rig.fire.under(&new), rig.invite_in(), &rig.local).await?, Crossed);

    rig.site.write("keys.toml", &rig.site.read("keys.toml").replace(&tomorrow.to_string(), &yesterday.to_string()));
    reload(&rig.gateway).await;
    move_to(&mut call, &keys::local(), &new);
    assert_alive(&mut call).await?;
    assert_eq!(fate(&rig.fire.under(&old), rig.invite_in(), &rig.local).await?, Crossed);

    rig.site.remove_key(FIRE_SPK);
    paste(&rig.site, &format!("{}until = {}", FIRE_SPK.as_spk("police", "fire"), in_seconds(-1)));
    reload(&rig.gateway).await;
    assert!(matches!(fate(&rig.fire.under(&old), rig.invite_in(), &rig.local).await?, Refused(403, Some(139 | 140))));
    call.hang_up().await?;
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn a_dialog_follows_its_user_to_a_new_csk() -> Result {
    let rig = Rig::start().await;
    let alice = rig.local.under(&keys::alice());
    let mut call = Call::place(&alice, rig.invite_out(), &rig.fire).await?;
    let entry = keys_new(&format!("csk --user {ALICE} --from {}", in_seconds(-1))).await.remove(0);
    paste(&rig.site, &entry);
    reload(&rig.gateway).await;
    assert_eq!(fate(&alice, rig.invite_out(), &rig.fire).await?, Crossed);
    move_to(&mut call, &Protection::symmetric(key_in(&entry)?.derive(Some(ALICE))), rig.fire.protection());
    assert_alive(&mut call).await?;

    rig.site.remove_key(ALICE_CSK);
    reload(&rig.gateway).await;
    assert!(matches!(fate(&alice, rig.invite_out(), &rig.fire).await?, Refused(403, Some(139 | 140))));
    assert_alive(&mut call).await?;
    call.hang_up().await?;
    rig.finish().await;
    Ok(())
}

#[tokio::test]
async fn a_session_can_be_rejoined_for_as_long_as_its_topology_secret_is_kept() -> Result {
    let rig = Rig::start().await;
    let mut call = call_in(&rig, Normal).await?;
    let session = call.answer.response.headers.address(CONTACT).unwrap().uri.to_string();
    let rejoin = || {
        let invite = rig.fire.mcptt_request(Method::INVITE, FIRE_USERS, &session);
        invite.part(offer()).part(Info::group_call(BOB, POLICE_GROUP))
    };
    let new = keys_new("topology-secret").await.remove(0);
    rig.site.edit("keys.toml", |keys| {
        let old = keys.remove("topology_secret").unwrap();
        keys.insert("previous_topology_secrets".into(), vec![old].into());
    });
    rig.site.write("keys.toml", &(new + &rig.site.read("keys.toml")));
    reload(&rig.gateway).await;
    assert_alive(&mut call).await?;
    assert_eq!(fate_in(&rig, rejoin()).await?, Crossed);

    rig.site.edit("keys.toml", |keys| drop(keys.remove("previous_topology_secrets")));
    reload(&rig.gateway).await;
    assert_eq!(fate_in(&rig, rejoin()).await?, Refused(404, None));
    assert_alive(&mut call).await?;
    call.hang_up().await?;
    rig.finish().await;
    Ok(())
}

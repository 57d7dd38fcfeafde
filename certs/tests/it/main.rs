//! Loading certificates, and real handshakes in memory.
#![allow(clippy::unwrap_used)]

mod paths;

use jiff::{SignedDuration, Timestamp};
use mcptt_certs::{Authority, Credentials, Error, Issued, Trust, client_config, server_config};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConnection, Connection, ServerConnection};

const POLICE: &str = "gw.police.example";
const FIRE: &str = "gw.fire.example";

/// Runs a handshake to its end, and gives the first complaint about a certificate.
fn handshake(client: &Issued, expected: &Trust, server: &Issued, peers: Vec<Trust>) -> Result<(), Error> {
    let client = ClientConnection::new(client_config(&client.credentials()?, expected)?, expected.server_name());
    let server = ServerConnection::new(server_config(&server.credentials()?, peers)?);
    run(client.unwrap().into(), server.unwrap().into())
}

fn run(mut from: Connection, mut to: Connection) -> Result<(), Error> {
    while from.wants_write() {
        let mut wire = Vec::new();
        while from.wants_write() {
            from.write_tls(&mut wire).unwrap();
        }
        let mut wire = wire.as_slice();
        while !wire.is_empty() {
            to.read_tls(&mut wire).unwrap();
            to.process_new_packets().map_err(|error| Error::of_handshake(&error).unwrap())?;
        }
        std::mem::swap(&mut from, &mut to);
    }
    assert!(!from.is_handshaking() && !to.is_handshaking());
    Ok(())
}

#[test]
fn a_peer_is_held_to_its_authority_name_dates_and_revocation_list_at_either_end() {
    let (police, fire) = (Authority::new("police").unwrap(), Authority::new("fire").unwrap());
    let (ours, us) = (police.issue(POLICE).unwrap(), police.trust(POLICE).unwrap());
    let day = |n: i64| Timestamp::now() + SignedDuration::from_hours(24 * n);
    let revoked = fire.issue(FIRE).unwrap();
    let list = fire.revoke(&[&revoked]).unwrap();
    let them = Trust::new("GW.Fire.Example", fire.certificate_pem().as_bytes(), Some(list.as_bytes())).unwrap();

    for (theirs, expected) in [
        (fire.issue(FIRE).unwrap(), Ok(())),
        (police.issue(FIRE).unwrap(), Err(Error::WrongAuthority)),
        (Authority::new("fire").unwrap().issue(FIRE).unwrap(), Err(Error::WrongAuthority)),
        (fire.issue("other.fire.example").unwrap(), Err(Error::WrongName)),
        (fire.issue_valid(FIRE, day(-2), day(-1)).unwrap(), Err(Error::Expired)),
        (fire.issue_valid(FIRE, day(1), day(2)).unwrap(), Err(Error::NotValidYet)),
        (revoked, Err(Error::Revoked)),
    ] {
        let chain = [CertificateDer::from_pem_slice(theirs.certificate_pem.as_bytes()).unwrap()];
        assert_eq!(them.proves(&chain), expected);
        assert_eq!(handshake(&theirs, &us, &ours, vec![them.clone()]), expected);
        assert_eq!(handshake(&ours, &them, &theirs, vec![us.clone()]), expected);
    }
    assert_eq!(them.proves(&[]), Err(Error::NoCertificate));
}

#[test]
fn one_partners_authority_cannot_issue_anothers_name() {
    let [police, fire, health] = ["police", "fire", "health"].map(|name| Authority::new(name).unwrap());
    let (ours, us) = (police.issue(POLICE).unwrap(), police.trust(POLICE).unwrap());
    let peers = vec![health.trust("gw.health.example").unwrap(), fire.trust(FIRE).unwrap()];
    assert_eq!(handshake(&fire.issue(FIRE).unwrap(), &us, &ours, peers.clone()), Ok(()));
    assert_eq!(handshake(&health.issue(FIRE).unwrap(), &us, &ours, peers), Err(Error::WrongName));
    assert_eq!(handshake(&fire.issue(FIRE).unwrap(), &us, &ours, Vec::new()), Err(Error::WrongAuthority));
}

#[test]
fn a_client_without_a_certificate_is_refused() {
    let police = Authority::new("police").unwrap();
    let us = police.trust(POLICE).unwrap();
    let server = server_config(&police.issue(POLICE).unwrap().credentials().unwrap(), vec![us.clone()]).unwrap();
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(police.certificate_pem().as_bytes()).unwrap()).unwrap();
    let client = rustls::ClientConfig::builder_with_provider(server.crypto_provider().clone());
    let client =
        client.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots).with_no_client_auth();
    let client = ClientConnection::new(client.into(), us.server_name()).unwrap();
    assert_eq!(run(client.into(), ServerConnection::new(server).unwrap().into()), Err(Error::NoCertificate));
}

#[test]
fn another_authoritys_list_does_not_switch_revocation_off() {
    let (police, fire) = (Authority::new("police").unwrap(), Authority::new("fire").unwrap());
    let list = police.revoke(&[]).unwrap();
    let trust = Trust::new(FIRE, fire.certificate_pem().as_bytes(), Some(list.as_bytes())).unwrap();
    let chain = [CertificateDer::from_pem_slice(fire.issue(FIRE).unwrap().certificate_pem.as_bytes()).unwrap()];
    assert_eq!(trust.proves(&chain), Err(Error::ForeignRevocationList));
}

#[test]
fn loading_names_what_is_wrong() {
    let fire = Authority::new("fire").unwrap();
    let (one, other) = (fire.issue(FIRE).unwrap(), fire.issue(FIRE).unwrap());
    let load = |chain: &str, key: &str| Credentials::from_pem(chain.as_bytes(), key.as_bytes()).unwrap_err();
    assert_eq!(load(&one.key_pem, &one.key_pem), Error::NoCertificate);
    assert_eq!(load(&one.certificate_pem, &one.certificate_pem), Error::NoKey);
    assert_eq!(load(&one.certificate_pem, &other.key_pem), Error::KeyMismatch);
    assert_eq!(load(&one.certificate_pem, &one.key_pem.replace("PRIVATE", "ENCRYPTED PRIVATE")), Error::EncryptedKey);
    assert_eq!(load(&one.certificate_pem[..100], &one.key_pem), Error::DamagedPem);

    let ca = fire.certificate_pem().as_bytes();
    assert_eq!(Trust::new("sip:gw", ca, None).unwrap_err(), Error::InvalidName);
    assert_eq!(Trust::new(FIRE, b"", None).unwrap_err(), Error::NoCertificate);
    assert_eq!(Trust::new(FIRE, ca, Some(ca)).unwrap_err(), Error::NoRevocationList);
}

#[test]
fn one_file_saved_on_windows_holds_chain_and_key() {
    let until = Timestamp::from_second(Timestamp::now().as_second() + 3600).unwrap();
    let issued = Authority::new("fire").unwrap().issue_valid(FIRE, Timestamp::UNIX_EPOCH, until).unwrap();
    let file = format!("\u{feff}{}{}", issued.certificate_pem, issued.key_pem).replace('\n', "\r\n");
    let credentials = Credentials::from_pem(file.as_bytes(), file.as_bytes()).unwrap();
    assert_eq!(credentials.names(), [FIRE]);
    assert_eq!(credentials.expires(), until);
}

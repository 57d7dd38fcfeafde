//! The file reader on input that no tool writes.
#![allow(clippy::unwrap_used)]

use mcptt_certs::Authority;
use mcptt_certs::file::{Contents, FileError, Identity, Wanted};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

#[test]
fn a_file_that_is_cut_anywhere_gives_no_certificate() {
    let authority = Authority::new("fire").unwrap();
    let pem = authority.certificate_pem().as_bytes();
    let der = CertificateDer::from_pem_slice(pem).unwrap();
    let read = |octets| Contents::read(octets, None).and_then(|contents| contents.authorities_pem());
    assert_eq!(read(&der).unwrap(), authority.certificate_pem());
    for whole in [&der[..], pem.strip_suffix(b"CERTIFICATE-----\n").unwrap()] {
        (0..whole.len()).for_each(|end| assert!(read(&whole[..end]).is_err(), "{end}"));
    }
}

#[test]
fn an_authority_that_is_commented_out_is_not_trusted() {
    let [old, new] = ["old", "new"].map(|name| Authority::new(name).unwrap().certificate_pem().to_owned());
    let each_line: String = old.lines().map(|line| format!("# {line}\n")).collect();
    for comment in
        [format!("#{old}"), format!("old: {old}"), each_line, format!("# {}\n", old.repeat(2).replace('\n', ""))]
    {
        assert_eq!(Contents::read((comment + &new).as_bytes(), None).unwrap().authorities_pem().unwrap(), new);
    }
}

#[test]
fn depth_and_work_are_bounded() {
    assert!(matches!(Contents::read(&[0x30, 0x80].repeat(100_000), None), Err(FileError::Damaged(_))));
    // pbeWithMD5AndDES-CBC with 2^31 - 1 rounds.
    let key = hex::decode("3029301d06092a864886f70d01050330100408000000000000000002047fffffff04080000000000000000");
    assert_eq!(Contents::read(&key.unwrap(), Some("x")).unwrap().require(Wanted::Key), Err(FileError::TooCostly));
}

#[test]
fn of_two_pairs_in_pem_the_first_is_ours_and_no_key_is_shown() {
    let authority = Authority::new("fire").unwrap();
    let [one, other] = ["a.example", "b.example"].map(|name| authority.issue(name).unwrap());
    let text =
        [&one.certificate_pem, &one.key_pem, &other.certificate_pem, &other.key_pem].map(String::as_str).concat();
    let contents = Contents::read(text.as_bytes(), None).unwrap();
    assert_eq!(Identity::new(&contents, &contents).unwrap().credentials().unwrap().names(), ["a.example"]);
    assert_eq!(format!("{contents:?}"), "Contents(holds 2 certificates and 2 private keys)");
}

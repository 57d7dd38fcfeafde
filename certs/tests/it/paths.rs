//! Chains and revocation lists that the lab's authority does not make.

use mcptt_certs::{Credentials, Error, Leeway, Trust};
use rcgen::{
    BasicConstraints, Certificate, CertificateParams, CertificateRevocationListParams, CustomExtension, DnType, IsCa,
    Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose, PublicKeyData, RevokedCertParams, SignatureAlgorithm, SigningKey,
    date_time_ymd,
};
use rustls::pki_types::CertificateDer;

use crate::FIRE;

struct Made {
    params: CertificateParams,
    key: KeyPair,
    certificate: Certificate,
}

fn params(name: &str, serial: u64) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(serial.into());
    params
}

fn authority(name: &str, serial: u64) -> CertificateParams {
    let mut params = params(name, serial);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
}

impl Made {
    fn root(params: CertificateParams) -> Self {
        let key = KeyPair::generate().unwrap();
        Self { certificate: params.self_signed(&key).unwrap(), params, key }
    }

    fn issue(&self, params: CertificateParams) -> Self {
        let key = KeyPair::generate().unwrap();
        Self { certificate: params.signed_by(&key, &self.issuer()).unwrap(), params, key }
    }

    fn issuer(&self) -> Issuer<'_, &KeyPair> {
        Issuer::from_params(&self.params, &self.key)
    }

    fn list(&self, serials: &[u64]) -> String {
        list(&self.issuer(), serials)
    }

    fn pem(&self) -> String {
        self.certificate.pem()
    }
}

fn list(issuer: &Issuer<'_, impl SigningKey>, serials: &[u64]) -> String {
    let entry = |serial: &u64| RevokedCertParams {
        serial_number: (*serial).into(),
        revocation_time: date_time_ymd(2020, 1, 1),
        reason_code: None,
        invalidity_date: None,
    };
    let list = CertificateRevocationListParams {
        this_update: date_time_ymd(2020, 1, 1),
        next_update: date_time_ymd(2090, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: serials.iter().map(entry).collect(),
        key_identifier_method: KeyIdMethod::Sha256,
    };
    list.signed_by(issuer).unwrap().pem().unwrap()
}

fn trust(ca: &str, lists: &[&str]) -> Trust {
    let lists = lists.concat();
    Trust::new(FIRE, ca.as_bytes(), (!lists.is_empty()).then_some(lists.as_bytes())).unwrap()
}

fn chain(made: &[&Made]) -> Vec<CertificateDer<'static>> {
    made.iter().map(|it| it.certificate.der().clone()).collect()
}

#[test]
fn an_older_list_in_the_file_does_not_hide_a_revocation() {
    let root = Made::root(authority("root", 1));
    let (old, new) = (root.list(&[]), root.list(&[2]));
    for lists in [[&*old, &*new], [&*new, &*old]] {
        let trust = trust(&root.pem(), &lists);
        assert_eq!(trust.proves(&chain(&[&root.issue(params(FIRE, 2))])), Err(Error::Revoked));
        assert_eq!(trust.proves(&chain(&[&root.issue(params(FIRE, 3))])), Ok(()));
    }
}

#[test]
fn an_authority_with_a_new_key_and_the_same_name_has_its_own_list() {
    let [old, new] = [1, 1].map(|serial| Made::root(authority("root", serial)));
    let both = old.pem() + &new.pem();
    let judge = trust(&both, &[&old.list(&[2]), &new.list(&[3])]);
    for (root, revoked, good) in [(&old, 2, 3), (&new, 3, 2)] {
        assert_eq!(judge.proves(&chain(&[&root.issue(params(FIRE, good))])), Ok(()));
        assert_eq!(judge.proves(&chain(&[&root.issue(params(FIRE, revoked))])), Err(Error::Revoked));
    }
    let uncovered = chain(&[&new.issue(params(FIRE, 2))]);
    assert_eq!(trust(&both, &[&old.list(&[])]).proves(&uncovered), Err(Error::ForeignRevocationList));
}

#[test]
fn a_revoked_intermediate_issues_nothing() {
    let root = Made::root(authority("root", 1));
    let middle = root.issue(authority("middle", 2));
    let (chain, own) = (chain(&[&middle.issue(params(FIRE, 3)), &middle]), middle.list(&[]));
    assert_eq!(trust(&root.pem(), &[&own]).proves(&chain), Ok(()));
    assert_eq!(trust(&root.pem(), &[&own, &root.list(&[3])]).proves(&chain), Ok(()));
    assert_eq!(trust(&root.pem(), &[&own, &root.list(&[2])]).proves(&chain), Err(Error::Revoked));
    assert_eq!(trust(&root.pem(), &[&root.list(&[])]).proves(&chain), Err(Error::ForeignRevocationList));
}

fn for_lists_only() -> CertificateParams {
    let mut params = authority("lists", 2);
    params.key_usages = vec![KeyUsagePurpose::CrlSign];
    params
}

#[test]
fn an_intermediate_must_be_allowed_to_issue() {
    let root = Made::root(authority("root", 1));
    for middle in [root.issue(for_lists_only()), root.issue(params("host", 2))] {
        let chain = chain(&[&middle.issue(params(FIRE, 3)), &middle]);
        assert_eq!(trust(&root.pem(), &[]).proves(&chain), Err(Error::IssuerNotAuthority));
    }
}

#[test]
fn a_hosts_certificate_in_ca_is_no_authority() {
    let root = Made::root(authority("root", 1));
    for host in [params("gw.health.example", 2), params(FIRE, 2), for_lists_only()].map(|it| root.issue(it)) {
        let (trust, chain) = (trust(&host.pem(), &[]), chain(&[&host.issue(params(FIRE, 3))]));
        assert_eq!(trust.proves(&chain), Err(Error::WrongAuthority));
        assert_eq!(trust.accepting(Leeway::Issued).proves(&chain), Ok(()));
    }
    let unmarked = Made::root(params("root", 1));
    assert_eq!(trust(&unmarked.pem(), &[]).proves(&chain(&[&unmarked.issue(params(FIRE, 2))])), Ok(()));
}

#[test]
fn a_critical_extension_is_named_and_is_no_obstacle_in_ca() {
    let root = Made::root(authority("root", 1));
    let mut inhibit_any_policy = CustomExtension::from_oid_content(&[2, 5, 29, 54], vec![2, 1, 0]);
    inhibit_any_policy.set_criticality(true);
    let mut middle = authority("middle", 2);
    middle.custom_extensions.push(inhibit_any_policy);
    let middle = root.issue(middle);
    let chain = chain(&[&middle.issue(params(FIRE, 3)), &middle]);
    assert_eq!(trust(&root.pem(), &[]).proves(&chain), Err(Error::CriticalExtension));
    assert_eq!(trust(&middle.pem(), &[]).proves(&chain), Ok(()));
}

/// An RSA key of 1024 bits, which is refused before any signature is looked at.
struct Short(Vec<u8>);

impl Short {
    fn new() -> Self {
        Self([&[0x30, 0x81, 0x89, 2, 0x81, 0x81, 0][..], &[0xc1; 128], &[2, 3, 1, 0, 1]].concat())
    }
}

impl PublicKeyData for Short {
    fn der_bytes(&self) -> &[u8] {
        &self.0
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        &rcgen::PKCS_RSA_SHA256
    }
}

impl SigningKey for Short {
    fn sign(&self, _: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        Ok(vec![1; 128])
    }
}

#[test]
fn an_authoritys_short_key_is_told_from_a_namesakes_key_of_another_kind() {
    let root = authority("root", 1);
    let short = root.self_signed(&Short::new()).unwrap().pem();
    let own = params(FIRE, 2).signed_by(&KeyPair::generate().unwrap(), &Issuer::from_params(&root, Short::new()));
    let chain = [own.unwrap().der().clone()];
    assert_eq!(trust(&short, &[]).proves(&chain), Err(Error::UnsupportedAlgorithm));
    assert_eq!(trust(&Made::root(root).pem(), &[]).proves(&chain), Err(Error::WrongAuthority));
}

#[test]
fn a_list_signed_with_sha1_is_not_called_foreign() {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use rustls::pki_types::{CertificateRevocationListDer, pem::PemObject};

    let root = Made::root(authority("root", 1));
    let list = list(&Issuer::from_params(&root.params, Short::new()), &[]);
    let mut der = CertificateRevocationListDer::from_pem_slice(list.as_bytes()).unwrap().to_vec();
    // sha256WithRSAEncryption and sha1WithRSAEncryption differ in their last octet.
    while let Some(at) = der.windows(9).position(|it| it == [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 11]) {
        der[at + 8] = 5;
    }
    let list = format!("-----BEGIN X509 CRL-----\n{}\n-----END X509 CRL-----\n", BASE64_STANDARD.encode(der));
    let chain = chain(&[&root.issue(params(FIRE, 2))]);
    assert_eq!(trust(&root.pem(), &[&list]).proves(&chain), Err(Error::UnsupportedListSignature));
}

#[test]
fn a_strangers_root_of_version_1_leaves_the_cause_as_it_is() {
    let (ours, theirs) = (Made::root(authority("root", 1)), Made::root(authority("other", 1)));
    let mut old = theirs.certificate.der().to_vec();
    let version = old.windows(5).position(|it| it == [0xa0, 3, 2, 1, 2]).unwrap();
    old[version + 4] = 0;
    let chain = [theirs.issue(params(FIRE, 2)).certificate.der().clone(), old.into()];
    assert_eq!(trust(&ours.pem(), &[]).proves(&chain), Err(Error::WrongAuthority));
}

#[test]
fn our_name_may_be_a_sip_uri_or_a_common_name() {
    let mut with_uri = params("Gateway", 1);
    with_uri.subject_alt_names = vec![rcgen::SanType::URI(format!("sip:{FIRE}").try_into().unwrap())];
    for ours in [with_uri, params(FIRE, 1)].map(Made::root) {
        let credentials = Credentials::from_pem(ours.pem().as_bytes(), ours.key.serialize_pem().as_bytes());
        assert_eq!(credentials.unwrap().names(), [FIRE]);
    }
}

//! The KMS's signatures against xmlsec1, and its wrapped keys against OpenSSL.

use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mcptt_crypto::mikey::{ResponseError, request};

use super::*;
use crate::utf8;

const DS: &str = "http://www.w3.org/2000/09/xmldsig#";
const TRK: [u8; 32] = *b"thirty-two octets of a transport";

/// Runs a program on `input`, in a folder where `key` holds `key`. `None` when it refuses.
fn run(command: &str, key: &[u8], input: &[u8]) -> Option<Vec<u8>> {
    let folder = tempfile::tempdir().expect("a temporary folder");
    for (name, content) in [("key", key), ("input", input)] {
        std::fs::write(folder.path().join(name), content).expect("a temporary file");
    }
    let (program, arguments) = command.split_once(' ').expect("arguments");
    let output = Command::new(program).args(arguments.split(' ')).arg("input").current_dir(&folder).output();
    let output = output.expect("the program is installed");
    eprint!("{}", String::from_utf8_lossy(&output.stderr));
    output.status.success().then_some(output.stdout)
}

/// TS 33.180 F.1.4 for the TrK-ID 7.
fn derived(secret: &[u8], function_code: u8) -> Vec<u8> {
    let input = [&[function_code], DOMAIN.as_bytes(), &[0, 23, 0, 0, 0, 7, 0, 4]].concat();
    let command = format!("openssl dgst -sha256 -binary -mac HMAC -macopt hexkey:{}", hex::encode(secret));
    run(&command, &[], &input).expect("a MAC").split_off(32 - secret.len())
}

fn xmlsec(action: &str, secret: &[u8], xml: &str) -> Option<String> {
    let ids = "--id-attr:Id KmsResponse --id-attr:Id KmsRequest --id-attr:Id SignedKmsResponse";
    run(&format!("xmlsec1 {action} --hmackey:AAAABw== key {ids}"), &derived(secret, 0x52), xml.as_bytes()).map(utf8)
}

#[test]
#[ignore = "needs xmlsec1 and openssl"]
fn xmlsec1_verifies_our_documents_and_openssl_unwraps_our_keys() {
    for secret in [&TRK[..16], &TRK] {
        let key = TransportKey::new(7, secret);
        let response = provision(&KEYS, key.as_ref());
        for xml in [&response, &request(DOMAIN, KMS_URI, URL, TIME, key.as_ref())] {
            assert!(xmlsec("--verify", secret, xml).is_some());
            assert!(xmlsec("--verify", secret, &xml.replace("2027-01", "2028-01")).is_none());
        }
        let (bits, key) = (8 * secret.len(), hex::encode(derived(secret, 0x51)));
        let command = format!("openssl enc -d -id-aes{bits}-wrap -iv A6A6A6A6A6A6A6A6 -K {key} -in");
        let rsk = run(&command, &[], &STANDARD.decode(field(&response, "CipherValue")).unwrap()).unwrap();
        assert_eq!(hex::encode_upper(rsk), field(&provision(&KEYS, None), "UserDecryptKey") + "00000000000007");
    }
}

#[test]
#[ignore = "needs xmlsec1 and openssl"]
fn we_verify_the_documents_that_xmlsec1_signs() {
    let (key, plain) = (TransportKey::new(7, &TRK), provision(&KEYS, None));
    let content = parse(&plain).root().content_xml().replace("<KmsMessage>", "\n <!-- a remark --> <KmsMessage>");
    let content = format!("<KmsResponse Id='inner'>{content}</KmsResponse>");
    let forms = ["", "TR/2001/REC-xml-c14n-20010315#WithComments", "2006/12/xml-c14n11", "2001/10/xml-exc-c14n#"];
    for (uri, form) in ["", "#outer", "#inner"].into_iter().flat_map(|uri| forms.map(|form| (uri, form))) {
        let transform =
            if form.is_empty() { "".into() } else { format!("<d:Transform Algorithm='http://www.w3.org/{form}'/>") };
        let template = format!(
            "<?before it?><SignedKmsResponse xmlns='urn:3gpp:ns:mcsecKMSInterface:1.0' xmlns:d='{DS}' Id='outer' \
             xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance' xml:lang='en' xml:id='x'>\n {content}\n \
             <d:Signature><d:SignedInfo>\
             <d:CanonicalizationMethod Algorithm='http://www.w3.org/TR/2001/REC-xml-c14n-20010315'/>\
             <d:SignatureMethod Algorithm='http://www.w3.org/2001/04/xmldsig-more#hmac-sha256'>\
             <d:HMACOutputLength>256</d:HMACOutputLength></d:SignatureMethod><d:Reference URI='{uri}'>\
             <d:Transforms><d:Transform Algorithm='{DS}enveloped-signature'/>{transform}</d:Transforms>\
             <d:DigestMethod Algorithm='http://www.w3.org/2001/04/xmlenc#sha256'/><d:DigestValue/></d:Reference>\
             </d:SignedInfo><d:SignatureValue/><d:KeyInfo><d:KeyName>AAAABw==</d:KeyName></d:KeyInfo></d:Signature>\n\
             </SignedKmsResponse>"
        );
        let signed = xmlsec("--sign", &TRK, &template).unwrap();
        let read = |xml: &str| Response::parse(xml.as_bytes(), key.as_ref()).map(|r| r.to_xml(DOMAIN, URL, TIME, None));
        assert_eq!(read(&signed).as_ref(), Ok(&plain), "{uri} {form}");
        assert_eq!(read(&signed.replace(">1546<", ">1547<")), Err(ResponseError::WrongDigest));
    }
}

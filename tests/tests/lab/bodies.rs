//! Bodies that xmlsec1 protects and opens, under a site's local SPK.

use base64::prelude::{BASE64_STANDARD, Engine};
use mcptt_sip::header::CONTENT_ID;
use mcptt_sip::mime::{Entity, media_type};
use mcptt_sip::sdp::{self, Sdp};
use mcptt_sip::{Limits, Message};
use mcptt_tests::lab::Site;
use mcptt_xml::BodyKind;

/// Leaves the site's key in a file, and gives the name by which messages know it.
fn key_name(site: &Site) -> String {
    let key = site.agency.local_key();
    site.core.write("/tmp/spk", key.secret);
    BASE64_STANDARD.encode(key.id.to_be_bytes())
}

/// A multipart body with an SDP, if any, and an mcptt-info in which each of `secrets` is encrypted.
pub(crate) fn protect(site: &Site, sdp: Option<&str>, clear: &str, secrets: &[(&str, &str)]) -> String {
    let (host, key, id) = (&site.core, key_name(site), format!("info@as2.core.{}.example", site.agency.name()));
    let element = |(field, value): &(&str, &str)| {
        let kind = if value.starts_with("sip:") { "mcpttURI" } else { "mcpttBoolean" };
        format!("<{field} type='Encrypted'><{kind}>{value}</{kind}></{field}>")
    };
    let params = clear.to_owned() + &secrets.iter().map(element).collect::<String>();
    let info =
        format!("<mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'><mcptt-Params>{params}</mcptt-Params></mcpttinfo>");
    host.write("/tmp/info.xml", info);
    host.write("/tmp/encrypted.xml", include_str!("encrypted.xml").replace("{key}", &key));
    host.write("/tmp/signatures.xml", include_str!("signatures.xml").replace("{key}", &key).replace("{id}", &id));
    for (field, _) in secrets {
        let node = format!("--node-name urn:3gpp:ns:mcpttInfo:1.0:{field}");
        host.sh(&format!(
            "xmlsec1 --encrypt --aeskey:{key} spk --xml-data info.xml {node} --output info.xml encrypted.xml"
        ));
    }
    let signatures = host.sh(&format!("xmlsec1 --sign --hmackey:{key} spk --url-map:cid:{id} info.xml signatures.xml"));
    let info = host.sh("cat info.xml");
    assert!(!info.contains("mcpttURI") && !info.contains("mcpttBoolean"), "{info}");

    let part =
        |kind: &str, more: &str, content: &str| format!("--part\r\nContent-Type: {kind}\r\n{more}\r\n{content}\r\n");
    sdp.map(|sdp| part(sdp::MEDIA_TYPE, "", sdp)).unwrap_or_default()
        + &part(BodyKind::Info.media_type(), &format!("Content-ID: <{id}>\r\n"), &info)
        + &part(BodyKind::Signatures.media_type(), "", &signatures)
        + "--part--"
}

/// The Content-ID and the content of a message's part.
fn part(message: &Message, kind: &str) -> (String, Vec<u8>) {
    let body = Entity::parse(message.headers(), message.body(), &Limits::default()).unwrap().expect("a body");
    let (headers, content) = body.leaves().into_iter().find(|(headers, _)| media_type(headers) == kind).expect(kind);
    (headers.get(CONTENT_ID).unwrap_or("").replace(['<', '>'], ""), content.to_vec())
}

pub(crate) fn sdp_of(message: &Message) -> Sdp {
    Sdp::parse(&part(message, sdp::MEDIA_TYPE).1).expect("an SDP")
}

/// Fails unless the message's mcptt-info is signed, and has each of these values, encrypted, in its field.
pub(crate) fn expect_protected(site: &Site, message: &Message, secrets: &[(&str, &str)]) {
    let (host, key, (id, info)) = (&site.core, key_name(site), part(message, BodyKind::Info.media_type()));
    host.write("/tmp/got.xml", &info);
    host.write("/tmp/got-signatures.xml", part(message, BodyKind::Signatures.media_type()).1);
    let opened = host.sh(&format!(
        "xmlsec1 --verify --hmackey:{key} spk --url-map:cid:{id} got.xml got-signatures.xml
         while grep -q CipherValue got.xml; do xmlsec1 --decrypt --aeskey:{key} spk --output got.xml got.xml; done
         cat got.xml"
    ));
    for (field, value) in secrets {
        let content = |text: &str| {
            Some(text.split_once(&format!("<{field} "))?.1.split_once(&format!("</{field}>"))?.0.to_owned())
        };
        assert!(content(&opened).is_some_and(|content| content.contains(value)), "{field} in {opened}");
        assert!(
            content(&String::from_utf8_lossy(&info)).is_some_and(|content| !content.contains(value)),
            "{field} is clear"
        );
    }
}

//! Content-Encoding and Content-Transfer-Encoding. Python's gzip, zlib and base64 made the samples.

use bytes::Bytes;
use mcptt_sip::mime::{Content, Entity};
use mcptt_sip::{Fault, Headers, Limits};

const PLAIN: &str = "<a>aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa</a>";
const GZIP: &[u8] = b"\x1F\x8B\x08\x00\x00\x00\x00\x00\x02\x03\xB3\x49\xB4\x4B\xA4\
    \x32\xB0\xD1\x4F\xB4\x03\x00\xBB\x16\x21\x78\x57\x00\x00\x00";
const ZLIB: &[u8] = b"\x78\x9C\xB3\x49\xB4\x4B\xA4\x32\xB0\xD1\x4F\xB4\x03\x00\x91\x97\x20\x36";
const GZIP_BASE64: &str = "H4sIAAAAAAACA7NJtEukMrDRT7QDALsWIXhXAAAA";

fn parse(fields: &str, body: impl Into<Bytes>, message_bytes: usize) -> Result<Entity, Fault> {
    let limits = Limits { message_bytes, ..Limits::default() };
    let headers = Headers::parse(fields.as_bytes(), &limits)?;
    Entity::parse_decoding(&headers, &body.into(), &limits, |_| true).map(Option::unwrap)
}

#[test]
fn every_coding_is_undone_and_its_field_removed() {
    let quoted = PLAIN.replace('<', "=3C").replacen("aaaa", "aa=\r\naa", 1);
    for (fields, body) in [
        ("e: gzip", GZIP.to_vec()),
        ("Content-Encoding: identity, X-GZIP", [GZIP, b"\r\n"].concat()),
        ("e: deflate", ZLIB.to_vec()),
        ("e: deflate", ZLIB[2..ZLIB.len() - 4].to_vec()),
        ("e: gzip\nContent-Transfer-Encoding: BASE64", GZIP_BASE64.trim_end_matches('=').into()),
        ("Content-Transfer-Encoding: quoted-printable", quoted.into()),
    ] {
        assert_eq!(parse(&format!("c: a/b\n{fields}"), body, 1000), Ok(Entity::new("a/b", PLAIN)), "{fields}");
    }
    let twice = parse("c: a/b\ne: gzip", GZIP.repeat(2), 1000);
    assert_eq!(twice, Ok(Entity::new("a/b", PLAIN.repeat(2))));
}

#[test]
fn damage_is_named_and_an_unknown_coding_is_left_alone() {
    for body in [GZIP[..GZIP.len() - 1].to_vec(), [GZIP, b"more"].concat(), PLAIN.into()] {
        assert_eq!(parse("c: a/b\ne: gzip", body, 1000), Err(Fault::Malformed("compression of the body")));
    }
    assert_eq!(
        parse("c: a/b\nContent-Transfer-Encoding: base64", "<>", 1000),
        Err(Fault::Malformed("base64 in the body"))
    );
    let unknown = parse("c: multipart/mixed;boundary=b\ne: br", GZIP, 1000).unwrap();
    assert_eq!(
        (unknown.headers.get("Content-Encoding"), unknown.content.clone()),
        (Some("br"), Content::Octets(GZIP.into()))
    );
}

#[test]
fn the_parts_share_one_limit_on_the_expanded_body() {
    let part = [b"--b\r\ne: gzip\r\n\r\n", GZIP, b"\r\n"].concat();
    let body = [part.repeat(3), b"--b--".into()].concat();
    let expanded = body.len() + 3 * (PLAIN.len() - GZIP.len());
    let leaves = |limit| parse("c: multipart/mixed;boundary=b", body.clone(), limit).map(|all| all.leaves().len());
    assert_eq!(
        [expanded, expanded - 1].map(leaves),
        [Ok(3), Err(Fault::TooLarge(expanded - 1, "octets once expanded"))]
    );
}

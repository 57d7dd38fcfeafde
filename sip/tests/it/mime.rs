//! Multiparts (RFC 2046 5.1).

use bytes::Bytes;
use mcptt_sip::mime::{Entity, media_type};
use mcptt_sip::{Fault, Headers, Limits};
use proptest::prelude::*;

use crate::fixtures::seeded;

const MIXED: &str = "multipart/mixed;boundary=b";

fn parse(content_type: &str, body: &str) -> Result<Entity, Fault> {
    let mut headers = Headers::new();
    headers.push("Content-Type", content_type);
    Entity::parse(&headers, &body.to_owned().into(), &Limits::default()).map(Option::unwrap)
}

fn again(entity: &Entity) -> Result<Entity, Fault> {
    let (headers, body) = entity.clone().write();
    Entity::parse(&headers, &body, &Limits::default()).map(Option::unwrap)
}

#[test]
fn multiparts_are_read_as_peers_write_them() {
    for (content_type, body) in [
        (MIXED, "--b\r\nContent-Type: a/b\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b--\r\n"),
        (MIXED, "\r\n--b \t\r\ncontent-type:a/b\r\nContent-Length:    99\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b--"),
        (MIXED, "preamble\n--b\nContent-Type:\n a / b\n\none\n--b\n\ntwo\n--b--\nepilogue\n--b\n\nthree\n--b--"),
        (MIXED, "--b\r\nContent-Type: a/b\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b\r\n"),
        (MIXED, "--b\r\nContent-Type: a/b\r\nc: a/b\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b"),
        (MIXED, "--b\r\nContent-Type: a/b\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b--\0"),
        (MIXED, "--b\r\nContent-Type: a/b\r\n\r\none\r\n--b\r\n\r\ntwo"),
        ("multipart/mixed;boundary=--b", "--b\r\nContent-Type: a/b\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b--"),
        (
            "Multipart/Mixed ; BOUNDARY = \"=; b\"",
            "--=; b\r\nContent-Type: a/b\r\n\r\none\r\n--=; b\r\n\r\ntwo\r\n--=; b--",
        ),
        (
            MIXED,
            "--b\r\nContent-Type: multipart/related;boundary=b1\r\n\r\n--b1\r\nContent-Type: a/b\r\n\r\none\r\n--b1--\r\n\
             --b\r\n\r\ntwo\r\n--b--",
        ),
    ] {
        let entity = parse(content_type, body).unwrap();
        let leaves: Vec<_> =
            entity.leaves().into_iter().map(|(fields, octets)| (media_type(fields), &octets[..])).collect();
        assert_eq!(leaves, [("a/b", &b"one"[..]), ("text/plain", b"two")], "{body}");
        assert_eq!(again(&entity).unwrap().leaves(), entity.leaves());
    }
}

#[test]
fn only_a_whole_line_is_a_boundary() {
    let content = "x--b\r\n--bb\r\n--b--x\r\n --b\r\n";
    assert_eq!(parse(MIXED, &format!("--b\r\n\r\n{content}\r\n--b--")).unwrap().leaves()[0].1, content);
}

#[test]
fn xml_and_sdp_need_no_empty_line_before_them_and_xml_no_line_break_after_it() {
    let body = "--b\r\nContent-Type: a/b+xml\r\n<a/>--b\r\nContent-Type: application/sdp\r\nv=0\r\na=<x>--b\r\n--b--";
    let entity = parse(MIXED, body).unwrap();
    let contents: Vec<_> = entity.leaves().into_iter().map(|(_, octets)| &octets[..]).collect();
    assert_eq!(contents, [&b"<a/>"[..], b"v=0\r\na=<x>--b"]);
}

#[test]
fn writing_keeps_fields_and_parameters_and_drops_what_is_outside_the_parts() {
    let body = "secret\r\n--b\r\nContent-ID: <1@x>\r\nNote: a\rEvil: 1\r\n\r\none\r\n--b--\r\nsecret";
    let (headers, body) = parse("multipart/related;type=\"a/b\";boundary=b;boundary=c", body).unwrap().write();
    assert_eq!(headers.get("Content-Type"), Some("multipart/related;boundary=mime-part-00000000;type=\"a/b\""));
    assert_eq!(
        body,
        "--mime-part-00000000\r\nContent-ID: <1@x>\r\nNote: a Evil: 1\r\n\r\none\r\n--mime-part-00000000--\r\n"
    );
}

#[test]
fn unclear_multiparts_are_refused() {
    let part = |fields: &str| format!("--b\r\n{fields}\r\n\r\nx\r\n--b--");
    let encodings = "Content-Transfer-Encoding: binary\r\nContent-Transfer-Encoding: base64";
    for (content_type, body, fault) in [
        ("multipart/mixed", part("X: x"), Fault::Missing("multipart boundary")),
        (MIXED, "--c\r\n\r\nx\r\n--c--".into(), Fault::Missing("multipart boundary in the body")),
        (MIXED, part("no colon"), Fault::Malformed("MIME part header")),
        (MIXED, part("Content-Type: a/b\r\nc: c/d"), Fault::Repeated("Content-Type")),
        (MIXED, part("Content-Type: a/b, c/d"), Fault::Malformed("Content-Type")),
        (MIXED, part(encodings), Fault::Repeated("Content-Transfer-Encoding")),
    ] {
        assert_eq!(parse(content_type, &body), Err(fault));
    }
}

#[test]
fn parts_and_depth_are_limited() {
    let leaf = Entity::new("a/b", "x");
    let wide = |parts| again(&Entity::mixed(vec![leaf.clone(); parts])).map(|entity| entity.leaves().len());
    assert_eq!([32, 33].map(wide), [Ok(32), Err(Fault::TooLarge(32, "MIME parts"))]);
    let nested = |depth| (0..depth).fold(leaf.clone(), |inner, _| Entity::mixed(vec![inner]));
    let deep = |depth| again(&nested(depth)).map(|entity| entity.leaves().len());
    assert_eq!([4, 5].map(deep), [Ok(1), Err(Fault::TooDeep(4))]);
}

fn content() -> impl Strategy<Value = Bytes> {
    let ours = "(\r\n)?--mime-part-0000000[0-3](--)?\r\n|\r|\n|\r\n".prop_map(String::into_bytes);
    let piece = prop_oneof![ours, prop::collection::vec(any::<u8>(), 0..8)];
    prop::collection::vec(piece, 0..8).prop_map(|pieces| pieces.concat().into())
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn binary_parts_survive_even_if_they_hold_our_boundary(inner in content(), outer in content(), name in "--mime-part-0000000[0-3]") {
        let mut outer = Entity::new("c/d", outer);
        outer.headers.push(&name, "x");
        let entity = Entity::mixed(vec![Entity::mixed(vec![Entity::new("a/b", inner)]), outer]);
        let read = again(&entity).unwrap();
        prop_assert_eq!(read.leaves(), entity.leaves());
    }
}

fn sloppy() -> impl Strategy<Value = String> {
    let pieces =
        ["--b", "--b--", "\r\n", "\n", "\r", " ", "<a/>", "v=0", "x", "c: a/xml", "c: multipart/x;boundary=c", "--c"];
    prop::collection::vec(prop::sample::select(pieces.to_vec()), 0..40)
        .prop_map(|pieces| format!("--b\n{}", pieces.concat()))
}

proptest! {
    #![proptest_config(seeded(4096))]

    #[test]
    fn however_sloppily_it_came_what_is_written_is_read_back_the_same(body in sloppy()) {
        if let Ok(entity) = parse(MIXED, &body) {
            let read = again(&entity).unwrap();
            prop_assert_eq!(read.leaves(), entity.leaves());
        }
    }
}

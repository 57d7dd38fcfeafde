//! Reading and writing whole messages (RFC 3261 7).

use mcptt_sip::{Fault, Limits, Message, Status};

use crate::fixtures::{assert_round_trip, parse, read, request, response, text};

#[test]
fn compact_and_folded_fields_are_read() {
    let message = "\r\nBYE sip:b SIP/2.0\r\nv: SIP/2.0/UDP\r\n\ta\r\nF :<sip:a>\r\nt:\r\n <sip:b>\r\ni: c\r\n\
                   cseq: 1\r\n  BYE\r\nk: timer,\r\n 100rel\r\nx: 90\r\nl: 2\r\n\r\nhi and more";
    assert_eq!(
        read(message).to_bytes(),
        "BYE sip:b SIP/2.0\r\nVia: SIP/2.0/UDP a\r\nFrom: <sip:a>\r\nTo: <sip:b>\r\nCall-ID: c\r\nCSeq: 1 BYE\r\n\
         Supported: timer, 100rel\r\nSession-Expires: 90\r\nContent-Length: 2\r\n\r\nhi"
    );
    assert!(read(message).headers.lists("supported", "100REL"));
}

#[test]
fn sloppy_spellings_with_one_reading_are_written_strictly() {
    let strict = text("MESSAGE", "Subject: Zoë\r\n", "");
    let latin_1: Vec<u8> = strict.chars().map(|letter| letter as u8).collect();
    let spellings = [
        strict.replace("\r\n", "\n"),
        strict.replace("\r\n", "\r\r\n"),
        // A proxy has added its Via to a message of line feeds.
        strict.replace("\r\n", "\n").replace("z9hG4bK1\n", "z9hG4bK1\r\n"),
        strict.replace("\r\nTo:", "\nTo:"),
        strict.replace("MESSAGE sip:bob@b.example SIP/2.0", "MESSAGE  sip:bob@b.example\tSIP/2.0 "),
        strict.replace("Subject", "l: 0\r\ni: call\r\nSubject"),
        strict.replace("\r\n\r\n", "\r\n"),
    ];
    for spelling in spellings.map(String::into_bytes).into_iter().chain([latin_1]) {
        assert_eq!(read(&spelling).to_bytes(), strict, "{}", spelling.escape_ascii());
    }
    let answer = String::from_utf8(response(&request("BYE"), 200, "b").to_bytes().into()).unwrap();
    assert_eq!(parse(answer.replace("SIP/2.0 200", "SIP/2.0  200")).unwrap().to_bytes(), answer);
}

#[test]
fn binary_bodies_and_reason_phrases_are_kept() {
    let mut response = response(&request("INVITE"), 499, "b");
    response.reason = "Très  occupé".into();
    response.body = (0..=255).collect();
    assert_round_trip(&Message::Response(response));
}

#[test]
fn faults_are_named_and_can_be_answered() {
    for (from, to, fault) in [
        ("SIP/2.0\r", "SIP/3.0\r", Fault::Version),
        ("7 BYE", "7 bye", Fault::MethodMismatch),
        ("7 BYE", "4294967296 BYE", Fault::Malformed("CSeq")),
        ("Call-ID: call\r\n", "", Fault::Missing("Call-ID")),
        ("X: x", "f: <sip:c>", Fault::Repeated("From")),
        ("X: x", "l: 1", Fault::Repeated("Content-Length")),
        ("X: x", "X: x\nY: y", Fault::Malformed("line ending")),
        ("X: x", "X: x\rY: y", Fault::Malformed("line ending")),
        ("X: x", "X: x\nCall-ID: call\nY: y", Fault::Repeated("Call-ID")),
        ("X: x", "X: x\nContent-Length: 0\n\nY: y", Fault::Malformed("line ending")),
        ("\r\n", "\r", Fault::Malformed("line ending")),
        ("X: x", "X Y: x", Fault::Malformed("header line")),
        ("Via: ", "Via: ,\r\nVia: ", Fault::Malformed("Via")),
        ("z9hG4bK1", "z9hG4bK1;x=<", Fault::Malformed("Via")),
        ("Length: 0", "Length: 1", Fault::ShortBody),
        ("Length: 0", "Length: +0", Fault::Malformed("Content-Length")),
    ] {
        let malformed = parse(text("BYE", "X: x\r\n", "").replace(from, to)).unwrap_err();
        assert_eq!(malformed.fault, fault, "{to}");
        assert_eq!(malformed.request.unwrap().response(fault.status()).headers.tag("From"), Some("a"));
    }
    assert_eq!(parse(text("ACK", "no colon\r\n", "")).unwrap_err().request, None);
}

#[test]
fn each_limit_admits_its_own_value_and_no_more() {
    let message = text("MESSAGE", "", "body");
    let exact =
        Limits { message_bytes: message.len(), header_bytes: message.len() - 4, headers: 6, ..Limits::default() };
    assert_eq!(Message::parse(message.clone().into(), &exact).unwrap().body(), "body");
    for limits in [
        Limits { message_bytes: exact.message_bytes - 1, ..exact },
        Limits { header_bytes: exact.header_bytes - 1, ..exact },
        Limits { headers: 5, ..exact },
    ] {
        assert_eq!(
            Message::parse(message.clone().into(), &limits).unwrap_err().fault.status(),
            Status::MESSAGE_TOO_LARGE
        );
    }
}

#[test]
fn no_text_becomes_a_line_of_its_own() {
    for evil in
        ["x\r\nEvil: 1", "x\nEvil: 1", "x\rEvil: 1", "x\r\n\r\nEvil", "Evil: 1", " folded", "Content-Length ", ""]
    {
        let mut response = response(&request("BYE"), 200, "b");
        response.reason = evil.into();
        response.headers.push("A", evil);
        response.headers.push_front("B", evil);
        response.headers.set("C", evil);
        response.headers.push("D", "");
        response.headers.rewrite(|name, _| (name == "D").then(|| evil.into()));
        response.headers.push(evil, "1");
        let again = parse(response.to_bytes()).unwrap();
        assert_eq!((again.headers().len(), again.headers().get("Evil")), (11, None), "{evil:?}");

        let mut request = request("BYE");
        request.uri = evil.into();
        assert_eq!(request.to_bytes().iter().filter(|octet| b"\r\n".contains(octet)).count(), 16, "{evil:?}");
    }
}

#[test]
fn the_length_is_never_too_short() {
    for method in ["BYE", &"LONG".repeat(30)] {
        let mut request = request(method);
        request.headers.remove("Content-Length");
        assert!((0..48).contains(&request.length().checked_sub(request.to_bytes().len()).unwrap()));
    }
}

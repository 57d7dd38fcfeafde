//! Cutting a stream into messages (RFC 3261 18.3).

use bytes::BytesMut;
use mcptt_sip::{Fault, Frame, Framer, Limits};
use proptest::prelude::*;

use crate::fixtures::{seeded, text};

/// What a reader sees of these pieces, up to the frame that makes it close the connection.
fn frames<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<String> {
    let mut framer = Framer::new(Limits { message_bytes: 400, header_bytes: 300, ..Limits::default() });
    let (mut buffer, mut seen) = (BytesMut::new(), Vec::new());
    for piece in pieces {
        buffer.extend_from_slice(piece);
        while let Some(frame) = framer.next(&mut buffer) {
            seen.push(match frame {
                Frame::Message(message) => format!("body {}", String::from_utf8_lossy(message.body())),
                Frame::Malformed(malformed) => malformed.to_string(),
                Frame::Ping => "ping".into(),
                Frame::Lost(malformed) => return [seen, vec![format!("lost: {malformed}")]].concat(),
            });
        }
        assert!(buffer.len() <= 400);
    }
    assert!(!framer.is_mid_message());
    seen
}

fn stream() -> (Vec<u8>, Vec<String>) {
    let inner = text("BYE", "", "");
    let units = [
        (text("INFO", "", "one"), "body one".to_owned()),
        ("\r\n\r\n".into(), "ping".into()),
        (format!("\r\n{}", text("INFO", "", &inner)), format!("body {inner}")),
        (text("INFO", "no colon\r\n", &inner), "Malformed header line".into()),
        (text("INFO", "", &inner.repeat(3)), "Over the limit of 400 octets in a message".into()),
        (text("INFO", "", "\r\n\r\n").replace("Content-Length", "l"), "body \r\n\r\n".into()),
        (text("INFO", "", "two").replace("\r\n", "\n"), "body two".into()),
        (text("INFO", "", "three").replace("\r\n", "\r\r\n"), "body three".into()),
        (inner.replace("Content-Length", "X"), "body ".into()),
        (inner, "body ".into()),
    ];
    let (stream, expected): (String, _) = units.into_iter().unzip();
    (stream.into_bytes(), expected)
}

#[test]
fn any_one_cut_and_all_cuts_give_the_same_frames() {
    let (stream, expected) = stream();
    for at in 0..stream.len() {
        assert_eq!(frames([&stream[..at], &stream[at..]]), expected, "{at}");
    }
    assert_eq!(frames(stream.chunks(1)), expected);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn any_cuts_give_the_same_frames(lengths in prop::collection::vec(1..200_usize, 1..40)) {
        let (stream, expected) = stream();
        let mut rest = &stream[..];
        let pieces = lengths.iter().cycle().map_while(|&length| {
            rest.split_off(..length.min(rest.len())).filter(|piece| !piece.is_empty())
        });
        prop_assert_eq!(frames(pieces), expected);
    }
}

#[test]
fn a_message_without_a_certain_end_loses_the_stream() {
    let too_long = "lost: Over the limit of 300 octets of headers";
    for (stream, lost) in [
        (text("BYE", "c: a/b\r\n", "").replace("Content-Length", "X"), "lost: Missing Content-Length"),
        (text("BYE", "X: x\nl: 0\n\nBYE sip:smuggled SIP/2.0\r\n", ""), "lost: Malformed line ending"),
        (text("BYE", "l: 1\r\n", ""), "lost: More than one Content-Length"),
        (text("BYE", "", "").replace(": 0", ": 99999999999999999999"), "lost: Malformed Content-Length"),
        (text("BYE", &"X: x\r\n".repeat(40), ""), too_long),
        ("x".repeat(1000), too_long),
    ] {
        for size in [1, 1000] {
            assert_eq!(frames(stream.as_bytes().chunks(size)), [lost]);
        }
    }
}

#[test]
fn a_refused_body_is_skipped() {
    let mut framer = Framer::new(Limits::default());
    let mut buffer = BytesMut::from(text("INFO", "", "12345").trim_end_matches("345"));
    assert!(framer.next(&mut buffer).is_none());
    assert_eq!(framer.awaited_body(), Some(5));
    assert_eq!(framer.refuse_body(Fault::TooLarge(4, "octets")).unwrap().request.unwrap().sequence(), 7);
    buffer.extend_from_slice(format!("345{}", text("INFO", "", "next")).as_bytes());
    assert!(matches!(framer.next(&mut buffer), Some(Frame::Message(message)) if message.body() == "next"));
}

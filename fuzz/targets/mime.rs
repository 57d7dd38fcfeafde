//! A body has the same parts once it has been written out, however it was framed or encoded, and does not grow past its
//! limit. The input's first line is its Content-Type.
#![no_main]

use bytes::Bytes;
use mcptt_sip::header::CONTENT_TYPE;
use mcptt_sip::mime::Entity;
use mcptt_sip::{Headers, Limits};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (line, body) = input.split_at(input.iter().position(|octet| *octet == b'\n').map_or(0, |end| end + 1));
    let (mut headers, limits) = (Headers::new(), Limits { message_bytes: 1 << 16, ..Limits::default() });
    headers.push(CONTENT_TYPE, String::from_utf8_lossy(line).trim_ascii());
    let body = Bytes::copy_from_slice(body);
    for wanted in [|_: &Headers| false, |_: &Headers| true] {
        let Ok(Some(entity)) = Entity::parse_decoding(&headers, &body, &limits, wanted) else { continue };
        assert!(entity.leaves().len() <= limits.mime_parts);
        assert!(entity.leaves().iter().map(|(_, octets)| octets.len()).sum::<usize>() <= limits.message_bytes);
        let (headers, body) = entity.clone().write();
        let again = Entity::parse(&headers, &body, &limits).expect("what was written is read").expect("a body");
        assert_eq!(again.leaves(), entity.leaves());
    }
});

//! The torture messages of RFC 4475 and RFC 5118, read from the folder that `MCPTT_VECTORS` names.

use std::path::Path;

use bytes::BytesMut;
use mcptt_sip::mime::{Entity, media_type};
use mcptt_sip::sdp::Sdp;
use mcptt_sip::{Address, Fault, Frame, Framer, Limits, Message, Method, Uri, Via, unquote};

use crate::fixtures::{assert_round_trip, parse, read};

fn file(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(&std::env::var_os("MCPTT_VECTORS").expect("MCPTT_VECTORS is not set")).join(name)).unwrap()
}

fn rfc4475(name: &str) -> Vec<u8> {
    file(&format!("rfc4475/{name}.dat"))
}

/// The archive's files have bare line feeds, so their lengths are wrong, and two lack the empty line.
fn rfc5118(name: &str) -> String {
    let text = String::from_utf8(file(&format!("rfc5118/{name}"))).unwrap().replace('\n', "\r\n");
    let (head, body) = text.split_once("\r\n\r\n").unwrap_or((&text, ""));
    format!("{}Content-Length: {}\r\n\r\n{body}", head.split_once("Content-Length").unwrap().0, body.len())
}

fn parts(uri: Uri<'_>) -> String {
    let Some(host) = uri.host() else { return uri.to_string() };
    let port = uri.port().map(|port| format!(" port {port}")).unwrap_or_default();
    format!("{}@{host}{port}", uri.user().unwrap_or_default())
}

/// Start line | From and its tag | To and its tag | CSeq | hops, the top one and its branch | body length.
fn meaning(octets: impl AsRef<[u8]>) -> String {
    let message = parse(octets).unwrap();
    assert_round_trip(&message);
    let start = match &message {
        Message::Request(request) => format!("{} {}", request.method_name(), parts(Uri::parse(&request.uri).unwrap())),
        Message::Response(response) => format!("{} {}", response.status, response.reason),
    };
    let headers = message.headers();
    let party = |name| format!("{} {}", parts(headers.address(name).unwrap().uri), headers.tag(name).unwrap_or("-"));
    let (hops, via) = (headers.list("Via").count(), headers.via().unwrap());
    let via = format!("{hops} {} {}", via.host, via.branch().unwrap_or("-"));
    format!("{start}|{}|{}|{}|{via}|{}", party("From"), party("To"), headers.cseq().unwrap().0, message.body().len())
}

/// Sections 3.1.1 and 3.2 to 3.4, and the three of 3.1.2 that an element may be liberal about.
const ACCEPTED: &str = "\
wsinv INVITE vivekg@chair-dnrc.example.com|jdrosen@example.com 98asjd8|vivekg@chair-dnrc.example.com 1918181833n|9|3 192.0.2.2 390skdjuw|150
intmeth !interesting-Method0123456789_*+`.%indeed'~ 1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*@example.com|mundane@example.com _token~1'+`*%!-.|1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*@example.com -|139122385|1 host1.example.com z9hG4bK-.!%66*_+`'~|0
esc01 INVITE sips:user@example.com@example.net|I have spaces@example.net 938|user@example.com -|234234|1 host5.example.net z9hG4bKkdjuw|150
escnull REGISTER @example.com|null-\0-null@example.com 839923423|null-\0-null@example.com -|14398234|1 host5.example.com z9hG4bKkdjuw|0
esc02 RE%47IST%45R @registrar.example.com|resource@example.com f232jadfj23|resource@example.com -|29344|1 host.example.com z9hG4bK209%fzsnel234|0
lwsdisp OPTIONS user@example.com|caller@example.com 323|user@example.com -|60|1 funky.example.com z9hG4bKkdjuw|0
dblreq REGISTER @example.com|j.user@example.com 43251j3j324|j.user@example.com -|8|1 192.0.2.125 z9hG4bKkdjuw23492|0
semiuri OPTIONS user;par=u@example.net@example.com|caller@example.org 33242|j_user@example.com -|8|1 192.0.2.1 z9hG4bKkdjuw|0
transports OPTIONS user@example.com|caller@example.com 323|user@example.com -|60|5 t1.example.com z9hG4bKkdjuw|0
mpart01 MESSAGE kumiko@example.org|fluffy@example.com 2fb0dcc9|kumiko@example.org -|1|1 127.0.0.1 z9hG4bK-d87543-4dade06d0bdb11ee-1--d87543-|553
unreason 200 = 2**3 * 5**2 но сто девяносто девять - простое|user@example.com 11141343|user@example.edu 2229|35|1 192.0.2.198 z9hG4bK1324923|154
noreason 100 |user@example.com 39ansfi3|user@example.edu 902jndnke3|35|1 192.0.2.105 z9hG4bK2398ndaoe|0
badbranch OPTIONS user@example.com|caller@example.org 33242|user@example.com -|8|1 192.0.2.1 z9hG4bK|0
unkscm OPTIONS nobodyKnowsThisScheme:totallyopaquecontent|caller@example.net 384|user@example.com -|3923423|1 host9.example.com z9hG4bKkdjuw39234|0
novelsc OPTIONS soap.beep://192.0.2.103:3002|caller@example.net 384|user@example.com -|3923423|1 host9.example.com z9hG4bKkdjuw39234|0
unksm2 REGISTER @example.com|http://www.example.com 3234233|isbn:2983792873 -|234902|1 192.0.2.21 z9hG4bKkdjuw|0
bext01 OPTIONS user@example.com|caller@example.net 242etr|j_user@example.com -|8|1 fold-and-staple.example.com z9hG4bKkdjuw|0
invut INVITE user@example.com|caller@example.net 8392034|j.user@example.com -|235448|1 somehost.example.com z9hG4bKkdjuw|40
regaut01 REGISTER @example.com|j.user@example.com 87321hj23128|j.user@example.com -|9338|1 192.0.2.253 z9hG4bKkdjuw|0
bcast 200 OK|user@example.com 11141343|user@example.edu 2229|35|2 192.0.2.198 z9hG4bK1324923|154
zeromf OPTIONS user@example.com|caller@example.net 3ghsd41|user@example.com -|39234321|1 host1.example.com z9hG4bKkdjuw2349i|0
cparam01 REGISTER @example.com|watson@example.com DkfVgjkrtMwaerKKpe|watson@example.com -|2|1 saturn.example.com z9hG4bKkdjuw|0
cparam02 REGISTER @example.com|watson@example.com 838293|watson@example.com -|3|1 saturn.example.com z9hG4bKkdjuw|0
regescrt REGISTER @example.com|user@example.com 8|user@example.com -|14398234|1 host5.example.com z9hG4bKkdjuw|0
sdp01 INVITE user@example.com|caller@example.net 234|j_user@example.com -|8|1 192.0.2.15 z9hG4bKkdjuw|150
inv2543 INVITE UserB@example.com|+13035551111@ift.client.example.net -|+16505552222@ss1.example.net -|56|1 iftgw.example.com -|105
baddate INVITE user@example.com|caller@example.net 2234923|user@example.com -|1392934|1 host.example.com z9hG4bKkdjuw|150
badaspec OPTIONS user@example.org|a.g.bell@example.com 433423|t.watson@example.org -|3923239|1 host4.example.com z9hG4bKkdju43234|0
regbadct REGISTER @example.com|user@example.com 998332|user@example.com -|1|1 135.180.130.133 z9hG4bKkdjuw|0";

#[test]
#[ignore = "needs MCPTT_VECTORS"]
fn rfc4475_vectors_keep_their_meaning() {
    for (name, expected) in ACCEPTED.lines().map(|line| line.split_once(' ').unwrap()) {
        assert_eq!(meaning(rfc4475(name)), expected, "{name}");
    }
}

#[test]
#[ignore = "needs MCPTT_VECTORS"]
fn rfc4475_vectors_keep_what_each_is_about() {
    let headers = |name| read(rfc4475(name)).headers;
    let wsinv = headers("wsinv");
    assert_eq!((wsinv.number("Max-Forwards"), wsinv.get("Subject")), (Some(68), Some("")));
    assert_eq!(wsinv.get("NewFangledHeader"), Some("newfangled value continued newfangled value"));
    assert_eq!(unquote(wsinv.address("From").unwrap().display_name.unwrap()), "J Rosenberg \\\"");
    assert_eq!(wsinv.address("Contact").unwrap().params.get("q"), Some("0.33"));
    let branches: Vec<_> = wsinv.list("Via").map(|via| Via::parse(via).unwrap().branch().unwrap()).collect();
    assert_eq!(branches, ["390skdjuw", "z9hG4bK9ikj8", "z9hG4bK30239"]);

    assert_eq!(unquote(headers("intmeth").address("To").unwrap().display_name.unwrap()), "BEL:\x07 NUL:\0 DEL:\x7f");
    assert_eq!(read(rfc4475("esc02")).method, Method::EXTENSION);
    let contacts =
        |name| headers(name).list("Contact").map(|item| parts(Address::parse(item).unwrap().uri)).collect::<Vec<_>>();
    assert_eq!(contacts("esc02"), ["alias1@host1.example.com", "alias3@host3.example.com"]);
    assert_eq!(contacts("escnull"), ["\0@host5.example.com", "\0\0@host5.example.com"]);
    for (name, on_uri) in [("cparam01", false), ("cparam02", true)] {
        let headers = headers(name);
        let contact = headers.address("Contact").unwrap();
        assert_eq!((contact.uri.params().has("unknownparam"), contact.params.has("unknownparam")), (on_uri, !on_uri));
    }
    let transports = headers("transports");
    let transports: Vec<_> = transports.list("Via").map(|via| Via::parse(via).unwrap().transport).collect();
    assert_eq!(transports, ["UDP", "SCTP", "TLS", "UNKNOWN", "TCP"]);

    let longreq = meaning(rfc4475("longreq"));
    let caller = "amazinglylongcallername".repeat(5);
    assert!(longreq.starts_with(&format!("INVITE user@example.com|{caller}@example.net 1{}", "298".repeat(40))));
    assert!(longreq.ends_with("|user@example.com port 6000 -|3882340|34 sip33.example.com -|150"));

    let mpart = read(rfc4475("mpart01"));
    let entity = Entity::parse(&mpart.headers, &mpart.body, &Limits::default()).unwrap().unwrap();
    let [(_, hello), (fields, signature)] = entity.leaves()[..] else { panic!("not two parts") };
    assert_eq!((&hello[..], media_type(fields)), (&b"Hello"[..], "application/octet-stream"));
    // The part is one DER sequence, which gives its own length.
    assert_eq!((&signature[..4], signature.len()), (&[0x30, 0x82, 0x01, 0x52][..], 4 + 0x152));

    let (mut framer, mut stream) = (Framer::new(Limits::default()), BytesMut::from(&rfc4475("dblreq")[..]));
    for method in [Method::REGISTER, Method::INVITE] {
        assert!(
            matches!(framer.next(&mut stream), Some(Frame::Message(Message::Request(next))) if next.method == method)
        );
    }
}

#[test]
#[ignore = "needs MCPTT_VECTORS"]
fn rfc4475_invalid_vectors_are_refused() {
    // Responses have no status: they are dropped.
    for (name, fault, status) in [
        ("badinv01", Fault::Malformed("Via"), Some(400)),
        ("clerr", Fault::ShortBody, Some(400)),
        ("ncl", Fault::Malformed("Content-Length"), Some(400)),
        ("scalar02", Fault::Malformed("CSeq"), Some(400)),
        ("scalarlg", Fault::Malformed("CSeq"), None),
        ("quotbal", Fault::Malformed("To"), Some(400)),
        ("ltgtruri", Fault::Malformed("Request-URI"), Some(400)),
        ("lwsruri", Fault::Malformed("request line"), Some(400)),
        ("escruri", Fault::Malformed("Request-URI"), Some(400)),
        // Its unquoted commas are tolerated, but the archive's file also ends early.
        ("badvers", Fault::Version, Some(505)),
        ("mismatch01", Fault::MethodMismatch, Some(400)),
        ("mismatch02", Fault::MethodMismatch, Some(400)),
        ("bigcode", Fault::Malformed("status code"), None),
        ("insuf", Fault::Missing("From"), Some(400)),
        ("multi01", Fault::Repeated("From"), Some(400)),
        ("mcl01", Fault::Repeated("Content-Length"), Some(400)),
    ] {
        let malformed = parse(rfc4475(name)).unwrap_err();
        let answer = malformed.request.map(|_| malformed.fault.status().code());
        assert_eq!((malformed.fault, answer), (fault, status), "{name}");
    }
}

const IPV6: &str = "\
ipv6-good REGISTER @[2001:db8::10]|user@example.com 81x2|user@example.com -|98176|1 [2001:db8::9:1] z9hG4bKas3-111|
port-ambiguous REGISTER @[2001:db8::10:5070]|user@example.com 81x2|user@example.com -|98176|1 [2001:db8::9:1] z9hG4bKas3-111|
port-unambiguous REGISTER @[2001:db8::10] port 5070|user@example.com 81x2|user@example.com -|98176|1 [2001:db8::9:1] z9hG4bKas3-111|
via-received-param-with-delim BYE @[2001:db8::10]|user@example.com 81x2|user@example.com bd76ya|321|1 [2001:db8::9:1] z9hG4bKas3-111|
via-received-param-no-delim OPTIONS @[2001:db8::10]|user@example.com 81x2|user@example.com -|921|1 [2001:db8::9:1] z9hG4bKas3|
ipv6-in-sdp INVITE user@[2001:db8::10]|user@example.com 81x2|user@[2001:db8::10] -|8612|1 [2001:db8::20] z9hG4bKas3-111|
mult-ip-in-header BYE user@host.example.net|user@example.com 81x2|user@example.net 9817--94|89187|3 [2001:db8::9:1] z9hG4bKas3-111|
mult-ip-in-sdp INVITE user@[2001:db8::10]|user@example.com 81x2|user@[2001:db8::10] -|8912|1 [2001:db8::9:1] z9hG4bKas3-111|
ipv4-mapped-ipv6 INVITE user@example.com|user@east.example.com 81x2|user@example.com -|612|2 192.0.2.10 z9hG4bKbh19|
ipv6-bug-abnf-3-colons OPTIONS user@[2001:db8::c000:201]|user@example.com 810x2|user@[2001:db8::c000:201] -|689|1 lab1.east.example.com z9hG4bKas3-111|
ipv6-correct-abnf-2-colons OPTIONS user@[2001:db8::c000:201]|user@example.com 810x2|user@[2001:db8::c000:201] -|689|1 lab1.east.example.com z9hG4bKas3-111|";

#[test]
#[ignore = "needs MCPTT_VECTORS"]
fn rfc5118_vectors_keep_their_meaning() {
    for (name, expected) in IPV6.lines().map(|line| line.split_once(' ').unwrap()) {
        assert_eq!(meaning(rfc5118(name)).trim_end_matches(char::is_numeric), expected, "{name}");
    }
    assert_eq!(parse(rfc5118("ipv6-bad")).unwrap_err().fault, Fault::Malformed("Request-URI"));
    assert_eq!(read(rfc5118("mult-ip-in-header")).headers.via().unwrap().port, Some(6050));
    for (name, expected) in [
        ("ipv6-in-sdp", ["2001:db8::20 6000", "2001:db8::20 6024"]),
        ("mult-ip-in-sdp", ["192.0.2.1 22334", "2001:db8::1 6024"]),
        ("ipv4-mapped-ipv6", ["192.0.2.2 6000", "192.0.2.2 6024"]),
    ] {
        let body = read(rfc5118(name)).body;
        let sdp = Sdp::parse(&body).unwrap();
        let streams =
            sdp.media.iter().map(|stream| format!("{} {}", sdp.address(stream).unwrap(), stream.media().unwrap().port));
        assert_eq!(streams.collect::<Vec<_>>(), expected);
        assert_eq!(sdp.to_bytes(), body);
    }
}

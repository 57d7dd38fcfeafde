//! The messages of RFC 4475 and RFC 5118, as a partner's datagrams. The `sip` crate's tests check how each is read.

use std::net::SocketAddr;

use mcptt_sip::{Limits, Message, Method};
use mcptt_tests::names::{FIRE_USERS, GATEWAY};
use mcptt_tests::{Call, PATIENCE, Place, Result, Rig};
use tokio::net::UdpSocket;

use crate::{answer_to, assert_heard_nothing, vector};

/// The final response that each gets. None is addressed to us, so a valid request gets what its method or target earns.
const RFC_4475: [(Option<u16>, &str); 11] = [
    (Some(200), "zeromf"),
    (Some(400), "badinv01 clerr ncl scalar02 quotbal ltgtruri lwsruri escruri"),
    (Some(400), "mismatch01 mismatch02 insuf multi01 mcl01"),
    (Some(404), "esc01 lwsdisp longreq semiuri transports mpart01 badbranch invut sdp01 inv2543 baddate badaspec"),
    // These break the grammar in ways that leave one reading, which RFC 4475 lets an element accept.
    (Some(404), "lwsstart trws baddn"),
    (Some(405), "escnull dblreq unksm2 regaut01 cparam01 cparam02 regescrt regbadct"),
    (Some(416), "unkscm novelsc"),
    (Some(420), "bext01"),
    (Some(481), "wsinv"),
    (Some(501), "intmeth esc02"),
    (Some(505), "badvers"),
];
const RESPONSES: &str = "unreason noreason scalarlg bigcode bcast";

const RFC_5118: [(Option<u16>, &str); 5] = [
    (Some(400), "ipv6-bad"),
    (Some(404), "via-received-param-no-delim ipv6-in-sdp mult-ip-in-sdp ipv4-mapped-ipv6"),
    (Some(404), "ipv6-bug-abnf-3-colons ipv6-correct-abnf-2-colons"),
    (Some(405), "ipv6-good port-ambiguous port-unambiguous"),
    (Some(481), "via-received-param-with-delim mult-ip-in-header"),
];

/// The archive's files have bare line feeds, so their lengths are wrong, and two lack the empty line.
fn rfc5118(name: &str) -> Vec<u8> {
    let text = String::from_utf8(vector(&format!("rfc5118/{name}"))).unwrap().replace('\n', "\r\n");
    let (head, body) = text.split_once("\r\n\r\n").unwrap_or((&text, ""));
    format!("{}Content-Length: {}\r\n\r\n{body}", head.split_once("Content-Length").unwrap().0, body.len()).into()
}

/// The port at which a request's Via asks for responses.
fn via_port(octets: &[u8]) -> u16 {
    let headers = match Message::parse(octets.to_vec().into(), &Limits::default()) {
        Ok(message) => Some(message.headers().clone()),
        Err(malformed) => malformed.request.map(|request| request.headers),
    };
    headers.and_then(|headers| headers.via()?.port).unwrap_or(5060)
}

async fn final_status(socket: &UdpSocket) -> u16 {
    let mut datagram = vec![0; 1 << 16];
    loop {
        socket.recv(&mut datagram).await.unwrap();
        match std::str::from_utf8(&datagram["SIP/2.0 ".len()..][..3]).unwrap().parse().unwrap() {
            ..200 => {}
            status => return status,
        }
    }
}

#[tokio::test]
#[ignore = "needs MCPTT_VECTORS"]
async fn torture_vectors_get_the_answers_that_their_rfcs_allow_and_the_next_call_works() -> Result {
    let rig = Rig::builder().config("partner.fire.allow_from = ['{border}.4/32', '{border}.128/25']").start().await;
    let each = |(status, names): (_, &'static str)| names.split(' ').map(move |name| (name, status));
    let rfc4475 = RFC_4475.into_iter().chain([(None, RESPONSES)]).flat_map(each);
    let rfc4475 = rfc4475.map(|(name, status)| (name, vector(&format!("rfc4475/{name}.dat")), status));
    let rfc5118 = RFC_5118.into_iter().flat_map(each).map(|(name, status)| (name, rfc5118(name), status));

    // Each comes from an address of its own, whose socket stays open for the repetitions of its answer.
    let (mut sockets, mut wrong) = (Vec::new(), Vec::new());
    for (host, (name, octets, expected)) in (128..).zip(rfc4475.chain(rfc5118)) {
        let socket = UdpSocket::bind(SocketAddr::from((rig.site.network.border(host), via_port(&octets)))).await?;
        socket.send_to(&octets, rig.site.network.address(Place::Border)).await?;
        if expected.is_some() {
            let status = tokio::time::timeout(PATIENCE, final_status(&socket)).await.ok();
            wrong.extend((status != expected).then_some((name, status)));
        }
        sockets.push((name, socket, expected));
    }
    assert_eq!((sockets.len(), &wrong[..]), (49 + 12, &[][..]));

    answer_to(&rig.fire, rig.fire.request(Method::OPTIONS, FIRE_USERS, GATEWAY)).await;
    rig.finish().await;
    for (name, socket, _) in sockets.iter().filter(|(.., expected)| expected.is_none()) {
        assert!(socket.try_recv(&mut [0; 16]).is_err(), "the response {name} was answered");
    }
    assert_heard_nothing(&rig.local);
    Call::place(&rig.fire, rig.invite_in(), &rig.local).await?.hang_up().await?;
    Ok(())
}

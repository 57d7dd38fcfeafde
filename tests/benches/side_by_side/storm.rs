//! Calls while 10,000 users log on at once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::SocketAddr;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use mcptt_crypto::mikey::{Kms, Recipient, Response, Upload};
use mcptt_crypto::{KeyId, Xpk};
use mcptt_sip::{Message, Transport};

use crate::end::{End, wait};
use crate::figures::{each, percentile};
use crate::load::Then;
use crate::messages::{Kind, bodies, user, via};
use crate::subject::{Extras, Subject};

const USERS: usize = 10_000;
const MDSI: &str = "sip:mdsi@police.example";
const PATIENCE: Duration = Duration::from_secs(300);
static KMS: LazyLock<Kms> = LazyLock::new(|| Kms::generate("kms.police.example", 2_592_000, 0));

/// The KMS's file for the gateway.
pub(crate) fn domain_keys() -> String {
    let (certificate, now) = (KMS.certificate(), Timestamp::now().as_second());
    let key_sets = vec![KMS.issue(MDSI, certificate.period_at(now).unwrap())];
    Response { certificates: vec![certificate.clone()], key_sets }.to_xml(
        MDSI,
        "https://kms.police.example/",
        now,
        None,
    )
}

pub(crate) fn storm() {
    let (uploads, calls) = (uploads(USERS), bodies(Kind::Call, 1000, 1));
    let mut gateway = Subject::gateway(Transport::Tcp, Extras { has_kms: true, ..Extras::default() });
    let (address, second) = (gateway.address, |gateway: &mut Subject| {
        gateway.generator.run(&calls, 500, Then::HangUp).whole().times(|_| true)
    });
    let usual: Vec<_> = (0..5).flat_map(|_| second(&mut gateway)).collect();
    let (began, cpu, mut during) = (Instant::now(), gateway.process.cpu(), Vec::new());
    let tries = std::thread::scope(|scope| {
        let clients = scope.spawn(|| log_on(address, &uploads));
        while !clients.is_finished() {
            during.extend(second(&mut gateway));
        }
        clients.join().unwrap()
    });
    let cpu = each(gateway.process.cpu() - cpu, USERS) / 1e3;
    println!(
        "  {USERS} users are in after {:.0?} and {tries} tries; {cpu:.1} ms of CPU each, with the calls",
        began.elapsed()
    );
    for rank in [50, 99] {
        let [usual, during] = [&usual, &during].map(|times| percentile(times, rank));
        println!(
            "  {rank}% of set-ups at 500 calls/s: {usual:.2} ms before, {during:.2} ms meanwhile; ratio {:.2}",
            during / usual
        );
    }
}

pub(crate) fn uploads(count: usize) -> Vec<Vec<u8>> {
    let (certificate, time) = (KMS.certificate(), Timestamp::now().as_second());
    let period = certificate.period_at(time).unwrap();
    let recipient = Recipient::new(certificate, MDSI, period).unwrap();
    let upload = |number: usize| {
        let (sender, key) = (&KMS.issue_for_signing(&user(number), period), &Xpk::new(rand::random()));
        let id = KeyId::new(0x2000_0000 | rand::random::<u32>() >> 4);
        let upload = Upload {
            certificate,
            sender,
            receiver: MDSI,
            id,
            key,
            rand: rand::random(),
            time,
            hides_identities: false,
        };
        upload.compose_for(&recipient).unwrap()
    };
    (1..=count).map(upload).collect()
}

/// Sends every upload at once, and each again as its Retry-After says. It gives the number of requests.
pub(crate) fn log_on(gateway: SocketAddr, uploads: &[Vec<u8>]) -> usize {
    let SocketAddr::V4(inside) = gateway else { unreachable!("the benchmark uses IPv4") };
    // At the address of the generator's caller.
    let mut core = End::bind((std::net::Ipv4Addr::from(inside.ip().to_bits() + 1), 0).into(), Transport::Tcp, None);
    let (way, began) = (core.way_to(gateway), Instant::now());
    let mut due: BinaryHeap<_> = (0..uploads.len()).map(|number| Reverse((began, number))).collect();
    let (mut tries, mut waiting) = (0, uploads.len());
    while waiting > 0 {
        assert!(began.elapsed() < PATIENCE, "{waiting} users have not got in");
        // A few at a time, since this thread shares its core with the generator.
        for _ in 0..20 {
            let Some(Reverse((_, number))) = due.peek().copied().filter(|Reverse((at, _))| *at <= Instant::now())
            else {
                break;
            };
            due.pop();
            tries += 1;
            let (public, via, upload) = (user(number + 1), via(&core, &format!("r{tries}")), &uploads[number]);
            let head = format!(
                "REGISTER sip:gw.police.example SIP/2.0\r\nVia: {via}\r\nFrom: <{public}>;tag=1\r\nTo: <{public}>\r\n\
                 Call-ID: {number}\r\nCSeq: {tries} REGISTER\r\nContact: <sip:{number}@ue.example>\r\nExpires: 3600\r\n\
                 Content-Type: application/mikey\r\nContent-Length: {}\r\n\r\n",
                upload.len()
            );
            core.send(way, &[head.as_bytes(), upload].concat());
        }
        core.flush();
        std::thread::sleep(Duration::from_millis(2));
        wait(core.sockets(), Duration::ZERO);
        for (_, message) in core.receive() {
            let Message::Response(response) = message else { continue };
            match response.headers.number("Retry-After") {
                _ if response.status.is_success() => waiting -= 1,
                Some(seconds) => {
                    let at = Instant::now() + Duration::from_secs(seconds.into());
                    due.push(Reverse((at, response.headers.call_id().parse().unwrap())));
                }
                None => panic!("an upload got {}", response.status),
            }
        }
    }
    tries
}

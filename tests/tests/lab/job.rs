//! The main job: a group call, its media, an upgrade and an alert, between programs that we did not write.

use mcptt_sim::MediaEnd;
use mcptt_sim::Stream::{Floor, Speech};
use mcptt_sim::floor::{self, Field, FieldId, Kind};
use mcptt_sip::{Message, Transport};
use mcptt_tests::Result;
use mcptt_tests::lab::{Agency, Capture, Lab, MTU, Plan, Router, Seen, Site};

use crate::bodies::{expect_protected, protect, sdp_of};
use crate::peers::{Sipp, kamailio};
use crate::plan;

/// Each site's name and network, and the address of the police's gateway before NAT.
const HIDDEN: [&str; 5] = ["core.police.example", "10.1.0.", "core.fire.example", "10.2.0.", "192.168.1."];

/// RTP from a recording that comes with SIPp.
fn recorded_speech(site: &Site) -> Vec<Vec<u8>> {
    let payloads = site.core.sh("tshark -n -r /usr/share/sip-tester/g711a.pcap -c 25 -T fields -e udp.payload");
    let packets: Vec<_> = payloads.lines().map(|line| hex::decode(line).unwrap()).collect();
    assert_eq!(packets.len(), 25);
    packets
}

fn description(site: &Site, end: &MediaEnd) -> String {
    let (name, ip, ssrc) = (site.agency.name(), end.address(Speech).ip(), end.media().floor_ssrc.unwrap());
    format!(
        "v=0\r\no=- 1 1 IN IP4 media.core.{name}.example\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {} RTP/AVP 97 8\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\n\
         m=application {} udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_floor_ssrc={ssrc}\r\n",
        end.address(Speech).port(),
        end.address(Floor).port(),
    )
}

/// An element that gives the site away, unless the gateway takes it out.
fn careless(site: &Site) -> String {
    format!("<mc-org>as2.core.{}.example at {}</mc-org>", site.agency.name(), site.agency.server().ip())
}

fn user_and_group(from: &Site) -> [String; 2] {
    [
        format!("sip:unit-7@{}.example", from.agency.name()),
        format!("sip:storm-1@{}.example", from.agency.partner().name()),
    ]
}

/// Asks for the floor, is granted it, and speaks.
async fn talk(talker: &MediaEnd, listener: &MediaEnd, user: &str, speech: &[Vec<u8>]) -> Result {
    talker.send_floor(&[floor::Message::new(Kind::REQUEST).with(Field::text(FieldId::USER, user))])?;
    assert_eq!(listener.expect_floor(Kind::REQUEST).await?.text(FieldId::USER), Some(user));
    listener.send_floor(&[floor::Message::new(Kind::GRANTED)])?;
    talker.expect_floor(Kind::GRANTED).await?;
    for packet in speech {
        talker.send_raw(Speech, packet)?;
        assert_eq!(&listener.next_speech().await?.octets, packet);
    }
    Ok(())
}

async fn call(from: &Site, to: &Site, speech: &[Vec<u8>]) -> Result {
    let (near, far, [user, group]) = (from.media_end(), to.media_end(), user_and_group(from));
    let [far_user, _] = user_and_group(to);
    let normal = [("mcptt-request-uri", &*group), ("mcptt-calling-user-id", &user)];
    let urgent = [normal[0], normal[1], ("emergency-ind", "true"), ("alert-ind", "false")];
    let answer = [("mcptt-called-party-id", &*far_user)];
    let clear = format!("<session-type>prearranged</session-type>{}", careless(from));
    from.core.write("/tmp/call.body", protect(from, Some(&description(from, &near)), &clear, &normal));
    from.core.write("/tmp/upgrade.body", protect(from, Some(&description(from, &near)), &clear, &urgent));
    to.core.write("/tmp/answer.body", protect(to, Some(&description(to, &far)), &careless(to), &answer));

    let mut callee = Sipp::answering(to, "callee");
    let mut caller = Sipp::asking(from, "caller");
    for (nth, secrets) in [(1, &normal[..]), (2, &urgent)] {
        let (invite, ok) = (callee.received("INVITE", nth), caller.received("INVITE", nth));
        assert!(matches!(&ok, Message::Response(ok) if ok.status.is_success()), "{ok:?}");
        callee.received("ACK", nth);
        expect_protected(to, &invite, secrets);
        expect_protected(from, &ok, &answer);
        far.connect(&sdp_of(&invite));
        near.connect(&sdp_of(&ok));
        talk(&near, &far, &user, speech).await?;
        talk(&far, &near, &far_user, speech).await?;
        caller.cue();
    }
    caller.finish();
    callee.finish();
    Ok(())
}

fn alert(from: &Site, to: &Site) {
    let [user, group] = user_and_group(from);
    let secrets = [("mcptt-request-uri", &*group), ("mcptt-calling-user-id", &user), ("alert-ind", "true")];
    from.core.write("/tmp/alert.body", protect(from, None, &careless(from), &secrets));
    let mut alerted = Sipp::answering(to, "alerted");
    Sipp::asking(from, "alerting").finish();
    alerted.finish();
    expect_protected(to, &alerted.received("MESSAGE", 1), &secrets);
}

/// Each site calls and alerts the other.
async fn main_job(lab: Lab) -> Result<Seen> {
    let _cores = [&lab.police, &lab.fire].map(kamailio);
    let (capture, speech) = (Capture::start(&lab.router), recorded_speech(&lab.police));
    for agency in [Agency::Police, Agency::Fire] {
        call(lab.site(agency), lab.site(agency.partner()), &speech).await?;
        alert(lab.site(agency), lab.site(agency.partner()));
    }
    let seen = capture.finish();
    for secret in HIDDEN.into_iter().chain(["unit-7", "storm-1"]) {
        assert!(!seen.shows(secret), "`{secret}` crossed the router");
    }
    let (speech, datagrams) = (hex::encode(&speech[0]), seen.values("udp.payload"));
    assert_eq!(datagrams.iter().filter(|payload| **payload == speech).count(), 8, "each talk spurt crossed the router");
    Ok(seen)
}

fn expect_signalling(seen: &Seen) {
    for method in ["INVITE", "ACK", "BYE", "MESSAGE"] {
        assert!(seen.values("sip.Method").contains(&method), "tshark saw no {method}");
    }
    let mut addresses = seen.values("sdp.connection_info.address");
    addresses.sort();
    addresses.dedup();
    assert_eq!(addresses, ["198.51.100.2", "203.0.113.1"]);
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn the_main_job_runs_over_tls() -> Result {
    let seen = main_job(Lab::start(plan(Transport::Tls))).await?;
    assert!(!seen.shows("SIP/2.0"));
    Ok(())
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn the_main_job_shows_nothing_hidden_without_tls() -> Result {
    expect_signalling(&main_job(Lab::start(plan(Transport::Udp))).await?);
    Ok(())
}

#[tokio::test]
#[ignore = "needs the network lab"]
async fn the_main_job_runs_in_fragments_where_the_firewall_drops_tcp() -> Result {
    let router = Router::new();
    router.drop_tcp();
    let seen = main_job(Lab::start_behind(router, plan(Transport::Udp))).await?;
    expect_signalling(&seen);
    assert!(seen.values("ip.len").contains(&&*(MTU - 4).to_string()), "no fragment was cut to the router's size");
    Ok(())
}

#[test]
#[ignore = "needs the network lab"]
fn the_capture_shows_what_a_gateway_is_not_told_to_hide() {
    let settings = "local.hide = []\nborder.advertise = '192.168.1.2'".into();
    let lab = Lab::start(Plan { settings, ..plan(Transport::Udp) });
    let (_cores, capture) = ([&lab.police, &lab.fire].map(kamailio), Capture::start(&lab.router));
    alert(&lab.police, &lab.fire);
    alert(&lab.fire, &lab.police);
    let seen = capture.finish();
    assert_eq!(HIDDEN.map(|secret| seen.shows(secret)), [true; 5], "{HIDDEN:?}");
}

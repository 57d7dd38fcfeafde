//! The steps of `probe`, and the wrong settings of addresses and certificates.

use jiff::Timestamp;
use mcptt_certs::{Authority, Issued};
use mcptt_sim::body::Info;
use mcptt_sim::{Endpoint, Protection, Settings, Warning};
use mcptt_sip::{Method, Status, Transport};
use mcptt_tests::names::{ALICE, BOB, FIRE_GROUP, GATEWAY, INSIDE_PF};
use mcptt_tests::{Gateway, Outcome, Result, offer};

use crate::lab::{Lab, OUR_KEYS, OURS, Port, SHARED, THEIRS};
use crate::{assert_advises, assert_says, assert_untested};

#[track_caller]
pub(crate) fn assert_fails_at(outcome: Outcome, step: &str, advice: &str) {
    assert_says(&outcome, &[&format!("the step `{step}` failed")]);
    assert_advises(outcome, advice);
}

/// Answers the small OPTIONS, and the two of the step `large`.
pub(crate) async fn answer_options(partner: &Endpoint) -> mcptt_sim::Result<()> {
    for _ in 0..3 {
        partner.expect(Method::OPTIONS).await?.ok()?;
    }
    Ok(())
}

/// Gives one gateway a certificate of a new authority, which the other trusts.
fn reissue(lab: &Lab, folder: &str, ca: &str, issue: impl FnOnce(&Authority) -> mcptt_certs::Result<Issued>) {
    let authority = Authority::new("another authority").unwrap();
    let issued = issue(&authority).unwrap();
    lab.write(&format!("{folder}/gateway.pem"), issued.certificate_pem);
    lab.write(&format!("{folder}/gateway.key"), issued.key_pem);
    lab.write(ca, authority.certificate_pem());
}

fn expired(authority: &Authority, name: &str) -> mcptt_certs::Result<Issued> {
    let [from, until] = [1_500_000_000, 1_600_000_000].map(|second| Timestamp::from_second(second).unwrap());
    authority.issue_valid(name, from, until)
}

/// The partner's protection, for an element that stands in for its gateway.
fn as_fire(lab: &Lab) -> Protection {
    Protection::new(lab.fire_key(), lab.key(OUR_KEYS, SHARED, Some(GATEWAY)))
}

#[tokio::test]
async fn every_step_passes_beside_a_running_gateway_and_the_call_is_ended() {
    for transport in [Transport::Tls, Transport::Tcp, Transport::Udp] {
        let lab = Lab::new().await;
        if transport != Transport::Tls {
            lab.without_tls(transport);
        }
        let _ours = Gateway::start(&lab.path(OURS)).await;
        let (theirs, _system) = lab.start_partner().await;
        let outcome = lab.probe_call().await.expect(0);
        assert_says(&outcome, &["name ", "connection ", "OPTIONS      ok: 200", "call         ok: 200"]);
        assert_untested(&outcome, "speech", "no [media]");
        assert_eq!(outcome.stdout.contains("ours is accepted"), transport == Transport::Tls);
        if transport == Transport::Tls {
            theirs.wait_until_idle().await;
        }
    }
}

#[tokio::test]
async fn no_call_is_placed_unasked_and_every_next_hop_is_tried_from_the_border_address() -> Result {
    let lab = Lab::new().await;
    lab.without_tls(Transport::Tcp);
    let partner = Endpoint::bind(Settings::default(), Protection::none())?;
    let (dead, port) = (lab.address(Port::TheirBorder), lab.address(Port::OurBorder).port());
    lab.set(OURS, &format!("partner.fire.next_hop = ['tcp://{dead}', 'tcp://{}']", partner.address()));
    lab.set(OURS, &format!("border = {{ listen = ['tcp://127.0.0.7:{port}'], advertise = 'edge.police.example' }}"));
    let (outcome, answered) = tokio::join!(lab.probe(), answer_options(&partner));
    answered?;
    assert_says(&outcome, &["OPTIONS      ok"]);
    assert_fails_at(outcome, "connection", "`partner.fire.next_hop`");
    for entry in partner.transcript().received() {
        assert_eq!((&*entry.label(), &*entry.peer.ip().to_string()), ("OPTIONS", "127.0.0.7"));
        assert!(!entry.mentions("127.0.0.7"), "`advertise` stands for the address");
    }
    Ok(())
}

#[tokio::test]
async fn nothing_listens_for_udp() {
    let lab = Lab::new().await;
    lab.without_tls(Transport::Udp);
    assert_advises(lab.probe().await, "`partner.fire.next_hop`");
}

#[tokio::test]
async fn our_address_is_not_admitted() {
    for (transport, step) in [(Transport::Tls, "certificate"), (Transport::Tcp, "OPTIONS"), (Transport::Udp, "OPTIONS")]
    {
        let lab = Lab::new().await;
        if transport != Transport::Tls {
            lab.without_tls(transport);
        }
        let hop = format!("{transport}://127.0.0.9:{}", lab.address(Port::OurBorder).port());
        lab.set(THEIRS, &format!("partner.police = {{ allow_from = ['127.0.0.9'], next_hop = ['{hop}'] }}"));
        lab.set(OURS, "timers.t1_ms = 20");
        let _partner = lab.start_partner().await;
        assert_fails_at(lab.probe().await, step, "must admit 127.0.0.1 (its `allow_from`");
    }
}

#[tokio::test]
async fn only_one_end_has_tls() {
    for (keeps_tls, advice) in [(THEIRS, "write `tls://`"), (OURS, "transport")] {
        let lab = Lab::new().await;
        lab.set(OURS, "timers.connect_ms = 2000");
        let kept = lab.read(keeps_tls);
        lab.without_tls(Transport::Tcp);
        lab.write(keeps_tls, kept);
        let _partner = lab.start_partner().await;
        assert_advises(lab.probe().await, advice);
    }
}

#[tokio::test]
async fn their_certificate_is_wrong() {
    type Change = fn(&Lab);
    let cases: [(Change, &str, &str); 3] = [
        (
            |lab| reissue(lab, "partner/certs", "unused.pem", |ca| ca.issue("gw.fire.example")),
            "authority",
            "`partner.fire.tls.ca`",
        ),
        (
            |lab| reissue(lab, "partner/certs", "certs/fire-ca.pem", |ca| ca.issue("sbc.fire.example")),
            "name",
            r#"`partner.fire.tls.name` to "sbc.fire.example""#,
        ),
        (
            |lab| reissue(lab, "partner/certs", "certs/fire-ca.pem", |ca| expired(ca, "gw.fire.example")),
            "has expired",
            "the partner must replace it",
        ),
    ];
    for (change, fault, advice) in cases {
        let lab = Lab::new().await;
        change(&lab);
        let _partner = lab.stand_in(Port::TheirBorder, Protection::none());
        let outcome = lab.probe().await;
        assert_says(&outcome, &["theirs is refused", fault]);
        assert_fails_at(outcome, "certificate", advice);
    }
}

#[tokio::test]
async fn our_certificate_is_refused() {
    const THEIR_CA: &str = "partner/certs/police-ca.pem";
    type Change = fn(&Lab);
    let cases: [(Change, &str); 4] = [
        (|lab| lab.write(THEIR_CA, lab.read("certs/fire-ca.pem")), "its `tls.ca`"),
        (
            |lab| lab.write(THEIR_CA, Authority::new("police.example lab authority").unwrap().certificate_pem()),
            "its `tls.ca`",
        ),
        (
            |lab| lab.set(THEIRS, "partner.police.tls.name = 'sbc.police.example'"),
            "name gw.police.example (its `tls.name`)",
        ),
        (|lab| reissue(lab, "certs", THEIR_CA, |ca| expired(ca, "gw.police.example")), "renew `border.certificate`"),
    ];
    for (change, advice) in cases {
        let lab = Lab::new().await;
        change(&lab);
        let _partner = lab.start_partner().await;
        let outcome = lab.probe().await;
        assert_says(&outcome, &["the partner refuses ours"]);
        assert_fails_at(outcome, "certificate", advice);
    }
}

#[tokio::test]
async fn a_partner_that_reads_only_standard_base64() -> Result {
    let lab = Lab::new().await;
    let partner = lab.stand_in(Port::TheirBorder, as_fire(&lab));
    let script = async {
        answer_options(&partner).await?;
        loop {
            let invite = partner.expect(Method::INVITE).await?;
            if String::from_utf8_lossy(&invite.request.body).contains("==;alg=") {
                return invite.accept(vec![offer()])?.expect(Method::BYE).await?.ok();
            }
            invite.refuse(Status::FORBIDDEN, Some(Warning::DECRYPTION))?;
        }
    };
    let (outcome, played) =
        tokio::join!(lab.run(&["probe", "fire", "--call", BOB, "--private", "--as", ALICE]), script);
    assert_fails_at(outcome, "call", r#"`uri_base64 = "standard"`"#);
    Ok(played?)
}

#[tokio::test]
async fn the_answer_is_inspected_and_its_text_stays_text() -> Result {
    let lab = Lab::new().await;
    let protection =
        Protection::new(lab.key(OUR_KEYS, SHARED, Some("gw.fire.example")), lab.key(OUR_KEYS, SHARED, Some(GATEWAY)));
    let partner = lab.stand_in(Port::TheirBorder, protection);
    let script = async {
        let options = partner.expect(Method::OPTIONS).await?;
        options.respond(options.response(Status::OK).header("Warning", "399 x \"\u{9b}2J\u{202e}\""))?;
        // Another vendor's server takes no body in an OPTIONS, and has had it all the same.
        partner.expect(Method::OPTIONS).await?.reply(Status::new(415).unwrap())?;
        partner.expect(Method::OPTIONS).await?.ok()?;
        let answer = vec![offer(), Info::to_group(BOB, FIRE_GROUP).into()];
        partner.expect(Method::INVITE).await?.accept(answer)?.expect(Method::BYE).await?.ok()
    };
    let (outcome, played) = tokio::join!(lab.probe_call(), script);
    assert_says(&outcome, &[r"\u{9b}2J\u{202e}", "large        ok"]);
    assert_fails_at(outcome, "call", r#"`kdf.theirs = "gw.fire.example"`"#);
    Ok(played?)
}

#[tokio::test]
async fn a_call_that_rings_on_is_cancelled_and_is_not_ok() -> Result {
    let lab = Lab::new().await;
    let partner = lab.stand_in(Port::TheirBorder, as_fire(&lab));
    let script = async {
        answer_options(&partner).await?;
        let mut invite = partner.expect(Method::INVITE).await?;
        invite.reply(Status::RINGING)?;
        invite.cancelled().await?;
        invite.reply(Status::REQUEST_TERMINATED)
    };
    let (outcome, played) = tokio::join!(lab.probe_call(), script);
    assert_says(&outcome, &["was cancelled"]);
    assert_fails_at(outcome, "call", "have somebody answer");
    Ok(played?)
}

#[tokio::test]
async fn wrong_usage_sends_nothing() {
    let lab = Lab::new().await;
    assert_says(&lab.run(&["probe", "medic"]).await.expect(1), &["none of the partners: fire"]);
    lab.run(&["probe", "fire", "--call", FIRE_GROUP]).await.expect(2);
    let hidden = lab.run(&["probe", "fire", "--call", FIRE_GROUP, "--as", INSIDE_PF]).await.expect(1);
    assert!(hidden.stdout.is_empty() && hidden.stderr.contains("`hide` covers"), "{hidden:?}");
}

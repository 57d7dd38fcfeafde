//! The ways in which a key is learnt, and whose it is.

use mcptt_crypto::{KeyId, SrtcpKey, Xpk};
use mcptt_sim::Protection;
use mcptt_sip::mime::Entity;
use mcptt_sip::{Method, Status};
use mcptt_tests::Result;
use mcptt_tests::keys::{ALICE_CSK, FIRE_SPK};
use mcptt_tests::names::ALICE;

use super::client::*;
use crate::node::{Admin, RAND};

#[tokio::test]
async fn a_key_is_learnt_from_each_kind_of_message() -> Result {
    let rig = with_kms().start().await;
    let devices = ["binary", "base64", "multipart", "publish", "admin"].into_iter().zip(10..);
    for (way, device) in devices.map(|(way, id)| (way, Device::new(FRED, way, id))) {
        assert!(!device.crosses(&rig).await, "{way}");
        let mut register = device.register(&rig.local, 3600, device.in_base64().as_bytes());
        match way {
            "binary" => device.log_on(&rig).await?,
            "base64" => drop(rig.local.send(register)?.expect(Status::OK).await?),
            "multipart" => {
                let answer = Entity::new("message/sip", "SIP/2.0 200 OK\r\n\r\n");
                let (headers, body) =
                    Entity::mixed(vec![answer, Entity::new("message/sip", register.message.body)]).write();
                register.message.body = body;
                let register = register.header("Content-Type", headers.get("Content-Type").expect("a type"));
                rig.local.send(register)?.expect(Status::OK).await?;
            }
            "publish" => {
                let reply = rig.local.send(device.publish(&rig.local))?.expect(Status::OK).await?;
                assert!(reply.response.headers.get("SIP-ETag").is_some());
            }
            _ => {
                let (status, text) = Admin::of(&rig).fetch("POST", "/api/v1/csks", Some(device.in_base64())).await;
                assert!(status == 200 && text.contains(FRED) && text.contains("2000000e"), "{status} {text}");
            }
        }
        assert!(device.crosses(&rig).await, "{way}");
    }
    assert!(!rig.gateway.log().iter().any(|line| line.contains("fred")), "an identity is in the log");
    Ok(())
}

#[tokio::test]
async fn a_hidden_signer_is_found_among_the_users() -> Result {
    let rig = with_kms().start().await;
    let [erin, fred] = [ERIN, FRED].map(|user| Device::made(&KMS, user, "radio", 10, |it| it.hides_identities = true));
    erin.log_on(&rig).await?;
    assert!(erin.crosses(&rig).await);
    assert_eq!(fred.try_log_on(&rig).await?.warning(), Some(136));
    rig.site.write("users.txt", &format!("{ERIN}\n{FRED}\n"));
    rig.site.command(&["reload"]).await.expect(0);
    fred.log_on(&rig).await?;
    assert!(fred.crosses(&rig).await && erin.crosses(&rig).await);
    Ok(())
}

#[tokio::test]
async fn each_device_is_answered_under_its_own_key() -> Result {
    let mut rig = with_kms().start().await;
    let radio = Device::made(&KMS, ERIN, "radio", 10, |upload| upload.time -= 60);
    let phone = Device::new(ERIN, "phone", 11);
    radio.log_on(&rig).await?;
    let mut call = radio.call(&rig).await?;
    phone.log_on(&rig).await?;
    assert!(radio.crosses(&rig).await && phone.crosses(&rig).await);
    talks(&mut call).await?;
    Admin::of(&rig).saved().await;
    rig.gateway.restart().await;
    talks(&mut call).await?;
    Ok(call.hang_up().await?)
}

#[tokio::test]
async fn users_whose_keys_have_one_id_all_get_through_as_themselves() -> Result {
    let rig = with_kms().start().await;
    let alice = Device { user: ALICE, contact: "", key: ALICE_CSK, upload: Vec::new() };
    let [erin, fred] = [ERIN, FRED].map(|user| Device::new(user, "radio", ALICE_CSK.id - 0x2000_0000));
    erin.log_on(&rig).await?;
    fred.log_on(&rig).await?;
    for device in [&alice, &erin, &fred] {
        assert!(device.crosses(&rig).await, "{}", device.user);
        let mut call = device.call(&rig).await?;
        talks(&mut call).await?;
        call.hang_up().await?;
    }
    let impostor = fred.endpoint(&rig).send(erin.invite(&rig))?.final_response().await?;
    assert_eq!((impostor.status(), impostor.warning()), (Status::FORBIDDEN, Some(179)));

    let path = format!("/api/v1/csks/{:08x}", ALICE_CSK.id);
    assert_eq!(Admin::of(&rig).fetch("DELETE", &path, None).await.0, 409);
    assert_eq!(Admin::of(&rig).fetch("DELETE", &format!("{path}?user={ERIN}"), None).await.0, 204);
    assert!(!erin.crosses(&rig).await && fred.crosses(&rig).await && alice.crosses(&rig).await);
    Ok(())
}

#[tokio::test]
async fn the_uploads_rand_serves_floor_control() -> Result {
    let rig = with_kms().start().await;
    let erin = Device::new(ERIN, "radio", 10);
    erin.log_on(&rig).await?;
    let bind = |endpoint: &mcptt_sim::Endpoint| tokio::net::UdpSocket::bind((endpoint.address().ip(), 0));
    let (ours, theirs) = (bind(&rig.local).await?, bind(&rig.fire).await?);
    let sdp = |socket: &tokio::net::UdpSocket| {
        let at = socket.local_addr().expect("an address");
        let session = format!("v=0\r\no=- 1 1 IN IP4 {0}\r\ns=-\r\nc=IN IP4 {0}\r\nt=0 0\r\n", at.ip());
        Entity::new("application/sdp", format!("{session}m=application {} udp MCPTT\r\n", at.port()))
    };
    let mut invite = erin.invite(&rig);
    invite.parts[0] = sdp(&ours);
    let mut calling = erin.endpoint(&rig).send(invite)?;
    let _callee = rig.fire.expect(Method::INVITE).await?.accept(vec![sdp(&theirs)])?;
    let (_caller, answer) = calling.established().await?;
    let answer = mcptt_sip::sdp::Sdp::parse(&answer.response.body)?;
    let relay = (answer.address(&answer.media[0]).expect("an address"), answer.media[0].media().expect("a port").port);

    let key = |key: mcptt_tests::keys::Key, rand| SrtcpKey::new(KeyId::new(key.id), &Xpk::new(key.secret), rand, 6);
    let mut packet =
        mcptt_sim::floor::Message::datagram(&[mcptt_sim::floor::Message::new(mcptt_sim::floor::Kind::REQUEST)])?;
    key(erin.key, &[9; 16]).protect(&mut packet, 1)?;
    ours.send_to(&packet, relay).await?;
    let mut crossed = Vec::with_capacity(2048);
    tokio::time::timeout(mcptt_tests::PATIENCE, theirs.recv_buf(&mut crossed)).await??;
    key(FIRE_SPK, &RAND).unprotect(&mut crossed)?;
    Ok(())
}

#[tokio::test]
async fn a_key_that_is_used_as_it_came_opens_nothing() -> Result {
    let rig = with_kms().start().await;
    let erin = Device::new(ERIN, "radio", 10);
    erin.log_on(&rig).await?;
    let underived = rig.local.under(&Protection::symmetric(erin.key.derive(None)));
    assert_eq!(underived.send(erin.invite(&rig))?.final_response().await?.warning(), Some(139));
    Ok(())
}

//! A system whose users log on, against an endpoint in the gateway's place.

use mcptt_crypto::mikey::{IMessage, Kms, Receiver};
use mcptt_sim::logon::Client;
use mcptt_sim::{Priority, Result, System};
use mcptt_sip::{Limits, Message, Status};

use crate::*;

const MDSI: &str = "sip:mdsi@police.example";
const GATEWAY: &str = "sip:gw.police.example";

fn client(kms: &Kms) -> Client {
    Client::of(kms, ALICE, MDSI).unwrap()
}

/// Answers a third-party REGISTER, and gives the client's.
async fn enclosed(gateway: &Endpoint, status: Status) -> Result<Message> {
    let register = gateway.expect(Method::REGISTER).await?;
    register.reply(status)?;
    let clients = Message::parse(register.request.body.clone(), &Limits::default()).unwrap();
    for header in ["To", "Expires"] {
        assert_eq!(register.request.headers.get(header).unwrap(), clients.headers().get(header).unwrap());
    }
    Ok(clients)
}

#[tokio::test]
async fn a_user_calls_under_the_uploaded_key_from_an_accepted_log_on_to_the_log_off() -> Result<()> {
    let (kms, (police, gateway)) = (Kms::generate("kms", 1 << 40, 0), pair(Transport::Udp, Settings::default()));
    let (system, logon) = (System::start(police, police_config()), client(&kms).log_on()?);
    let is_under = async |protection: &Protection| {
        let refusing = async {
            let invite = gateway.under(protection).expect(Method::INVITE).await;
            invite.and_then(|invite| invite.reply(Status::FORBIDDEN)).is_ok()
        };
        tokio::join!(system.call(ALICE, OPS, FIRE_CF, Priority::Normal), refusing).1
    };
    let (refused, _) = tokio::join!(system.log_on(logon.clone(), GATEWAY), enclosed(&gateway, Status::FORBIDDEN));
    assert!(refused.is_err() && is_under(gateway.protection()).await);

    let ((), register) = tokio::try_join!(system.log_on(logon.clone(), GATEWAY), enclosed(&gateway, Status::OK))?;
    let opened = logon.protection().open(&register)?;
    let upload = IMessage::parse(&opened.parts[0].octets).unwrap();
    upload.verify(kms.certificate(), kms.certificate().uid(ALICE, 0)).unwrap();
    let secret = upload.open(&Receiver::new(kms.certificate(), &kms.issue(MDSI, 0)).unwrap()).unwrap();
    let learnt = Protection::symmetric(XmlKey::new(upload.key_id(), &secret, Some(ALICE)));
    assert_eq!(learnt.open(&register)?.info("mcptt-client-id"), Some(logon.client.id));

    let ((), refresh) = tokio::try_join!(system.refresh(ALICE, GATEWAY), enclosed(&gateway, Status::OK))?;
    assert!(refresh.body().is_empty() && refresh.headers().get("Contact") == register.headers().get("Contact"));
    assert!(is_under(&learnt).await);

    let ((), last) = tokio::try_join!(system.log_off(ALICE, GATEWAY), enclosed(&gateway, Status::OK))?;
    assert_eq!(last.headers().get("Expires"), Some("0"));
    assert!(is_under(gateway.protection()).await);
    Ok(())
}

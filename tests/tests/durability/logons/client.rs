//! A KMS, and devices that log on with messages that are written out here.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use mcptt_crypto::mikey::{Kms, Response, Upload};
use mcptt_crypto::{KeyId, Xpk};
use mcptt_sim::body::Info;
use mcptt_sim::{Draft, Endpoint, Protection, Reply};
use mcptt_sip::{Method, Request, Status};
use mcptt_tests::keys::Key;
use mcptt_tests::names::{FIRE_GROUP, FIRE_GROUPS, INSIDE_PF};
use mcptt_tests::{Builder, Call, Result, Rig, offer};

use crate::node::durable;

pub(super) const MDSI: &str = "sip:mdsi@police.example";
pub(super) const GATEWAY: &str = "sip:gw.police.example";
pub(super) const ERIN: &str = "sip:erin@police.example";
pub(super) const FRED: &str = "sip:fred@police.example";
pub(super) const PERIOD: i64 = 2_592_000;
pub(super) static KMS: LazyLock<Kms> = LazyLock::new(|| Kms::generate("kms.police.example", PERIOD as u64, 0));

/// The gateway has the keys of this period and of the two before it. Only Erin is among its `users`.
pub(super) fn with_kms() -> Builder {
    durable().with(|site| {
        let (certificate, now) = (KMS.certificate(), Timestamp::now().as_second());
        let period = certificate.period_at(now).expect("a period");
        let key_sets = (period - 2..=period + 1).map(|period| KMS.issue(MDSI, period)).collect();
        let keys = Response { certificates: vec![certificate.clone()], key_sets };
        site.write("kms.xml", &keys.to_xml(MDSI, "https://kms.police.example/", now, None));
        site.write("users.txt", ERIN);
        site.config(&format!("[kms]\nidentity = '{MDSI}'\nfiles = ['kms.xml']\nusers = 'users.txt'"));
    })
}

#[derive(Clone)]
pub(super) struct Device {
    pub(super) user: &'static str,
    pub(super) contact: &'static str,
    pub(super) key: Key,
    pub(super) upload: Vec<u8>,
}

impl Device {
    /// Its key's ID is 2 and then `id`.
    pub(super) fn new(user: &'static str, contact: &'static str, id: u32) -> Self {
        Self::made(&KMS, user, contact, id, |_| {})
    }

    pub(super) fn made(
        kms: &Kms,
        user: &'static str,
        contact: &'static str,
        id: u32,
        change: impl Fn(&mut Upload<'_>),
    ) -> Self {
        let (key, certificate) = (Key { id: 0x2000_0000 + id, secret: rand::random() }, kms.certificate());
        let (id, secret, time) = (KeyId::new(key.id), Xpk::new(key.secret), Timestamp::now().as_second());
        let issue = |time| kms.issue_for_signing(user, certificate.period_at(time).expect("a period"));
        let sender = &issue(time);
        let mut upload = Upload {
            certificate,
            sender,
            receiver: MDSI,
            id,
            key: &secret,
            rand: [9; 16],
            time,
            hides_identities: false,
        };
        change(&mut upload);
        let upload = Upload { sender: &issue(upload.time), ..upload }.compose().expect("an upload");
        Self { user, contact, key, upload }
    }

    pub(super) fn in_base64(&self) -> String {
        format!("mikey {}", STANDARD.encode(&self.upload))
    }

    /// A public identity need not look like the MCPTT ID.
    fn public(&self) -> String {
        self.user.replace("@police", "-public@ims")
    }

    /// The core's REGISTER around the device's own.
    pub(super) fn register(&self, core: &Endpoint, seconds: u32, upload: &[u8]) -> Draft<Request> {
        let (public, contact, length) = (self.public(), self.contact, upload.len());
        let kind = if upload.is_empty() { "" } else { "Content-Type: application/mikey\r\n" };
        let own = format!(
            "REGISTER sip:ims.example SIP/2.0\r\nVia: SIP/2.0/UDP {contact}.example;branch=z9hG4bK1\r\nFrom: <{public}>;tag=1\r\n\
             To: <{public}>\r\nCall-ID: {contact}\r\nCSeq: 1 REGISTER\r\nContact: <sip:u@{contact}.example>;expires=600000\r\n\
             {kind}Content-Length: {length}\r\n\r\n"
        );
        let register =
            core.request(Method::REGISTER, "sip:scscf.ims.example", GATEWAY).header("To", format!("<{public}>"));
        let mut register = register.header("Expires", seconds).header("Content-Type", "message/sip");
        register.message.body = [own.as_bytes(), upload].concat().into();
        register
    }

    pub(super) fn publish(&self, core: &Endpoint) -> Draft<Request> {
        let publish = core.request(Method::PUBLISH, &self.public(), GATEWAY).header("Event", "poc-settings");
        let mut publish = publish.header("Expires", u32::MAX).header("Content-Type", "application/mikey");
        publish.message.body = self.in_base64().into();
        publish
    }

    pub(super) async fn try_log_on(&self, rig: &Rig) -> Result<Reply> {
        Ok(rig.local.send(self.register(&rig.local, 3600, &self.upload))?.final_response().await?)
    }

    pub(super) async fn log_on(&self, rig: &Rig) -> Result {
        assert_eq!(self.try_log_on(rig).await?.status(), Status::OK);
        Ok(())
    }

    /// With no upload.
    pub(super) async fn refresh(&self, rig: &Rig, seconds: u32) -> Result {
        rig.local.send(self.register(&rig.local, seconds, b""))?.expect(Status::OK).await?;
        Ok(())
    }

    pub(super) fn endpoint(&self, rig: &Rig) -> Endpoint {
        rig.local.under(&Protection::symmetric(self.key.derive(Some(self.user))))
    }

    pub(super) fn invite(&self, rig: &Rig) -> Draft<Request> {
        rig.local
            .mcptt_request(Method::INVITE, INSIDE_PF, FIRE_GROUPS)
            .part(offer())
            .part(Info::group_call(self.user, FIRE_GROUP))
    }

    /// Whether its call crosses, and the answer comes back under its own key.
    pub(super) async fn crosses(&self, rig: &Rig) -> bool {
        let mut calling = self.endpoint(rig).send(self.invite(rig)).expect("it is sent");
        let invite = tokio::select! {
            reply = calling.final_response() => return reply.map(|_| false).expect("a refusal"),
            invite = rig.fire.expect(Method::INVITE) => invite.expect("an INVITE"),
        };
        assert_eq!(invite.opened.info("mcptt-calling-user-id").as_deref(), Some(self.user));
        let busy = invite.response(Status::BUSY_HERE).part(Info::new().with("mcptt-called-party-id", FIRE_GROUP));
        invite.respond(busy).expect("it is sent");
        let reply = calling.final_response().await.expect("the answer opens");
        assert_eq!(reply.opened.info("mcptt-called-party-id").as_deref(), Some(FIRE_GROUP));
        true
    }

    pub(super) async fn call(&self, rig: &Rig) -> Result<Call> {
        Ok(Call::place(&self.endpoint(rig), self.invite(rig), &rig.fire).await?)
    }
}

/// Protected XML crosses the call both ways.
pub(super) async fn talks(call: &mut Call) -> Result {
    let info = || vec![Info::new().with("mcptt-request-uri", FIRE_GROUP).into()];
    for _ in 0..2 {
        let mut sent = call.caller.send(Method::INFO, info())?;
        let received = call.callee.expect(Method::INFO).await?;
        assert_eq!(received.opened.info("mcptt-request-uri").as_deref(), Some(FIRE_GROUP));
        received.ok()?;
        sent.expect(Status::OK).await?;
        std::mem::swap(&mut call.caller, &mut call.callee);
    }
    Ok(())
}

//! A client that makes up its CSK and uploads it as it logs on (7.2.1, 7.2.2), and what the SIP core tells an
//! application server of that (TS 24.229 5.4.1.7).
//!
//! ```
//! use mcptt_crypto::mikey::Kms;
//! use mcptt_sim::logon::{Client, third_party};
//! use mcptt_sim::{Endpoint, Protection, Settings};
//!
//! # #[tokio::main] async fn main() -> mcptt_sim::Result<()> {
//! let kms = Kms::generate("kms.police.example", 2_592_000, 0);
//! let alice = Client::of(&kms, "sip:alice@police.example", "sip:mdsi@police.example")?.log_on()?;
//!
//! let core = Endpoint::bind(Settings::default(), Protection::none())?;
//! let register = third_party(&core, "sip:gw.police.example", alice.register(&core, 3600)?);
//! assert_eq!(register.message.headers.get("Content-Type"), Some("message/sip"));
//! # Ok(()) }
//! ```

use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use mcptt_crypto::mikey::{Certificate, KeySet, Kms, Upload};
use mcptt_crypto::{KeyId, SrtcpKey, XmlKey, Xpk};
use mcptt_sip::header::{CONTACT, CONTENT_TYPE, EVENT, EXPIRES, P_ASSERTED_IDENTITY, TO, VIA};
use mcptt_sip::mime::Entity;
use mcptt_sip::{Method, Request};
use mcptt_xml::{BodyKind, escape};

use crate::body::{Info, xml};
use crate::mcptt::{self, FOR_EVER, ICSI, P_ASSERTED_SERVICE};
use crate::system::host_of;
use crate::{Draft, Endpoint, Error, Protection, Result, token};

/// The seconds for which a client asks to be registered (TS 24.229 5.1.1.2.1).
pub const REGISTRATION: u32 = 600_000;
/// The crypto session of floor control under a CSK.
const FLOOR_CS_ID: u8 = 6;

/// One device of one user, with what the KMS has given it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Client {
    /// The KMS's.
    pub certificate: Certificate,
    /// The user's. Its URI is the MCPTT ID.
    pub key_set: KeySet,
    /// Whom the CSK is encrypted to: the domain's identity (TS 33.180 5.4).
    pub domain: String,
    /// What it registers. At first a name that does not give the MCPTT ID away.
    pub public_identity: String,
    /// Its MCPTT client ID, which is also its instance.
    pub id: String,
    /// Whether its uploads have UIDs in place of URIs. At first they do not.
    pub hides_identities: bool,
    /// The time of its uploads in seconds since 1970, if not the present.
    pub clock: Option<i64>,
}

/// A client with a CSK. Its requests come with their bodies protected.
#[derive(Clone)]
#[non_exhaustive]
pub struct Logon {
    /// Whose it is.
    pub client: Client,
    /// The CSK-ID.
    pub id: KeyId,
    /// The CSK.
    pub key: Xpk,
    /// The content of the `application/mikey` part: at first the I_MESSAGE in binary.
    pub upload: Bytes,
    rand: [u8; 16],
    protection: Protection,
}

impl Client {
    /// A new device with these keys.
    pub fn new(certificate: Certificate, key_set: KeySet, domain: &str) -> Self {
        let public_identity = format!("sip:{}@ims.{}", token(), host_of(key_set.user_uri()));
        let id = format!("urn:uuid:00000000-0000-4000-8000-{}", &token()[..12]);
        Self { certificate, key_set, domain: domain.into(), public_identity, id, hides_identities: false, clock: None }
    }

    /// A new device, to which the KMS gives the user's keys for the present key period.
    pub fn of(kms: &Kms, user: &str, domain: &str) -> Result<Self> {
        let period = kms.certificate().period_at(now()).ok_or(Error::Usage("the first key period has not begun"))?;
        Ok(Self::new(kms.certificate().clone(), kms.issue_for_signing(user, period), domain))
    }

    /// Makes up a CSK, and the upload of it. Nothing is sent.
    pub fn log_on(&self) -> Result<Logon> {
        let (id, key) = (KeyId::new(2 << 28 | rand::random::<u32>() >> 4), Xpk::new(rand::random()));
        let rand = rand::random();
        let upload = Upload {
            certificate: &self.certificate,
            sender: &self.key_set,
            receiver: &self.domain,
            id,
            key: &key,
            rand,
            time: self.clock.unwrap_or_else(now),
            hides_identities: self.hides_identities,
        };
        let upload = upload.compose().map_err(|error| Error::unexpected("an I_MESSAGE", error))?.into();
        let protection = Protection::symmetric(XmlKey::new(id, &key, Some(self.key_set.user_uri())));
        Ok(Logon { client: self.clone(), id, key, upload, rand, protection })
    }

    /// A REGISTER with no body, which refreshes the registration, or with 0 seconds ends it.
    pub fn register(&self, device: &Endpoint, seconds: u32) -> Draft<Request> {
        let identity = &self.public_identity;
        let contact = mcptt::contact(&format!("sip:{}", device.address()), false);
        device
            .request(Method::REGISTER, identity, &format!("sip:{}", host_of(identity)))
            .header(TO, format!("<{identity}>"))
            .header(CONTACT, format!("{contact};+sip.instance=\"<{}>\"", self.id))
            .header(EXPIRES, seconds)
    }

    /// The PUBLISH with no body that logs off (7.2.1A), as the core passes it on.
    pub fn unpublish(&self, core: &Endpoint, to: &str) -> Draft<Request> {
        core.request(Method::PUBLISH, &self.public_identity, to)
            .also(P_ASSERTED_IDENTITY, format!("<{}>", self.public_identity))
            .also(P_ASSERTED_SERVICE, ICSI)
            .also(EVENT, "poc-settings")
            .also(EXPIRES, 0)
    }
}

impl Logon {
    /// The MCPTT ID.
    pub fn user(&self) -> &str {
        self.client.key_set.user_uri()
    }

    /// What protects XML under the CSK, for [`Endpoint::under`].
    pub fn protection(&self) -> &Protection {
        &self.protection
    }

    /// What protects floor control under it.
    pub fn floor_key(&self) -> SrtcpKey {
        SrtcpKey::new(self.id, &self.key, &self.rand, FLOOR_CS_ID)
    }

    /// The REGISTER for service authorisation (7.2.1).
    pub fn register(&self, device: &Endpoint, seconds: u32) -> Result<Draft<Request>> {
        self.authorise(self.client.register(device, seconds), None)
    }

    /// The PUBLISH for service authorisation (7.2.2), as the core passes it on.
    pub fn publish(&self, core: &Endpoint, to: &str) -> Result<Draft<Request>> {
        let settings = format!(
            "<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\"><entity id=\"{}\">\
             <am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>",
            escape(&self.client.id)
        );
        let publish = self.client.unpublish(core, to).header(EXPIRES, FOR_EVER);
        self.authorise(publish, Some(xml(BodyKind::PocSettings, &settings)))
    }

    fn authorise(&self, mut request: Draft<Request>, settings: Option<Entity>) -> Result<Draft<Request>> {
        let info = Info::new().with("mcptt-access-token", token()).with("mcptt-client-id", &self.client.id);
        let parts = [Entity::new("application/mikey", self.upload.clone()), info.into()];
        let (fields, body) = self.protection.protect(parts.into_iter().chain(settings).collect())?.write();
        request.message.headers.append(fields);
        request.message.body = body;
        Ok(request)
    }
}

/// The REGISTER by which the core tells the application server `to` of a client's, having granted all that it asks.
pub fn third_party(core: &Endpoint, to: &str, clients: Draft<Request>) -> Draft<Request> {
    let mut clients = clients.message;
    if clients.headers.get(VIA).is_none() {
        clients.headers.push(VIA, format!("SIP/2.0/UDP client.invalid;branch=z9hG4bK{}", token()));
    }
    let own = format!("sip:scscf@{}", core.settings().host);
    let mut register = core
        .request(Method::REGISTER, &own, to)
        .without(TO)
        .edit(|headers| headers.append_only(&clients.headers, &[TO, EXPIRES]))
        .header(CONTACT, format!("<{own}>"))
        .header(CONTENT_TYPE, "message/sip");
    register.message.body = clients.to_bytes();
    register
}

fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs().cast_signed())
}

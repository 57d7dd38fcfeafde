//! Reading what a third-party REGISTER (7.3.2, TS 24.229 5.4.1.7) or a copy of a PUBLISH (7.3.3) says of a client.
//!
//! Neither crosses. Nothing is verified here.

use bytes::Bytes;
use mcptt_config::Config;
use mcptt_policy::Identity;
use mcptt_sip::header::{CONTACT, EVENT, EXPIRES, FROM, P_ASSERTED_IDENTITY, TO};
use mcptt_sip::mime::{Entity, media_type};
use mcptt_sip::{Address, Fault, Headers, Limits, Message, Method, Request, Uri, leading_number, split_params};

use crate::refusal::Refusal;

/// A client has logged on, is still there, or has logged off.
pub struct LogOn {
    /// The public identity.
    pub identity: Identity,
    pub device: Device,
    /// `None` if the message does not say how long the registration lasts.
    pub seconds: Option<u32>,
    /// An I_MESSAGE.
    pub upload: Option<Bytes>,
}

/// Which of the identity's registrations is meant.
#[derive(Clone, PartialEq, Eq)]
pub enum Device {
    Contact {
        /// Its instance and flow (RFC 5626 4.1, 4.2), or else its URI.
        name: String,
        /// It has the feature tag, without which a client registers to log off (7.2.1, note 1).
        is_mcptt: bool,
    },
    /// The REGISTER speaks of them all.
    All,
    /// The message changes no registration.
    Unnamed,
}

const MIKEY: &str = "application/mikey";
/// RFC 3261 10.2.1.1.
const USUAL_SECONDS: u32 = 3600;

impl LogOn {
    /// An I_MESSAGE by itself. No registration is behind it, and so no REGISTER changes how long it lasts.
    pub fn bare(upload: Bytes, seconds: Option<u32>) -> Self {
        Self { identity: Identity::new(""), device: Device::Unnamed, seconds, upload: Some(upload) }
    }

    /// Whether a request of our own system's is meant for the gateway to learn from.
    pub fn is_in(request: &Request, config: &Config) -> bool {
        let is_settings = |event: &str| split_params(event).0.eq_ignore_ascii_case("poc-settings");
        config.kms.is_some()
            && (request.method == Method::REGISTER
                || request.method == Method::PUBLISH && request.headers.get(EVENT).is_some_and(is_settings))
            && Uri::parse(&request.uri).is_some_and(|uri| config.is_gateway(&uri) || config.is_listener(&uri))
    }

    pub fn read(request: &Request, limits: &Limits) -> Result<Self, Refusal> {
        let headers = &request.headers;
        let identity = |name| headers.address(name).map(|address| Identity::new(address.uri.as_str()));
        if request.method == Method::PUBLISH {
            let identity = identity(P_ASSERTED_IDENTITY).or_else(|| identity(FROM)).ok_or(Fault::Missing(FROM))?;
            let seconds = headers.number(EXPIRES).filter(|seconds| *seconds == 0);
            return Ok(Self { identity, device: Device::Unnamed, seconds, upload: upload(request, limits)? });
        }
        let identity = identity(TO).ok_or(Fault::Missing(TO))?;
        let enclosed = enclosed(request, limits)?;
        let client = enclosed.as_ref().unwrap_or(request);
        let upload = upload(client, limits)?;
        // The core's own Contact is in a REGISTER that encloses none of the client's.
        let device = match contact(&client.headers).filter(|_| enclosed.is_some() || upload.is_some()) {
            Some(contact) => device(contact),
            // It only asks what is registered (RFC 3261 10.2.3).
            None if client.headers.get(CONTACT).is_none() && enclosed.is_some() => {
                return Ok(Self { identity, device: Device::Unnamed, seconds: None, upload });
            }
            None => Device::All,
        };
        // What the core has granted counts, unless this device leaves while others stay.
        let seconds = match seconds(&client.headers) {
            Some(0) => 0,
            asked => seconds(headers).or(asked).unwrap_or(USUAL_SECONDS),
        };
        Ok(Self { identity, device, seconds: Some(seconds), upload })
    }
}

/// A client that has moved may remove its old Contact beside the new one.
fn contact(headers: &Headers) -> Option<Address<'_>> {
    headers.list(CONTACT).filter_map(Address::parse).min_by_key(|contact| expires(contact) == Some(0))
}

fn device(Address { uri, params, .. }: Address<'_>) -> Device {
    let name = [params.get("+sip.instance").unwrap_or(uri.as_str()), params.get("reg-id").unwrap_or("")].join(" ");
    Device::Contact { name: name.to_ascii_lowercase(), is_mcptt: params.has("+g.3gpp.mcptt") }
}

fn expires(contact: &Address<'_>) -> Option<u32> {
    leading_number(contact.params.get("expires")?)
}

fn seconds(headers: &Headers) -> Option<u32> {
    contact(headers).as_ref().and_then(expires).or_else(|| headers.number(EXPIRES))
}

/// The client's own REGISTER. The core may enclose its answer too.
fn enclosed(request: &Request, limits: &Limits) -> Result<Option<Request>, Refusal> {
    for octets in parts(request, "message/sip", limits)? {
        if !octets.trim_ascii_start().starts_with(b"SIP/") {
            return match Message::parse(octets, limits).map_err(|malformed| malformed.fault)? {
                Message::Request(client) if client.method == Method::REGISTER => Ok(Some(client)),
                _ => Err(Fault::Malformed("enclosed REGISTER").into()),
            };
        }
    }
    Ok(None)
}

fn upload(request: &Request, limits: &Limits) -> Result<Option<Bytes>, Refusal> {
    match &parts(request, MIKEY, limits)?[..] {
        // A copy, so that what waits in a queue does not hold the whole message.
        [one] => Ok(Some(Bytes::copy_from_slice(one))),
        [] => Ok(None),
        _ => Err(Fault::Repeated("application/mikey part").into()),
    }
}

fn parts(request: &Request, of_type: &str, limits: &Limits) -> Result<Vec<Bytes>, Refusal> {
    // A worker reads it, so it is held to what a worker may spend on one message.
    let limits = Limits { message_bytes: limits.message_bytes.min(64 << 10), ..*limits };
    if request.body.len() > limits.message_bytes {
        return Err(Fault::TooLarge(limits.message_bytes, "octets in a log-on").into());
    }
    let entity = Entity::parse_decoding(&request.headers, &request.body, &limits, |_| true)?;
    let leaves = entity.iter().flat_map(Entity::leaves);
    Ok(leaves
        .filter(|(headers, _)| media_type(headers).eq_ignore_ascii_case(of_type))
        .map(|(_, it)| it.clone())
        .collect())
}

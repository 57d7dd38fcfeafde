//! `policy explain` for a request in a file.

use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_b2bua::inspect;
use mcptt_border::{Crossing, Inbound, Media, Occasion, Record, Refusal, TraceId};
use mcptt_config::{Config, Partner, SideId};
use mcptt_policy::Facts;
use mcptt_sip::{Method, Request};

use crate::message_file::{self, MessageFile};
use crate::words::Failure;

/// What the border makes of a request.
pub struct Trial<'a> {
    pub partner: &'a Partner,
    pub facts: Arc<Facts>,
    pub refusal: Option<Refusal>,
}

/// The request in a file, and notes on what has been mended in it.
pub fn read_request(path: &Path, config: &Config) -> Result<(Request, Vec<String>), Failure> {
    let octets = message_file::load(path)?;
    let request = MessageFile::new(&octets).and_then(|file| file.as_request(&config.limits.sip));
    request.map_err(|why| format!("{} is not a SIP request: {why}", path.display()).into())
}

/// Takes the request through the border that live traffic goes through.
pub fn try_request<'a>(
    config: &'a Config,
    request: &Request,
    sender: SideId,
    now: Timestamp,
) -> Result<Trial<'a>, Failure> {
    if request.headers.tag(mcptt_sip::header::TO).is_some() {
        return Err("this request is within a dialog and is judged with it; describe both with --service".into());
    }
    inspect(request).map_err(unasked)?;
    if !matches!(
        request.method,
        Method::INVITE | Method::SUBSCRIBE | Method::MESSAGE | Method::PUBLISH | Method::OPTIONS
    ) {
        return Err(unasked(Refusal::NoDialog));
    }
    let mut record = Record::new(TraceId(0), sender.sends(), request.method, None);
    let (message, origin, media) = (Inbound::Request(request), sender.into(), &Media::default());
    let occasion = Occasion::Initial(&origin);
    let refusal = mcptt_border::cross(Crossing {
        config,
        now,
        is_draining: false,
        message,
        occasion,
        fetched: &[],
        relay: None,
        media,
        record: &mut record,
    });
    // With a relay, the SDP's own addresses would not be there to leak.
    let is_in_sdp = |refusal: &Refusal| matches!(refusal, Refusal::Leak(place) if place.starts_with("SDP"));
    let refusal = refusal.err().filter(|refusal| config.media.is_none() || !is_in_sdp(refusal));
    match (record.partner.and_then(|name| config.partner(&name)).zip(record.facts), refusal) {
        (Some((partner, facts)), refusal) => Ok(Trial { partner, facts, refusal }),
        (None, Some(refusal)) => Err(unasked(refusal)),
        (None, None) => Err("no rule is asked".into()),
    }
}

fn unasked(refusal: Refusal) -> Failure {
    format!("no rule is asked; it gets {}: {refusal}", refusal.status().code()).into()
}

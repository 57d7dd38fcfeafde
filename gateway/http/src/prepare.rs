//! The request as the far side may see it: headers by an allow-list, one asserted identity, and nothing hidden.

use bytes::Bytes;
use hyper::Request;
use hyper::header::{
    ACCEPT, ACCEPT_LANGUAGE, CACHE_CONTROL, HeaderName, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_UNMODIFIED_SINCE,
};
use mcptt_policy::Direction;
use mcptt_sip::{Uri, quote};
use percent_encoding::percent_decode_str;

use crate::content::Content;
use crate::headers::{only, set};
use crate::identify::ASSERTED_IDENTITY;
use crate::receive::Received;
use crate::refusal::{Fault, Refusal};
use crate::route::Passage;

/// A request that is ready to leave if it is ours, or to be served if it is a partner's.
pub(crate) struct Prepared<'a> {
    pub(crate) passage: Passage<'a>,
    pub(crate) request: Request<Bytes>,
}

/// Credentials, cookies, ranges, proxies' traces and overrides of the method or the path are not among them.
const CROSSING: [HeaderName; 7] =
    [ACCEPT, ACCEPT_LANGUAGE, CACHE_CONTROL, IF_MATCH, IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_UNMODIFIED_SINCE];

pub(crate) fn prepare(Received { passage, mut request }: Received<'_>) -> Result<Prepared<'_>, Refusal> {
    if passage.direction == Direction::Out {
        hide(&passage, &mut request).map_err(Refusal::Request)?;
    }
    let mut headers = only(request.headers(), &CROSSING);
    set(&mut headers, ASSERTED_IDENTITY, &quote(&identity(&passage)));
    if passage.direction == Direction::Out {
        // Without its condition, a write might replace what it was meant to spare.
        let mut conditions = headers.get_all(IF_MATCH).into_iter().chain(headers.get_all(IF_NONE_MATCH));
        let check = |tags: &[u8]| passage.screen.check_text(&String::from_utf8_lossy(tags), "a condition");
        conditions.try_for_each(|tags| check(tags.as_bytes())).map_err(Refusal::Request)?;
        passage.screen.guard_headers(&mut headers);
    }
    *request.headers_mut() = headers;
    Ok(Prepared { passage, request })
}

fn hide(passage: &Passage<'_>, request: &mut Request<Bytes>) -> Result<(), Fault> {
    let Passage { screen, host, path, query, .. } = passage;
    let query = percent_decode_str(query.as_deref().unwrap_or("")).decode_utf8_lossy();
    for part in [host, path.document(), path.selector().unwrap_or(""), &query] {
        screen.check_text(part, "the target")?;
    }
    let mut content = Content::read(request.headers(), request.body(), passage.context.config.limits.xml_depth)?;
    screen.hide(&mut content)?;
    *request.body_mut() = content.into_bytes()?;
    Ok(())
}

/// There always is one, so that our servers never take a partner's request for a local one.
fn identity(passage: &Passage<'_>) -> String {
    let (config, asserted) = (passage.context.config, passage.identity.as_ref());
    if passage.direction == Direction::In {
        let own = || format!("sip:{}", passage.partner.side.domains[0].as_str());
        return asserted.map_or_else(own, |identity| identity.as_str().to_owned());
    }
    let public = asserted.and_then(|identity| match config.psi_by_inside(&Uri::parse(identity.as_str())?) {
        Some(psi) => Some(psi.public.as_str()),
        None => {
            let is_ours = config.owner_of(identity.host()?)?.id == config.local.id;
            (is_ours && !config.hidden.is_in(identity.as_str())).then_some(identity.as_str())
        }
    });
    public.unwrap_or(&config.uri).to_owned()
}

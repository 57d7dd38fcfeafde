//! The part of the proxy that the SIP border plays: subscriptions to documents (RFC 5875) and their notifications.

use jiff::Timestamp;
use mcptt_config::{Config, Http, Url};
use mcptt_policy::normalise_path;
use mcptt_xcap::diff::{map_tags, remove_patches};
use mcptt_xml::{BodyKind, Document};

use crate::mask::Mask;
use crate::tag::partner_tag;

/// Makes a notification for a partner agree with what the proxy serves: its root, its entity tags, and no patches.
pub(crate) fn publish(Mask { config, partner, .. }: Mask<'_>, diff: &mut Document, now: Timestamp) {
    let Some(http) = serving(config) else { return };
    let root = diff.root().attribute("xcap-root").unwrap_or_default().trim().to_owned();
    let public = http.public_url(&root).or_else(|| match &http.services[..] {
        [only] if config.hidden.is_in(&root) => only.public_url(Url::parse(&root)?.rest),
        _ => None,
    });
    let root = public.unwrap_or(root);
    diff.set_attribute(diff.root().id(), "xcap-root", &root);
    let path = Url::parse(&root).map_or("", |url| url.rest);
    remove_patches(diff);
    map_tags(diff, |selector, version| {
        let document = normalise_path(&format!("{path}/{selector}")).ok()?;
        Some(partner_tag(config, partner, document.document(), version.as_bytes(), now))
    });
}

/// Makes each entry of a partner's subscription name a whole document, relative to the root, as policy judges it.
///
/// Our server would evaluate a node selector against the stored document, and even the time of a NOTIFY would tell.
pub(crate) fn restore_subscription(config: &Config, kind: BodyKind, list: &mut Document) {
    let Some(http) = serving(config).filter(|_| kind == BodyKind::ResourceLists) else { return };
    let restored = |uri: &str| {
        let below_root = http.split_public(uri).map(|(_, rest)| rest.trim_start_matches('/'));
        let path = normalise_path(&format!("/{}", below_root.unwrap_or(uri).split('?').next()?)).ok()?;
        let is_plain = below_root.is_none() && (path.selector().is_none() || Url::parse(uri).is_some());
        (!is_plain).then(|| path.encoded_document()[1..].to_owned())
    };
    let entries = list.elements().filter(|element| element.local_name() == "entry");
    let edits: Vec<_> =
        entries.filter_map(|entry| Some((entry.id(), restored(entry.attribute("uri")?.trim())?))).collect();
    edits.into_iter().for_each(|(id, uri)| list.set_attribute(id, "uri", &uri));
}

/// Without a service, partners get our documents by another way, with the server's own root and tags.
fn serving(config: &Config) -> Option<&Http> {
    config.http.as_deref().filter(|http| !http.services.is_empty())
}

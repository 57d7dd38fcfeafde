//! The identities from which a peer may have derived its keys.

use mcptt_config::Config;
use mcptt_sip::header::{CONTACT, FROM, P_ASSERTED_IDENTITY, TO};
use mcptt_sip::{Address, Message, Uri};

/// `first`, then no derivation, then `others`, and then all of these spelt in other ways. None comes twice.
pub(crate) fn identities(first: Option<&str>, others: &[&str]) -> Vec<Option<String>> {
    let names = || first.iter().chain(others);
    let as_written = [first, None].into_iter().chain(others.iter().copied().map(Some));
    let spelt = names().flat_map(|name| spellings(name)).map(Some);
    let mut all = Vec::new();
    for identity in as_written.map(|identity| identity.map(str::to_owned)).chain(spelt) {
        if !all.contains(&identity) {
            all.push(identity);
        }
    }
    all
}

/// The URIs by which a message and the configuration name the two ends.
pub(super) fn names<'a>(message: &'a Message, side: &str, config: Option<&'a Config>) -> Vec<&'a str> {
    let headers = message.headers();
    let addresses = [P_ASSERTED_IDENTITY, FROM, TO, CONTACT].into_iter().flat_map(|name| headers.list(name).take(2));
    let mut names: Vec<_> = addresses.filter_map(Address::parse).map(|address| address.uri.without_headers()).collect();
    if let Message::Request(request) = message {
        names.extend(Uri::parse(&request.uri).map(|uri| uri.without_headers()));
    }
    if let Some(config) = config {
        let partner = config.partners.iter().find(|partner| partner.name.as_str() == side);
        names.extend(partner.map(|partner| partner.uri.as_str()));
        names.push(&config.uri);
        names.extend(config.psis.iter().map(|psi| psi.public.as_str()));
    }
    names
}

fn spellings(name: &str) -> Vec<String> {
    let plain = name.trim().trim_matches(['<', '>']).split(';').next().unwrap_or_default();
    let bare = plain.split_once(':').filter(|(scheme, _)| scheme.to_lowercase().starts_with("sip"));
    let bare = bare.map_or(plain, |(_, rest)| rest);
    let host = bare.rsplit('@').next().unwrap_or(bare);
    let domain = host.split_once('.').map(|(_, domain)| domain).filter(|domain| domain.contains('.')).unwrap_or(host);
    let mut all = vec![plain.to_lowercase(), format!("sips:{bare}"), format!("<{plain}>")];
    all.extend([bare, host, domain].into_iter().flat_map(|form| [form.to_owned(), format!("sip:{form}")]));
    all
}

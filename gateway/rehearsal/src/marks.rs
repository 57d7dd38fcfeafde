//! The inside names and addresses that our simulated servers give away, and the search for them.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use mcptt_config::{Config, Face, Hidden, NextHop};
use mcptt_sim::Entry;
use mcptt_sip::{Host, Uri};

use crate::set_up::SetUp;

/// A rehearsal runs at the first that `hide` does not cover, since partners must see it.
pub(crate) const ADDRESSES: [IpAddr; 3] =
    [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V4(Ipv4Addr::new(127, 255, 0, 1)), IpAddr::V6(Ipv6Addr::LOCALHOST)];
/// Every message carries them all, and must stay a message of ordinary size.
const MOST: usize = 12;

pub(crate) struct Marks {
    /// As the host of a URI has them, in lower case. Never empty.
    pub(crate) hosts: Vec<String>,
    /// How many of `hosts` the files name. With none, the one host is made up and is no secret.
    real: usize,
    /// A hidden address of our servers, which their SDP would name.
    pub(crate) media: Option<IpAddr>,
    pub(crate) left_out: usize,
}

/// Something of ours that a partner has received.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Leak {
    /// The host that was planted, or else the line in which `hide` finds something.
    pub(crate) what: String,
    pub(crate) message: String,
}

impl Marks {
    /// What the files say of the inside comes first, whether or not `hide` covers it.
    pub(crate) fn of(set_up: &SetUp) -> Self {
        let Config { psis, local, hidden, media, http, border, uri, .. } = &set_up.config;
        let host = |uri: &String| Some(Uri::parse(uri)?.host()?.to_string());
        let servers: Vec<_> = local.next_hop.iter().filter_map(NextHop::endpoint).map(|hop| hop.address.ip()).collect();
        let mut addresses = servers.clone();
        addresses.extend(http.iter().flat_map(|http| &http.services).map(|service| service.inside.address.ip()));
        let mut hosts: Vec<_> = psis.iter().filter_map(|psi| host(&psi.inside)).collect();
        hosts.extend(local.hop_names().map(|name| name.host.as_str().to_owned()));
        hosts.extend(addresses.into_iter().map(as_host));
        for entry in set_up.main.near(&["local"]).list("hide") {
            let network = entry.text.split('/').next().and_then(|address| address.parse().ok());
            hosts.push(network.map_or_else(|| format!("as.{}", entry.text), as_host));
        }

        let mut public: Vec<_> = psis.iter().map(|psi| &psi.public).chain([uri]).filter_map(host).collect();
        public.extend(set_up.config.sides().flat_map(|side| &side.domains).map(|domain| domain.as_str().to_owned()));
        public.extend(border.listen.iter().map(|own| as_host(own.address.ip())));
        public.extend(media.iter().flat_map(|media| &media.addresses[Face::Border as usize]).copied().map(as_host));
        public.extend(ADDRESSES.map(as_host));
        let mut seen = BTreeSet::new();
        hosts.iter_mut().for_each(|host| host.make_ascii_lowercase());
        let is_public = |host: &str| !hidden.is_in(host) && public.iter().any(|name| shows(&name.to_lowercase(), host));
        hosts.retain(|host| !is_public(host) && seen.insert(host.clone()));
        let (real, left_out) = (hosts.len().min(MOST), hosts.len().saturating_sub(MOST));
        hosts.truncate(MOST);
        hosts.extend(hosts.is_empty().then(|| "server.invalid".to_owned()));
        let media = local.media_from.iter().map(|network| network.addr()).chain(servers).find(|it| hidden.covers(*it));
        Self { hosts, real, media, left_out }
    }

    pub(crate) fn planted(&self) -> &[String] {
        &self.hosts[..self.real]
    }

    /// Searches a message as it came and decrypted.
    pub(crate) fn in_message(&self, hidden: &Hidden, entry: &Entry) -> Vec<Leak> {
        let parts = entry.opened.iter().flat_map(|opened| &opened.parts).map(mcptt_sim::Part::text);
        let texts = parts.chain([String::from_utf8_lossy(&entry.wire).into_owned()]);
        texts.flat_map(|text| self.in_text(hidden, &text, &entry.label())).collect()
    }

    /// The planted hosts are looked for as plain text, so that a blind spot of the gateway's own search shows.
    pub(crate) fn in_text(&self, hidden: &Hidden, text: &str, message: &str) -> Vec<Leak> {
        let lower = text.to_lowercase();
        let mut found: Vec<_> = self.planted().iter().filter(|host| shows(&lower, host)).cloned().collect();
        if found.is_empty() {
            found.extend(text.lines().find(|line| hidden.is_in(line)).map(|line| line.chars().take(120).collect()));
        }
        found.into_iter().map(|what| Leak { what, message: message.into() }).collect()
    }
}

pub(crate) fn address_of(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

fn as_host(address: IpAddr) -> String {
    Host::Ip(address).to_string()
}

/// Whether the host stands in the text, and not as part of a longer word.
fn shows(text: &str, host: &str) -> bool {
    let host = host.trim_matches(['[', ']']);
    let is_edge = |next: Option<char>| !next.is_some_and(|next| next.is_ascii_alphanumeric());
    let stands = |at: usize| is_edge(text[..at].chars().next_back()) && is_edge(text[at + host.len()..].chars().next());
    text.match_indices(host).any(|(at, _)| stands(at))
}

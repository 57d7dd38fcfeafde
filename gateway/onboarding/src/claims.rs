//! A new partner may claim nothing that is ours or another partner's.

use std::net::IpAddr;

use ipnet::IpNet;
use mcptt_config::draft;

use crate::result::Result;
use crate::setup::Setup;
use crate::terms::{Terms, proxy};
use crate::values::{address_of, host_of, networks};

/// No gateway has these: "this network", link-local, multicast and reserved addresses, and IPv4 in IPv6's clothes.
const SPECIAL: [&str; 7] =
    ["0.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/128", "::ffff:0:0/96", "fe80::/10", "ff00::/8"];
const BY_HAND: &str = "if that is meant, write the partner's entry by hand";

/// The names, domains and networks that somebody has.
struct Holdings {
    whose: String,
    values: Vec<String>,
}

impl Setup {
    pub(crate) fn check_claims(&self, terms: &Terms) -> Result<()> {
        let theirs = [&terms.domains[..], &terms.allow_from, &terms.media_from, &terms.http_services].concat();
        let uris = [&terms.uri].into_iter().chain(&terms.controlling).chain(&terms.participating);
        let theirs: Vec<_> =
            theirs.into_iter().chain(uris.map(|uri| host_of(uri))).chain([terms.tls_name.clone()]).collect();
        for Holdings { whose, values } in self.holdings() {
            for claim in &theirs {
                if let Some(held) = values.iter().find(|held| overlap(claim, held)) {
                    return Err(format!("they claim {claim}, which overlaps {held}, {whose}; {BY_HAND}").into());
                }
            }
        }
        if let Some(domain) = terms.domains.iter().find(|domain| !domain.contains('.')) {
            return Err(format!("they claim all of the top-level domain {domain}; {BY_HAND}").into());
        }
        let is_within = |address: IpAddr| networks(&terms.allow_from).any(|network| network.contains(&address));
        if terms.http_next_hop.as_deref().and_then(proxy).is_some_and(|proxy| !is_within(proxy.ip())) {
            return Err("their HTTP proxy is at none of the addresses that their SIP comes from".into());
        }
        Ok(())
    }

    fn holdings(&self) -> Vec<Holdings> {
        let config = &self.config;
        let mut all = Vec::new();
        for side in config.sides() {
            let mut values: Vec<String> = side.domains.iter().map(|domain| domain.as_str().into()).collect();
            values.extend(draft::networks_of(side).map(|network| network.to_string()));
            values.extend(side.tls.iter().map(|tls| tls.trust.name().into()));
            let partner = config.partners.iter().find(|partner| partner.side.id == side.id);
            values.extend(partner.map(|partner| host_of(&partner.uri)));
            values.extend(partner.into_iter().flat_map(draft::may_assert).map(|domain| domain.as_str().into()));
            let whose =
                partner.map_or("which is ours".into(), |partner| format!("which is partner `{}`'s", partner.name));
            all.push(Holdings { whose, values });
        }

        let faces = [&config.local.listeners, &config.border];
        let mut own = vec![config.host.clone()];
        own.extend(config.psis.iter().flat_map(|psi| [host_of(&psi.public), host_of(&psi.inside)]));
        own.extend(faces.iter().flat_map(|face| &face.listen).map(|own| own.address.ip().to_string()));
        own.extend(faces.iter().flat_map(|face| &face.advertise).map(|advertise| advertise.host.clone()));
        own.extend(config.border.credentials.iter().flat_map(|ours| ours.names()));
        let media = config.media.iter().flat_map(|media| media.addresses.iter().flatten().chain(&media.advertise));
        own.extend(media.map(ToString::to_string));
        let services = config.http.iter().flat_map(|http| &http.services);
        own.extend(services.flat_map(|it| [draft::public_name(it).into(), it.inside.address.ip().to_string()]));
        all.push(Holdings { whose: "which is ours".into(), values: own });

        let hidden = self.file.get(&["local", "hide"]).and_then(|hide| hide.as_array()).into_iter().flatten();
        let values = hidden.filter_map(|value| Some(value.as_str()?.to_ascii_lowercase())).collect();
        all.push(Holdings { whose: "which we hide".into(), values });

        let mut values: Vec<_> = SPECIAL.map(String::from).into();
        if !config.border.listen.iter().all(|own| own.address.ip().is_loopback()) {
            values.extend(["127.0.0.0/8", "::1"].map(String::from));
        }
        all.push(Holdings { whose: "where no partner can be".into(), values });
        all
    }
}

/// An offer names the machines of a gateway, and so has no need of more than one subnet at a time.
pub(crate) fn check_breadth(terms: &Terms) -> Result<()> {
    let is_wide = |network: &IpNet| network.prefix_len() < if network.addr().is_ipv4() { 24 } else { 64 };
    match networks(&terms.allow_from).chain(networks(&terms.media_from)).find(is_wide) {
        Some(network) => {
            Err(format!("they claim all of {network}, and an offer may claim a /24 or a /64; {BY_HAND}").into())
        }
        None => Ok(()),
    }
}

/// Whether one of two domains, or of two networks, lies within the other.
fn overlap(one: &str, other: &str) -> bool {
    let network =
        |text: &str| address_of(text).map(|it| it.to_canonical().into()).or_else(|| text.parse::<IpNet>().ok());
    let holds = |domain: &str, name: &str| {
        let rest = name.trim_end_matches('.').strip_suffix(domain.trim_end_matches('.'));
        rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    };
    match (network(one), network(other)) {
        (Some(one), Some(other)) => one.contains(&other) || other.contains(&one),
        (None, None) => holds(one, other) || holds(other, one),
        _ => false,
    }
}

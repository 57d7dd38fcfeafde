//! Faults that lie between settings, and warnings about settings that work but are unwise.

use std::net::IpAddr;

use mcptt_certs::file::Summary;
use mcptt_policy::Fault;
use mcptt_sip::{Transport, Uri};

use crate::files::{Findings, Source};
use crate::path::{Face, SideId};
use crate::side::Side;
use crate::snapshot::Config;
use crate::tls::Tls;

pub(crate) fn review(config: &Config, source: &Source, findings: &mut Findings) {
    let mut review = Review { config, source, findings };
    review.public_names();
    review.ambiguities();
    config.sides().for_each(|side| review.side(side));
    review.media();
}

struct Review<'a> {
    config: &'a Config,
    source: &'a Source,
    findings: &'a mut Findings,
}

impl Review<'_> {
    /// What every partner sees of the gateway cannot be hidden as well.
    fn public_names(&mut self) {
        let Config { border, psis, uri, hidden, .. } = self.config;
        let mut shown = vec![uri.clone()];
        shown.extend(psis.iter().map(|psi| psi.public.clone()));
        match &border.advertise {
            Some(advertise) => shown.push(advertise.host.clone()),
            None => shown.extend(border.listen.iter().map(|own| own.address.to_string())),
        }
        for name in shown.into_iter().filter(|name| hidden.is_in(name)) {
            let remedy = "narrow `hide`, or give partners another name or address (see `advertise`)";
            self.error(&name, format!("partners must see `{name}`, but `hide` covers it"), remedy);
        }
    }

    fn ambiguities(&mut self) {
        let config = self.config;
        let domains: Vec<_> = config.sides().flat_map(|side| &side.domains).map(|domain| domain.as_str()).collect();
        for domain in repeated(&domains, |a, b| a == b) {
            self.error(
                &format!("\"{domain}\""),
                format!("the domain `{domain}` is listed twice"),
                "give it to one side",
            );
        }
        let stand_ins = config.partners.iter().flat_map(|partner| &partner.psis).map(|(ours, _)| ours);
        let publics = config.psis.iter().map(|psi| &psi.public);
        for uris in [stand_ins.collect::<Vec<_>>(), publics.chain([&config.uri]).collect()] {
            let uris: Vec<_> = uris.into_iter().filter_map(|uri| Uri::parse(uri)).collect();
            for uri in repeated(&uris, Uri::names_same) {
                self.error(uri.as_str(), format!("`{uri}` stands for two things"), "give each its own URI");
            }
        }
        let sockets: Vec<_> = config.local.listeners.listen.iter().chain(&config.border.listen).collect();
        let is_stream = |transport: Transport| transport.is_reliable();
        for own in repeated(&sockets, |a, b| a.address == b.address && is_stream(a.transport) == is_stream(b.transport))
        {
            self.error(&own.to_string(), format!("two listeners share {}", own.address), "give each its own port");
        }
    }

    fn side(&mut self, side: &Side) {
        let (name, header) = match &side.id {
            SideId::Local => ("[local]".to_owned(), "[local]".to_owned()),
            SideId::Partner(name) => (format!("partner `{name}`"), format!("[partner.{name}]")),
        };
        let learns_keys = side.id == SideId::Local && self.config.kms.is_some();
        if side.keys.is_empty() && !learns_keys && (side.protection.confidentiality || side.protection.integrity) {
            let remedy = format!("add an [[spk]] with `shared_with = \"{}\"`, or set `protection = []`", side.id);
            match side.id {
                // CSKs come and go with the users.
                SideId::Local => self.warning(&header, format!("{name} asks for protection but has no key"), &remedy),
                SideId::Partner(_) => {
                    self.error(&header, format!("{name} asks for protection but has no SPK"), &remedy)
                }
            }
        }
        let others = self.config.partners.iter().filter_map(|other| Some((&other.name, other.side.tls.as_ref()?)));
        for (other, theirs) in others.filter(|(_, theirs)| theirs.side != side.id) {
            let is_theirs = |ours: &Tls| ours.trust.has_authority_named(theirs.trust.name());
            if side.tls.as_ref().is_some_and(is_theirs) {
                let message = format!("the `ca` of {name} holds a certificate of `{other}`, who could pass for it");
                self.warning(&header, message, "give each side a `ca` file of its own");
            }
        }
        if side.id != SideId::Local && side.tls.is_none() {
            let message = format!("{name} has no `tls` entry, so only its address proves who it is");
            self.warning(&header, message, "add `tls`, unless IPsec or a private line protects this link");
        }
        let listens_for_tls = side.listeners.listen.iter().any(|own| own.transport == Transport::Tls);
        if side.id == SideId::Local && listens_for_tls && side.tls.is_none() {
            let remedy = "add `tls = { name = \"...\", ca = \"...\" }` for our own servers' certificate";
            self.error(&header, format!("{name} listens for TLS but has no `tls` entry"), remedy);
        }
    }

    fn media(&mut self) {
        let config = self.config;
        let Some(media) = &config.media else {
            if !config.show_media_addresses && config.hidden.has_networks() {
                let message = "nothing anchors media, so a call whose SDP names a hidden address will be stopped";
                let remedy = "add [media], or set `show_media_addresses = true` if media is anchored further out";
                self.warning("hide =", message.to_owned(), remedy);
            }
            let mutes = |policy: &mcptt_policy::Policy| Face::BOTH.iter().any(|face| policy.mutes(face.sends()));
            for name in config.partners.iter().filter(|it| mutes(&it.policy)).map(|partner| &partner.name) {
                let message = format!(
                    "the policy of `{name}` has [speech], but without [media] the speech of denied users still crosses"
                );
                self.warning(&format!("[partner.{name}]"), message, "add [media], so that speech passes the gateway");
            }
            return;
        };
        let shown = media.addresses[Face::Border as usize].iter().map(|address| media.shown(Face::Border, *address));
        for address in shown.filter(|address| config.hidden.covers(*address)) {
            let message = format!("partners must send media to `{address}`, but `hide` covers it");
            self.error(&format!("\"{address}\""), message, "narrow `hide`, or set `advertise` under [media]");
        }
        for side in config.sides() {
            let (id, face) = (&side.id, if side.id == SideId::Local { Face::Local } else { Face::Border });
            let reaches =
                |own: &IpAddr| side.media_from.iter().any(|network| network.addr().is_ipv4() == own.is_ipv4());
            if !media.addresses[face as usize].iter().any(reaches) {
                let message = format!("no [media] address is of the family of the `media_from` of `{id}`");
                self.error("[media]", message, "add an address of that family, or set `media_from`");
            }
            let spks = side.keys.spks();
            if side.protection.floor_control && (spks.is_empty() || spks.iter().any(|key| key.floor.is_none())) {
                let message =
                    format!("`{id}` asks for protected floor control, which needs a `rand` in each of its SPKs");
                let remedy = "agree on a `rand` with that side, or leave `floor-control` out of its `protection`";
                match spks {
                    // An upload has one.
                    [] if face == Face::Local && config.kms.is_some() => {}
                    // Its users' CSKs may have one.
                    [] if face == Face::Local => self.warning("[media]", message, remedy),
                    _ => self.error("[media]", message, remedy),
                }
            }
        }
    }

    fn error(&mut self, place: &str, message: String, remedy: &str) {
        let fault = Fault { span: self.source.span_of(place), message, remedy: Some(remedy.to_owned()) };
        self.findings.error(Some(self.source), &fault);
    }

    fn warning(&mut self, place: &str, message: String, remedy: &str) {
        let fault = Fault { span: self.source.span_of(place), message, remedy: Some(remedy.to_owned()) };
        self.findings.warning(self.source, &fault);
    }
}

/// Each item that equals an earlier one.
fn repeated<T>(items: &[T], same: impl Fn(&T, &T) -> bool) -> Vec<&T> {
    let repeats = |(at, item): &(usize, &T)| items[..*at].iter().any(|earlier| same(earlier, item));
    items.iter().enumerate().filter(repeats).map(|(_, item)| item).collect()
}

impl Config {
    /// Each table that names a certificate of ours, and what was made of it.
    pub fn chains(&self) -> impl Iterator<Item = (&'static str, &Summary)> {
        let admin = self.admin.as_ref().and_then(|admin| admin.chain.as_ref());
        let chains = [
            ("[border]", self.border.chain.as_ref()),
            ("[local]", self.local.listeners.chain.as_ref()),
            ("[admin]", admin),
        ];
        chains.into_iter().filter_map(|(table, chain)| Some((table, chain?)))
    }
}

/// Warns of a chain with a gap.
pub(crate) fn review_chains(config: &Config, source: &Source, findings: &mut Findings) {
    for (table, summary) in config.chains() {
        if let (Some(issuer), [other, ..]) = (&summary.absent_issuer, &summary.unreached[..]) {
            let message = format!(
                "the chain of {table} stops at `{issuer}`, which is not in the file, and does not reach `{other}`, which is"
            );
            let remedy = "an intermediate is probably missing: ask the authority for it, and add it to `certificate`";
            findings.warning(source, &Fault { span: source.span_of(table), message, remedy: Some(remedy.into()) });
        }
    }
}

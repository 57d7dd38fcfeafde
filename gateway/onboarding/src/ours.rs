//! Our own offer.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use mcptt_certs::{Leeway, Trust};
use mcptt_config::{Face, draft};
use mcptt_policy::Function;
use mcptt_sip::Transport;

use crate::offer::Offer;
use crate::plan::{Access, Plan};
use crate::result::Result;
use crate::setup::Setup;
use crate::spk::Spk;
use crate::terms::Terms;
use crate::values::{address_of, read_certificates};

/// What an offer needs that the set-up may not say.
#[derive(Default)]
pub struct Offering {
    /// Ours as partners see them, such as those of all nodes of a cluster.
    pub addresses: Vec<IpAddr>,
    /// The file of the authority that partners are to trust.
    pub authority: Option<PathBuf>,
    pub out: Option<PathBuf>,
}

impl Setup {
    /// A first offer, which holds no key.
    pub fn offer(&self, offering: &Offering) -> Result<Plan> {
        let (offer, mut plan) = (self.make_offer(offering, None)?, Plan::new(&self.path));
        let path = offering.out.clone().unwrap_or_else(|| format!("{}.offer", offer.terms.short_name()).into());
        plan.hand_over(&path, &offer.to_text(), Access::PUBLIC)?;
        plan.summary = offer.sheet();
        plan.next = vec![send(&path, &offer)];
        plan.next.push(match offer.chain.can_be_encrypted_to() {
            true => "They run `partner add` on it, and send back an answer for your `partner add`.".into(),
            false => "Our key only signs, so this cannot be answered. Run `partner add` on their offer instead.".into(),
        });
        Ok(plan)
    }

    /// Adds to a plan the answer that takes an SPK to the maker of an offer.
    pub(crate) fn answer(&self, plan: &mut Plan, offering: &Offering, name: &str, to: (&Offer, &Spk)) -> Result<()> {
        let answer = self.make_offer(offering, Some(to))?;
        let path =
            offering.out.clone().unwrap_or_else(|| format!("{}-for-{name}.offer", answer.terms.short_name()).into());
        plan.next.push(send(&path, &answer));
        plan.hand_over(&path, &answer.to_text(), Access::PUBLIC)
    }

    fn make_offer(&self, offering: &Offering, answering: Option<(&Offer, &Spk)>) -> Result<Offer> {
        let ours = self.identity()?;
        let terms = self.terms(&offering.addresses, self.tls_name(&ours)?)?.checked()?;
        let authority = offering.authority.as_deref().map_or_else(|| Ok(ours.chain().top()), read_certificates)?;
        let offer = Offer::new(terms, &ours, authority, answering)?;
        let trust = Trust::new(&offer.terms.tls_name, offer.authority.to_pem().as_bytes(), None)?;
        offer.check_proven(&trust.accepting(Leeway::ServerUsage))?;

        // A certificate is searched in words and as it is, for the addresses of its lists and its authority too.
        let certificates = [&offer.chain, &offer.authority];
        let mut shown = offer.terms.sheet();
        shown.extend(ours.credentials()?.names());
        shown.extend(certificates.iter().flat_map(|chain| chain.presented()).map(|it| it.to_string()));
        if let Some(line) = shown.iter().find(|line| self.config.hidden.is_in(line)) {
            return Err(format!("an offer would show what `hide` covers: {}", line.trim()).into());
        }
        if certificates.iter().flat_map(|chain| chain.certificates()).any(|der| self.config.hidden.is_in(der)) {
            return Err("an offer would show what `hide` covers: it is within a certificate of our chain".into());
        }
        Ok(offer)
    }

    fn terms(&self, given: &[IpAddr], tls_name: String) -> Result<Terms> {
        let config = &self.config;
        let listeners = config.border.listen.iter().filter(|own| own.transport == Transport::Tls);
        let own: Vec<_> = listeners.map(|own| own.address).collect();
        let port = own.first().ok_or("an offer needs a `tls://` address in `listen` under [border]")?.port();
        let at_port = |address: &IpAddr| SocketAddr::new(*address, draft::public_port(config, port));
        let sockets = match (given, &config.border.advertise) {
            ([], None) => own,
            ([], Some(advertise)) => {
                let why = "`advertise` is a name, so give the address that partners see with --address";
                vec![at_port(&address_of(&advertise.host).ok_or(why)?)]
            }
            _ => given.iter().map(at_port).collect(),
        };
        let media = config.media.iter().flat_map(|media| {
            let own = media.addresses[Face::Border as usize].iter();
            own.map(|address| media.shown(Face::Border, *address)).chain(given.iter().copied())
        });
        let psis = |function| {
            config.psis.iter().filter(|psi| psi.function == function).map(|psi| psi.public.clone()).collect()
        };
        let proxy = config.http.as_ref().map(|http| {
            let own = http.listen.border;
            let is_seen = given.is_empty() && config.border.advertise.is_none() && !own.ip().is_unspecified();
            if is_seen { own } else { SocketAddr::new(sockets[0].ip(), own.port()) }
        });
        let services = config.http.iter().flat_map(|http| &http.services);
        Ok(Terms {
            uri: config.uri.clone(),
            tls_name,
            domains: config.local.domains.iter().map(|domain| domain.as_str().into()).collect(),
            next_hop: sockets.iter().map(|socket| format!("tls://{socket}")).collect(),
            allow_from: distinct(sockets.iter().map(SocketAddr::ip).chain(proxy.map(|proxy| proxy.ip()))),
            media_from: distinct(media),
            media_ports: config.media.as_ref().map(|media| format!("{}-{}", media.ports.start(), media.ports.end())),
            controlling: psis(Function::Controlling),
            participating: psis(Function::Participating),
            http_next_hop: proxy.map(|proxy| format!("https://{proxy}")),
            http_services: services.map(|service| draft::public_name(service).into()).collect(),
        })
    }
}

fn distinct(addresses: impl Iterator<Item = IpAddr>) -> Vec<String> {
    addresses.collect::<std::collections::BTreeSet<_>>().iter().map(ToString::to_string).collect()
}

fn send(path: &Path, offer: &Offer) -> String {
    format!("Send them {}, and read them its fingerprint by telephone: {}", path.display(), offer.fingerprint())
}

//! Who sent the message (6.8.3 step 1).

use mcptt_config::{Config, Origin, Partner, Side, SideId};
use mcptt_policy::Direction;
use mcptt_sip::header::P_ASSERTED_IDENTITY;
use mcptt_sip::{Address, Headers, Host, Uri};

use crate::crossing::{Crossing, Occasion};
use crate::refusal::Refusal;

/// A message whose sender is known.
pub(crate) struct Identified<'a> {
    pub(crate) crossing: Crossing<'a>,
    pub(crate) direction: Direction,
    pub(crate) sender: &'a Side,
    /// Unknown for an initial request on its way out, until it is routed.
    pub(crate) partner: Option<&'a Partner>,
}

pub(crate) fn identify(crossing: Crossing<'_>) -> Result<Identified<'_>, Refusal> {
    let config = crossing.config;
    let (direction, partner) = match crossing.occasion {
        Occasion::Initial(origin) if *origin.first() == SideId::Local => (Direction::Out, None),
        Occasion::Initial(origin) => (Direction::In, Some(entering(config, origin, crossing.message.headers())?)),
        Occasion::Subsequent { terms, direction, .. } => {
            let partner = config.partner(&terms.partner).ok_or(Refusal::NoPartner("the partner has been removed"))?;
            (direction, Some(partner))
        }
    };
    crossing.record.partner = partner.map(|partner| partner.name.clone());
    let sender = partner.filter(|_| direction == Direction::In).map_or(&config.local, |partner| &partner.side);
    Ok(Identified { crossing, direction, sender, partner })
}

/// The URIs in P-Asserted-Identity that have a domain name, each with it.
pub(crate) fn asserted(headers: &Headers) -> impl Iterator<Item = (Uri<'_>, &str)> {
    headers.list(P_ASSERTED_IDENTITY).filter_map(Address::parse).filter_map(|Address { uri, .. }| match uri.host()? {
        Host::Name(name) => Some((uri, name)),
        Host::Ip(_) => None,
    })
}

/// The partner that P-Asserted-Identity names, which must be one that the address and certificate prove.
///
/// Some procedures send no such header, and some a user's IMPU that belongs to no side (table H.2-1).
fn entering<'a>(config: &'a Config, origin: &Origin, headers: &Headers) -> Result<&'a Partner, Refusal> {
    let proven = || config.partners.iter().filter(|partner| origin.proves(&partner.side.id));
    let is_claimed = |host: &&str| config.owner_of(host).is_some() || proven().any(|p| config.may_speak_for(p, host));
    let claimed = || asserted(headers).map(|(_, host)| host).filter(is_claimed);
    let mut fitting = proven().filter(|partner| claimed().all(|host| config.may_speak_for(partner, host)));
    match (fitting.next(), fitting.next()) {
        (Some(partner), None) => Ok(partner),
        (None, _) => Err(Refusal::Identity("P-Asserted-Identity is not of the partner that the sender proved to be")),
        (Some(_), Some(_)) => Err(Refusal::Identity("address, certificate and identity fit several partners")),
    }
}

//! Mistakes that no trial can show, since a simulated system answers to any name and has a fresh certificate.

use jiff::Timestamp;
use mcptt_config::Face;
use mcptt_policy::Identity;

use crate::cast::KINDS;
use crate::report::{Finding, Kind};
use crate::rules::rules;
use crate::set_up::Pairing;

/// So many slips of the finger away from a known domain, a host is taken for a typing error.
const SLIPS: usize = 2;

/// Patterns that could not be tried go to `left_out`.
pub(crate) fn review(pairing: Pairing<'_>, left_out: &mut Vec<String>) -> Vec<Finding> {
    let (mut findings, mut foreign) = (Vec::new(), Vec::new());
    for rule in rules(pairing.policy, "rule") {
        for (kind, pattern) in KINDS.into_iter().flat_map(|kind| rule.patterns(kind).iter().map(move |it| (kind, it))) {
            if !pairing.samples(kind, &pattern.text).is_empty() {
                continue;
            }
            match pairing.meant_domain(pattern.text.rsplit('@').next().unwrap_or_default()) {
                Some(domain) => {
                    let (kind, effect) = if rule.allows() { (Kind::Broken, "allows") } else { (Kind::Leak, "denies") };
                    let message = format!("`{}` is in no side's domain, so it {effect} nobody there", pattern.text);
                    findings.push(Finding::new(kind, &pattern.place, message, format!("did you mean {domain}?")));
                }
                None => foreign.push(pattern),
            }
        }
    }
    if let [first, ..] = foreign[..] {
        let (count, text, place) = (foreign.len(), &first.text, &first.place);
        left_out.push(format!("patterns that are neither ours nor this partner's: {count}, such as {text} ({place})"));
    }
    for entry in pairing.entry.list("psi").iter().chain(pairing.entry.get("uri")) {
        let identity = Identity::new(&entry.text);
        let Some(host) = identity.host().filter(|host| pairing.home_of(host) != Some(Face::Border)) else { continue };
        let owner = pairing.config.owner_of(host).map(|side| format!("it is in a domain of `{}`", side.id));
        if let Some(why) = owner.or_else(|| Some(format!("did you mean {}?", pairing.meant_domain(host)?))) {
            let message = format!("the partner is asked for {}, which is not its own", entry.text);
            findings.push(Finding::new(Kind::Broken, &entry.place, message, why));
        }
    }
    if let Some(tls) = &pairing.partner.side.tls {
        let ends = [
            (tls.ours.expires(), "our certificate", pairing.set_up.main.near(&["border", "certificate"])),
            (tls.trust.expires(), "the partner's `ca`", pairing.entry.near(&["tls", "ca"])),
        ];
        findings.extend(ends.into_iter().filter(|(end, ..)| *end < Timestamp::now()).map(|(end, what, at)| {
            Finding::new(Kind::Broken, &at.place, format!("{what} expired at {end}"), "replace the file")
        }));
    }
    findings
}

impl Pairing<'_> {
    /// The domain of ours or of the partner's that a host of nobody's looks like.
    fn meant_domain(&self, host: &str) -> Option<&str> {
        let host = host.trim().to_ascii_lowercase();
        let tails = || std::iter::successors(Some(host.as_str()), |host| Some(host.split_once('.')?.1));
        let mut domains = self.config.local.domains.iter().chain(&self.partner.side.domains).map(|it| it.as_str());
        let is_near = |domain: &&str| tails().any(|tail| strsim::damerau_levenshtein(tail, domain) <= SLIPS);
        domains.find(is_near).filter(|_| self.config.owner_of(&host).is_none())
    }
}

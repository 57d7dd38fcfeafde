//! A new partner, and the few things that a later offer may do for one that we have.

use std::path::PathBuf;

use jiff::Timestamp;
use mcptt_certs::Trust;
use mcptt_certs::file::Chain;
use mcptt_config::{Config, Partner, Shelf};
use mcptt_policy::Fault;

use crate::claims::check_breadth;
use crate::edit::Editable;
use crate::offer::{Offer, trust_rows};
use crate::ours::Offering;
use crate::plan::{Access, Plan};
use crate::result::Result;
use crate::setup::Setup;
use crate::spk::Spk;
use crate::terms::Terms;
use crate::values::{each, host_of, list, one, read_certificates};

pub(crate) const RELOAD: &str = "If the gateway is running, reload it.";

/// What is ours to decide about a partner. No offer has a say in it.
pub struct Choices {
    pub name: Option<String>,
    /// Patterns of the groups that may cross.
    pub groups: Vec<String>,
    pub accept_server_usage: bool,
    pub offering: Offering,
}

/// What has been agreed with a partner who has no offer.
pub struct Agreement {
    /// An empty `tls_name` stands for the host of `uri`.
    pub terms: Terms,
    pub authority: PathBuf,
    /// The file of an SPK that they have made.
    pub spk: Option<PathBuf>,
    pub derives_keys: bool,
    pub protection: Option<Vec<String>>,
    pub has_standard_base64: bool,
}

impl Setup {
    /// A first offer gets a fresh SPK and an answer. An answer brings the SPK.
    pub fn add(&self, offer: &Offer, choices: &Choices) -> Result<Plan> {
        offer.check_age()?;
        let (terms, mut plan) = (&offer.terms, Plan::new(&self.path));
        if terms.uri == self.config.uri {
            return Err("this offer has our own `uri`; add the file that they have sent".into());
        }
        let theirs = offer.open(&self.config.uri, &self.identity()?)?;
        plan.summary = offer.sheet();
        if let Some(partner) = partner_with(&self.config, &terms.uri) {
            return self.add_crossed_answer(plan, partner, offer, theirs);
        }
        check_breadth(terms)?;
        if terms.media_from.is_empty() {
            plan.summary.push("note: their gateway relays no media; ask where it comes from, for `media_from`".into());
        }
        let name = self.name_for(terms, choices)?;
        let spk = match theirs {
            Some(spk) => spk,
            None => {
                let spk = Spk::fresh();
                self.answer(&mut plan, &choices.offering, &name, (offer, &spk))?;
                spk
            }
        };
        self.add_key(&mut plan, &name, &spk, &self.kdf(&terms.uri), None)?;
        let config = self.add_entry(&mut plan, &name, (terms, &offer.authority), choices, "")?;
        offer.check_proven(trust_in(&config, &terms.uri)?)?;
        Ok(plan)
    }

    /// The same for a gateway of another make.
    pub fn add_agreed(&self, agreement: &Agreement, choices: &Choices) -> Result<Plan> {
        let mut terms = agreement.terms.clone();
        if terms.tls_name.is_empty() {
            terms.tls_name = host_of(&terms.uri);
        }
        let (terms, authority) = (terms.checked()?, read_certificates(&agreement.authority)?);
        let (name, mut plan) = (self.name_for(&terms, choices)?, Plan::new(&self.path));
        plan.summary = [vec!["The partner".into()], terms.sheet(), trust_rows(&authority)].concat();
        let spk = agreement.spk.as_deref().map_or_else(|| Ok(Spk::fresh()), Spk::read)?;
        if agreement.spk.is_none() {
            let path = choices.offering.out.clone().unwrap_or_else(|| format!("{name}.spk").into());
            plan.hand_over(&path, &spk.lines(), Access::SECRET)?;
            plan.next
                .push(format!("{} holds the SPK in clear. Hand it over as a secret, and delete it.", path.display()));
        }
        let kdf = if agreement.derives_keys { self.kdf(&terms.uri) } else { "\"none\"".into() };
        self.add_key(&mut plan, &name, &spk, &kdf, None)?;
        let mut more = String::new();
        if let Some(protection) = &agreement.protection {
            more += &format!("protection = {}\n", list(&each("--protection", protection, |word| Ok(word.into()))?));
        }
        if agreement.has_standard_base64 {
            more += "uri_base64 = \"standard\"\n";
        }
        self.add_entry(&mut plan, &name, (&terms, &authority), choices, &more)?;
        Ok(plan)
    }

    /// Writes the answer to a partner's offer again, with the SPK that is in use.
    pub fn answer_again(&self, offer: &Offer, offering: &Offering) -> Result<Plan> {
        let (partner, mut plan) = (self.proven_partner(offer)?, Plan::new(&self.path));
        let key = partner.side.keys.current(None, Timestamp::now()).ok_or("that partner has no SPK in use")?;
        let identities = [&key.recipe.ours, &key.recipe.theirs].map(Option::as_deref);
        if identities != [Some(self.config.uri.as_str()), Some(partner.uri.as_str())] {
            return Err("the `kdf` of that partner's SPK is not the two gateways' URIs, which an answer implies".into());
        }
        self.answer(&mut plan, offering, partner.name.as_str(), (offer, &Spk::of(key)))?;
        Ok(plan)
    }

    /// Trusts the authority in a partner's new offer, beside the former ones or in their place. Nothing else changes.
    pub fn trust(&self, offer: &Offer, keeps_former: bool) -> Result<Plan> {
        offer.check_age()?;
        let (uri, mut plan) = (&offer.terms.uri, Plan::new(&self.path));
        let name = partner_with(&self.config, uri).ok_or_else(|| no_partner(uri))?.name.as_str();
        if keeps_former && offer.check_proven(trust_in(&self.config, uri)?).is_ok() {
            return Err(format!("`{name}` is accepted with this certificate already").into());
        }
        let setting = ["partner", name, "tls", "ca"];
        let (former, mut pem) = (self.setting(&setting)?, offer.authority.to_pem());
        if keeps_former {
            pem += &read_certificates(&plan.path_of(former))?.to_pem();
        }
        // A file of its own, since another side may name the former one too.
        let file = dated(&plan, &format!("certs/{name}-ca"));
        plan.create(&file, pem, Access::of(&self.path)?)?;
        plan.replace(Shelf::MAIN, &self.file.octets, &self.file.with_value(&setting, &file)?)?;
        plan.summary = offer.sheet();
        let how = if keeps_former { "as well as" } else { "and no longer" };
        plan.summary.push(format!("For partner `{name}`, this is trusted, {how} {former}. Nothing else is taken."));
        offer.check_proven(trust_in(&plan.try_out(self.libraries)?, uri)?)?;
        plan.next.push(RELOAD.into());
        Ok(plan)
    }

    /// Both operators have added a first offer, so each has made an SPK. Theirs is used from now on, and ours is still
    /// accepted. So it works whether one answer is added or both.
    fn add_crossed_answer(&self, mut plan: Plan, partner: &Partner, offer: &Offer, spk: Option<Spk>) -> Result<Plan> {
        let name = partner.name.as_str();
        let is_crossed =
            |spk: &Spk| matches!(partner.side.keys.spks(), [ours] if !spk.has_secret_of(ours) && ours.from.is_none());
        let Some(spk) = spk.filter(is_crossed) else {
            let others = "`partner trust` takes a new authority, and `partner offer --answer` repeats our answer";
            return Err(
                format!("{} is partner `{name}` already, and an offer replaces none; {others}", partner.uri).into()
            );
        };
        self.proven_partner(offer)?;
        plan.summary.push(format!("This is partner `{name}` already, who has made an SPK too. Only that is taken."));
        let now = Timestamp::from_second(Timestamp::now().as_second())?;
        self.add_key(&mut plan, name, &spk, &self.kdf(&partner.uri), Some(now))?;
        plan.try_out(self.libraries)?;
        plan.next.push(RELOAD.into());
        Ok(plan)
    }

    /// The partner who made an offer, by the trust that we have in it already.
    fn proven_partner(&self, offer: &Offer) -> Result<&Partner> {
        let uri = &offer.terms.uri;
        offer.check_proven(trust_in(&self.config, uri)?)?;
        Ok(partner_with(&self.config, uri).ok_or_else(|| no_partner(uri))?)
    }

    /// Also checks that the partner is new in every respect.
    fn name_for(&self, terms: &Terms, choices: &Choices) -> Result<String> {
        self.check_claims(terms)?;
        let name = one("the name", choices.name.as_deref().unwrap_or(terms.short_name()), |name| {
            let is_plain = name.bytes().all(|octet| octet.is_ascii_alphanumeric() || b"-_".contains(&octet));
            let fault = || Fault::new("give a --name of up to 32 letters, digits, `-` and `_`, with no `-` in front");
            (is_plain && name.len() <= 32 && !name.starts_with('-')).then(|| name.into()).ok_or_else(fault)
        })?;
        if self.config.sides().any(|side| side.id.as_str().eq_ignore_ascii_case(&name)) {
            return Err(format!("the name `{name}` is taken; give another with --name").into());
        }
        Ok(name)
    }

    fn kdf(&self, theirs: &str) -> String {
        format!("{{ ours = {}, theirs = {} }}", toml::Value::from(&*self.config.uri), toml::Value::from(theirs))
    }

    fn add_key(&self, plan: &mut Plan, name: &str, spk: &Spk, kdf: &str, from: Option<Timestamp>) -> Result<()> {
        if let Some(side) = self.config.sides().find(|side| side.keys.all().any(|key| spk.has_secret_of(key))) {
            return Err(format!("`{}` has this SPK already, and two sides never share one", side.id).into());
        }
        let file_name = self.setting(&["keys"])?;
        let file = Editable::read(&plan.path_of(file_name))?;
        let from = from.map(|from| format!("from = {from}\n")).unwrap_or_default();
        let table =
            zeroize::Zeroizing::new(format!("[[spk]]\n{}{from}shared_with = \"{name}\"\nkdf = {kdf}\n", *spk.lines()));
        plan.summary.push(format!("The key file gets the SPK {}, with kdf = {kdf}", spk.id));
        plan.replace(file_name, &file.octets, &file.with_table("spk", &table)?)
    }

    /// The last step of a plan, whose result it loads. `more` are further lines of the entry.
    fn add_entry(
        &self,
        plan: &mut Plan,
        name: &str,
        (terms, authority): (&Terms, &Chain),
        choices: &Choices,
        more: &str,
    ) -> Result<Config> {
        let (ca, policy) = (format!("certs/{name}-ca.pem"), format!("policy/{name}.toml"));
        let Terms { uri, tls_name, .. } = terms;
        let mut entry =
            format!("[partner.{name}]\n# Exactly as they write it, or a nonce can repeat.\nuri = \"{uri}\"\n");
        let lists = [
            ("domains", &terms.domains),
            ("allow_from", &terms.allow_from),
            ("next_hop", &terms.next_hop),
            ("media_from", &terms.media_from),
        ];
        entry.extend(
            lists.iter().filter(|(_, all)| !all.is_empty()).map(|(key, all)| format!("{key} = {}\n", list(all))),
        );
        let leeway = if choices.accept_server_usage { ", accept_server_usage = true" } else { "" };
        entry += &format!("tls = {{ name = \"{tls_name}\", ca = \"{ca}\"{leeway} }}\npolicy = \"{policy}\"\n{more}");
        entry.extend(terms.http_next_hop.iter().map(|proxy| format!("http_next_hop = \"{proxy}\"\n")));

        let groups = each("--group", &choices.groups, |pattern| Ok(pattern.into()))?;
        let rule = include_str!("shared_groups.toml").replace("{groups}", &list(&groups));
        let rules = include_str!("policy.toml").replace("{rules}", if groups.is_empty() { "" } else { &rule });
        let access = Access::of(&self.path)?;
        plan.create(&ca, authority.to_pem(), access)?;
        plan.create(&policy, rules.replace("{name}", name), access)?;
        plan.replace(Shelf::MAIN, &self.file.octets, &self.file.with_table("partner", &entry)?)?;

        plan.summary.push("The configuration gets:".into());
        plan.summary.extend(entry.lines().filter(|line| !line.starts_with('#')).map(|line| format!("  {line}")));
        plan.summary.push(match &groups[..] {
            [] => "The policy lets NOTHING cross, not even an emergency. --group shares a group.".into(),
            _ => format!(
                "The policy lets calls, alerts and affiliation cross, at every priority, for: {}",
                groups.join(" ")
            ),
        });
        plan.next.extend([format!("What may cross is in {}.", plan.path_of(&policy).display()), RELOAD.into()]);
        plan.try_out(self.libraries)
    }
}

/// A name for a PEM file that is not taken.
pub(crate) fn dated(plan: &Plan, stem: &str) -> String {
    let day = Timestamp::now().strftime("%F");
    let mut names = (1..).map(|count: u32| format!("{stem}-{day}-{count}.pem"));
    names.find(|name| plan.path_of(name).symlink_metadata().is_err()).unwrap_or_default()
}

fn partner_with<'a>(config: &'a Config, uri: &str) -> Option<&'a Partner> {
    config.partners.iter().find(|partner| partner.uri == uri)
}

fn trust_in<'a>(config: &'a Config, uri: &str) -> Result<&'a Trust> {
    let partner = partner_with(config, uri).ok_or_else(|| no_partner(uri))?;
    Ok(&partner.side.tls.as_ref().ok_or_else(|| format!("partner `{}` has no `tls` entry", partner.name))?.trust)
}

fn no_partner(uri: &str) -> String {
    format!("no partner has the `uri` {uri}; `partner add` takes a new one")
}

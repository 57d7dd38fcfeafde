//! What a running gateway can take from a new configuration, and what it keeps of the old.

use std::sync::Arc;

use crate::gateway_file::Libraries;
use crate::path::PartnerName;
use crate::snapshot::{Config, Partner};

impl Config {
    /// Loads the files again. It gives the warnings with the new configuration, or every reason not to use it.
    pub fn successor(&self, libraries: Libraries) -> Result<(Self, Vec<String>), Vec<String>> {
        let (mut new, findings) =
            Self::load(&self.path, libraries).map_err(|findings| findings.error_lines().to_vec())?;
        let fixed = self.fixed_changes(&new);
        if !fixed.is_empty() {
            return Err(fixed.into_iter().map(|setting| format!("a change to {setting} needs a restart")).collect());
        }
        for partner in Arc::get_mut(&mut new.partners).into_iter().flatten() {
            if let Some(old) = self.partner(&partner.name) {
                (partner.load, partner.tallies) = (old.load.clone(), old.tallies.clone());
            }
        }
        for partner in self.partners.iter().chain(self.leaving()) {
            if new.partner(&partner.name).is_none() && partner.load.calls() > 0 {
                let former = self.former(&partner.name).unwrap_or(self);
                new.leaving.push((partner.name.clone(), Arc::new(Self { leaving: Vec::new(), ..former.clone() })));
            }
        }
        Ok((new, findings.warning_lines().to_vec()))
    }

    /// Whether the partner has been removed, and is kept only so that its emergency calls can end by themselves.
    pub fn is_leaving(&self, partner: &Partner) -> bool {
        self.former(&partner.name).is_some()
    }

    pub fn leaving(&self) -> impl Iterator<Item = &Partner> {
        self.leaving.iter().filter_map(|(name, former)| former.partner(name))
    }

    /// The same without a partner that was leaving.
    pub fn without(&self, gone: &PartnerName) -> Self {
        let leaving = self.leaving.iter().filter(|(name, _)| name != gone).cloned().collect();
        Self { leaving, ..self.clone() }
    }

    pub(crate) fn former(&self, partner: &PartnerName) -> Option<&Self> {
        self.leaving.iter().find(|(name, _)| name == partner).map(|(_, former)| &**former)
    }

    /// The settings that differ, of those that are read only at the start.
    fn fixed_changes(&self, new: &Self) -> Vec<&'static str> {
        let http = |config: &Self| config.http.as_ref().map(|http| http.listen);
        let admin = |config: &Self| config.admin.as_ref().map(|admin| admin.fixed());
        let settings = [
            ("`listen` in [local]", self.local.listeners.listen != new.local.listeners.listen),
            ("`listen` in [border]", self.border.listen != new.border.listen),
            ("`workers`", self.workers != new.workers),
            ("`state`", self.state != new.state),
            ("[media]", self.media != new.media),
            ("[cluster]", self.cluster != new.cluster),
            ("`audit`", self.audit != new.audit),
            ("[hep]", self.hep != new.hep),
            ("`listen`, `ladder_bytes` or `history_bytes` in [admin]", admin(self) != admin(new)),
            ("`local` or `border` in [http]", http(self) != http(new)),
            ("`t1_ms` or `ringing_seconds`", self.timeouts.sip != new.timeouts.sip),
        ];
        settings.into_iter().filter(|(_, differs)| *differs).map(|(setting, _)| setting).collect()
    }
}

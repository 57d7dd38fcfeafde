//! The authority's answer to our signing request.

use std::fs;
use std::path::PathBuf;

use mcptt_certs::Trust;
use mcptt_certs::file::{Contents, Identity};

use crate::add::{RELOAD, dated};
use crate::plan::{Access, Plan};
use crate::result::Result;
use crate::setup::Setup;
use crate::terms::row;
use crate::values::read_certificates;

impl Setup {
    /// Replaces the certificate of `[border]`, and keeps a copy of the former one.
    pub fn install_certificate(&self, files: &[PathBuf]) -> Result<Plan> {
        let (former, mut plan) = (self.identity()?, Plan::new(&self.path));
        let file = self.setting(&["border", "certificate"])?;
        let path = plan.path_of(file);
        if fs::canonicalize(plan.path_of(self.setting(&["border", "private_key"])?))? == fs::canonicalize(&path)? {
            return Err(format!("{} holds the private key too, so it is not replaced", path.display()).into());
        }
        let pem = files.iter().map(|file| Ok(read_certificates(file)?.to_pem())).collect::<Result<String>>()?;
        let key = Contents::read(former.key_pem().as_bytes(), None)?;
        let ours =
            Identity::new(&Contents::read(pem.as_bytes(), None)?, &key).map_err(|why| format!("the answer {why}"))?;

        // As a partner will judge it.
        let (name, chain) = (self.tls_name(&former)?, ours.chain());
        let trust = Trust::new(&name, chain.top().to_pem().as_bytes(), None)?;
        trust
            .proves_server(chain.certificates())
            .map_err(|why| format!("partners would refuse it for {name}: {why}"))?;
        plan.summary.extend(chain.presented().map(|link| row("Certificate", link)));
        if let Err(why) = trust.proves(chain.certificates()) {
            plan.summary.push(format!("warning: partners must set `accept_server_usage`: {why}"));
        }
        if let Some(issuer) = &ours.summary().absent_issuer {
            plan.summary.push(format!("note: `{issuer}` is in none of the files, so our offers will not hold it"));
        }

        let octets = fs::read(&path)?;
        plan.create(
            &dated(&plan, &format!("{}-until", file.trim_end_matches(".pem"))),
            former.chain_pem(),
            Access::of(&path)?,
        )?;
        plan.replace(file, &octets, &chain.to_pem())?;
        plan.try_out(self.libraries)?;
        plan.next.push(match self.config.partners.is_empty() {
            true => RELOAD.into(),
            false => "A partner that does not trust this authority will refuse us, so do not reload or restart yet. \
                      First send each a new `partner offer`, for their `partner trust`."
                .into(),
        });
        Ok(plan)
    }
}

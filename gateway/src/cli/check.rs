//! `check`

use jiff::Timestamp;
use mcptt_config::{Config, Grants, KmsSettings, Side};
use mcptt_tools::{Failure, count};

use super::files::Files;
use super::show::say;

pub(super) fn check(files: &Files) -> Result<(), Failure> {
    let (config, findings) = files.load()?;
    eprint!("{findings}");
    say!("{}", config.uri);
    say!("  local: {}", describe(&config.local));
    for partner in config.partners.iter() {
        let (rules, examples) =
            (count(partner.policy.rule_count(), "rule"), count(partner.policy.example_count(), "example"));
        say!("  partner {}: {}; {rules}, {examples} passed", partner.name, describe(&partner.side));
    }
    if let Some(kms) = &config.kms {
        say!("  kms: {}", describe_kms(&config, kms));
    }
    for (table, summary) in config.chains() {
        say!("  certificate of {table}: {}", summary.chain.join(" < "));
        if let Some(issuer) = &summary.absent_issuer {
            say!("    peers must trust `{issuer}`; if that is an intermediate, add it to `certificate`");
        }
    }
    say!("ok: no faults, {}", count(findings.warning_lines().len(), "warning"));
    Ok(())
}

fn describe(side: &Side) -> String {
    let domains: Vec<_> = side.domains.iter().map(|domain| domain.as_str()).collect();
    let hops: Vec<_> = side.next_hop.iter().map(ToString::to_string).collect();
    format!("{} at {}; {}", domains.join(", "), hops.join(", "), count(side.keys.len(), "key"))
}

/// It asks the KMS nothing, and goes by what the gateway has kept of its answers.
fn describe_kms(config: &Config, kms: &KmsSettings) -> String {
    let kept = kms.kept(config);
    let end = kms.grants.run_out(kept.as_ref().unwrap_or(&Grants::default()), Timestamp::now().as_second());
    let mut parts = vec![kms.identity.clone(), count(kms.users.len(), "listed user")];
    parts.push(end.map_or("no key for the current key period".into(), |end| format!("keys until {end}")));
    parts.extend(kms.server.as_ref().map(|server| format!("renewed from {}", server.authority)));
    parts.extend(kept.err());
    parts.join("; ")
}

//! A report as text.

use std::collections::BTreeMap;

use crate::report::{Change, Fate, Finding, Level, Outcome, Partner, Report};
use crate::scene::Scene;

impl Report {
    pub fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for partner in &self.partners {
            lines.push(format!("partner {}", partner.name));
            match &self.changes {
                Some(changes) => lines.extend(changed(&partner.name, changes)),
                None => lines.extend(table(partner.trials.iter().map(|it| (verdict(Some(&it.outcome)), &it.scene)))),
            }
            lines.extend(partner.left_out.iter().map(|what| format!("  left out: {what}")));
            lines.extend([summary(partner), String::new()]);
        }
        let mut gone: Vec<_> =
            self.changes.iter().flatten().filter(|it| it.after.is_none()).map(|it| &it.partner).collect();
        gone.dedup();
        for name in gone {
            lines.push(format!("partner {name}"));
            lines.extend(changed(name, self.changes.as_deref().unwrap_or_default()).into_iter().chain([String::new()]));
        }
        if !self.planted.is_empty() {
            lines.push(format!("planted in all that our servers sent: {}", self.planted.join(", ")));
        }
        lines.extend(self.findings.iter().flat_map(finding));
        if self.ok {
            lines.push(format!("ok: no faults, warnings: {}", self.findings.len()));
        }
        lines
    }
}

fn summary(partner: &Partner) -> String {
    let count = |fate| partner.trials.iter().filter(|trial| trial.outcome.result == fate).count();
    let [crossed, refused, failed] = [Fate::Crossed, Fate::Refused, Fate::Failed].map(count);
    let (media, searched) = (partner.trials.iter().filter(|trial| trial.outcome.media).count(), partner.searched);
    format!(
        "  {crossed} crossed ({media} with speech), {refused} refused, {failed} failed; {searched} messages searched"
    )
}

fn changed(partner: &str, changes: &[Change]) -> Vec<String> {
    let heading = |change: &Change| {
        let [before, after] = [&change.before, &change.after].map(Option::as_ref);
        let mut heading = format!("now {}; was {}", verdict(after), verdict(before));
        if let Some((old, new)) = before.zip(after).filter(|(old, new)| old.result == new.result) {
            let arrival = |it: &Outcome| {
                let class = it.resource_priority.as_deref().unwrap_or("no Resource-Priority");
                format!("{class}, {}", if it.media { "media relayed" } else { "media not relayed" })
            };
            heading = format!("now arrives with {}; was {}", arrival(new), arrival(old));
        }
        heading
    };
    let lines = table(changes.iter().filter(|change| change.partner == partner).map(|it| (heading(it), &it.scene)));
    if lines.is_empty() { vec!["  no trial ends differently".into()] } else { lines }
}

fn verdict(outcome: Option<&Outcome>) -> String {
    let Some(outcome) = outcome else { return "no partner".into() };
    let rule = outcome.rule.as_ref().map(|rule| format!("`{}` ({})", rule.name, rule.place));
    match (outcome.result, rule) {
        (Fate::Crossed, rule) => format!("crossed by {}", rule.unwrap_or_else(|| "no rule".into())),
        (Fate::Refused, Some(rule)) => format!("refused by {rule}"),
        (Fate::Refused, None) => "refused, since no rule matches".into(),
        (Fate::Failed, _) => format!("FAILED: {}", outcome.detail),
    }
}

/// The scenes under their headings. Those that differ only in their class share a row.
fn table<'a>(scenes: impl Iterator<Item = (String, &'a Scene)>) -> Vec<String> {
    let mut sections: Vec<(String, BTreeMap<_, Vec<_>>)> = Vec::new();
    for (heading, scene) in scenes {
        let at = sections.iter().position(|(known, _)| *known == heading).unwrap_or(sections.len());
        sections.extend((at == sections.len()).then(|| (heading, BTreeMap::new())));
        let row = (scene.service, scene.what(), scene.direction, scene.who());
        sections[at].1.entry(row).or_default().push(scene.priority);
    }
    let mut lines = Vec::new();
    for (heading, rows) in sections {
        lines.push(format!("  {heading}"));
        for ((service, what, direction, who), mut classes) in rows {
            classes.sort_unstable();
            let classes = match classes.len() > 1 && classes == crate::scene::priorities(service) {
                true => "all priorities".into(),
                false => classes
                    .iter()
                    .map(|class| class.as_str().trim_start_matches("imminent-"))
                    .collect::<Vec<_>>()
                    .join(", "),
            };
            lines.push(format!("    {direction:<3} {what:<17} {classes:<16} {who}"));
        }
    }
    lines
}

fn finding(finding: &Finding) -> Vec<String> {
    let Finding { place, partner, message, remedy, trials, .. } = finding;
    let level = if finding.level == Level::Fault { "fault" } else { "warning" };
    let more = if trials.len() > 1 { format!(", and {} more", trials.len() - 1) } else { String::new() };
    let mut lines = vec![format!("{level}: {place}: with {partner}, {message}")];
    lines.extend(trials.first().map(|scene| format!("  trial: {scene}{more}")));
    lines.push(format!("  change: {remedy}"));
    lines
}

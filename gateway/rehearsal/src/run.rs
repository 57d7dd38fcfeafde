//! A whole rehearsal: one stage for each partner.

use std::collections::{BTreeSet, HashSet};
use std::io;
use std::path::Path;

use crate::compare::changes;
use crate::judge::judge;
use crate::marks::{Leak, Marks};
use crate::plan::{our_users, plan};
use crate::play::{Seen, Stop};
use crate::report::{Citation, FORMAT, Fate, Finding, Level, Outcome, Partner, Report, Trial};
use crate::review::review;
use crate::rules;
use crate::scene::Scene;
use crate::set_up::{Pairing, SetUp};
use crate::stage::{Decision, Stage};

/// What a set-up is compared with.
pub enum Baseline {
    Files(Box<SetUp>),
    Report(Report),
}

/// Each of these has waited in vain. More would only take time.
const MOST_STALLS: usize = 3;

/// Tries up to `most` scenes with each partner, and as many again that only the baseline calls for.
pub fn rehearse(set_up: &SetUp, baseline: Option<Baseline>, most: usize) -> io::Result<Report> {
    // It outlives the runtime, and so every task that writes to it.
    let scratch = tempfile::tempdir().map_err(|error| io::Error::other(format!("no temporary folder: {error}")))?;
    let (folder, runtime) = (scratch.path(), tokio::runtime::Builder::new_current_thread().enable_all().build()?);
    runtime.block_on(async {
        let planned = |set_up: &SetUp, name: &str| -> Vec<Scene> {
            let pairing = set_up.pairings().find(|pairing| pairing.partner.name.as_str() == name);
            pairing.map(|pairing| plan(pairing, most).scenes).unwrap_or_default()
        };
        let before = match baseline {
            None => return perform(set_up, &|_| Vec::new(), most, folder).await,
            Some(Baseline::Files(old)) => perform(&old, &|name| planned(set_up, name), most, folder).await?,
            Some(Baseline::Report(report)) => report,
        };
        let tried = |name: &str| {
            let trials = before.partners.iter().filter(|old| old.name == name).flat_map(|old| &old.trials);
            trials.map(|trial| trial.scene.clone()).collect()
        };
        let mut report = perform(set_up, &tried, most, folder).await?;
        report.changes = Some(changes(&before.partners, &report.partners));
        for partner in &mut report.partners {
            let known: HashSet<_> = tried(&partner.name).into_iter().collect();
            let new = partner.trials.iter().filter(|trial| !known.contains(&trial.scene)).count();
            if new > 0 && !known.is_empty() {
                partner.left_out.push(format!("the comparison of {new} trials, which the earlier report lacks"));
            }
        }
        Ok(report)
    })
}

/// `further` gives the scenes to try with a partner beside those of its plan.
async fn perform(
    set_up: &SetUp,
    further: &dyn Fn(&str) -> Vec<Scene>,
    most: usize,
    folder: &Path,
) -> io::Result<Report> {
    let (marks, mut partners, mut findings) = (Marks::of(set_up), Vec::new(), Vec::new());
    for pairing in set_up.pairings() {
        let (name, plan) = (pairing.partner.name.as_str(), plan(pairing, most));
        let mut seen: HashSet<_> = plan.scenes.iter().cloned().collect();
        let further = further(name).into_iter().filter(|scene| seen.insert(scene.clone())).take(most);
        let scenes: Vec<_> = plan.scenes.iter().cloned().chain(further).collect();
        let stage = Stage::build(pairing, &marks, &our_users(pairing, &scenes), folder)?;
        let (trials, mut leaks) = try_all(&stage, &scenes).await?;
        let transcript = stage.theirs.transcript();
        stage.strike().await;
        leaks.extend(transcript.received().flat_map(|entry| marks.in_message(&pairing.config.hidden, entry)));

        let mut left_out = plan.left_out.clone();
        if trials.len() < scenes.len() {
            left_out.push(format!("{} trials, since {MOST_STALLS} had got no answer", scenes.len() - trials.len()));
        }
        if marks.left_out > 0 {
            left_out.push(format!("{} further inside names and networks were not planted", marks.left_out));
        }
        let found = judge(pairing, &plan, &trials, &leaks).into_iter().chain(review(pairing, &mut left_out));
        findings.extend(found.map(|finding| Finding { partner: name.into(), ..finding }));
        partners.push(Partner { name: name.into(), trials, searched: transcript.received().count(), left_out });
    }
    findings.sort_by_key(|finding| finding.level);
    let ok = findings.iter().all(|finding| finding.level != Level::Fault);
    Ok(Report { format: FORMAT, ok, planted: marks.planted().to_vec(), partners, findings, changes: None })
}

/// One at a time, so that each line of the audit file belongs to the scene that has just ended.
async fn try_all(stage: &Stage<'_>, scenes: &[Scene]) -> io::Result<(Vec<Trial>, BTreeSet<Leak>)> {
    let (mut trials, mut leaks, mut stalls) = (Vec::new(), Vec::new(), 0);
    for scene in scenes {
        let began = std::time::Instant::now();
        let played = match &scene.url {
            Some(url) => stage.fetch(scene.direction, url, &mut leaks).await,
            None => stage.play(scene).await,
        };
        stalls += usize::from(played.is_err() && began.elapsed() >= crate::actor::PATIENCE);
        trials.push(Trial { scene: scene.clone(), outcome: outcome(stage.pairing, played, stage.decision()?) });
        if stalls == MOST_STALLS {
            break;
        }
    }
    Ok((trials, leaks.into_iter().collect()))
}

fn outcome(pairing: Pairing<'_>, played: Result<Seen, Stop>, decision: Decision) -> Outcome {
    let rule = rules::named(pairing.policy, &decision.rule);
    let rule = rule.map(|rule| Citation { name: rule.name.into(), place: rule.node.place.clone() });
    let (result, seen, reason, detail) = match played {
        Ok(seen) => (Fate::Crossed, seen, "", String::new()),
        Err(_) if decision.reason == "policy" => (Fate::Refused, Seen::default(), "", String::new()),
        Err(stop) => {
            let (reason, detail) = match stop {
                Stop::Unreadable(why) => ("unreadable", format!("the receiver cannot read it: {why}")),
                _ if !decision.reason.is_empty() => (decision.reason.as_str(), decision.detail),
                Stop::Refused(status) => ("incomplete", format!("it got {status}")),
                Stop::Silent(why) => ("media", why),
                Stop::Failed(why) => ("incomplete", why),
            };
            (Fate::Failed, Seen::default(), reason, detail)
        }
    };
    let Seen { has_talked: media, resource_priority } = seen;
    Outcome { result, rule, reason: reason.into(), detail, media, resource_priority }
}

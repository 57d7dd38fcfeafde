//! The scenes that a partner's policy calls for.

use std::collections::HashSet;

use jiff::Timestamp;
use mcptt_config::Face;
use mcptt_policy::{Direction, Facts, Kind, Mismatch, Priority, Service, Services};

use crate::cast::{KINDS, STAR, Sample};
use crate::rules::{self, Rule, rules};
use crate::scene::{Form, Scene, priorities};
use crate::set_up::Pairing;

pub(crate) struct Plan<'a> {
    /// Each once, in the order of the rules.
    pub(crate) scenes: Vec<Scene>,
    pub(crate) tests: Vec<Test<'a>>,
    /// What is not tried, and why.
    pub(crate) left_out: Vec<String>,
}

/// The scenes that were made for one rule.
pub(crate) struct Test<'a> {
    pub(crate) rule: Rule<'a>,
    pub(crate) scenes: Vec<Scene>,
    /// The first so many are tried.
    pub(crate) tried: usize,
}

/// The scenes that have found room.
struct Room {
    taken: HashSet<Scene>,
    most: usize,
}

/// A `deny` rule is tried against so many `allow` rules, from each end of the file.
const RIVALS: usize = 4;
/// And against so many scenes of each, which covers every service.
const BASES: usize = 100;

pub(crate) fn plan(pairing: Pairing<'_>, most: usize) -> Plan<'_> {
    let mut left_out = Vec::new();
    let nobody = Facts::described(Services::ALL, Priority::Normal, [], false);
    let timing = |direction| {
        let explained = pairing.partner.policy.explain(&nobody, direction, Timestamp::now());
        let outcomes = explained.trials.into_iter().flat_map(|trial| trial.rules);
        outcomes.filter(|it| matches!(it.mismatch, Some(Mismatch::NotYet | Mismatch::Ended))).map(|it| it.rule)
    };
    let asleep: HashSet<_> = Direction::ALL.iter().copied().flat_map(timing).collect();
    let (asleep, awake): (Vec<_>, Vec<_>) =
        rules(pairing.policy, "rule").partition(|rule| asleep.contains(&*rule.name));
    left_out.extend(asleep.iter().map(|rule| format!("`{}` ({}) is not in force today", rule.name, rule.node.place)));
    let (allowing, denying): (Vec<_>, Vec<_>) = awake.into_iter().partition(Rule::allows);
    let other = allowing.iter().filter(|rule| rule.names(Service::Other));
    left_out.extend(other.map(|rule| format!("the service `other` of `{}` has no request to try", rule.name)));

    let mut tests: Vec<_> = allowing.into_iter().map(|rule| Test::new(allowed(pairing, &rule), rule)).collect();
    let rivals = if tests.len() > 2 * RIVALS { tests.len() - RIVALS } else { RIVALS };
    let rivals: Vec<_> = tests.iter().take(RIVALS).chain(tests.iter().skip(rivals)).collect();
    let denials: Vec<_> = denying.into_iter().map(|rule| Test::new(denied(pairing, &rule, &rivals), rule)).collect();
    tests.extend(denials);
    for rule in rules(pairing.policy, "http_rule") {
        let methods = rule.node.list("methods");
        let gets = methods.iter().filter(|method| method.text.eq_ignore_ascii_case("GET")).count();
        if pairing.config.http.is_none() {
            left_out.push(format!("`{}` ({}), since there is no [http]", rule.name, rule.node.place));
        } else if methods.is_empty() || gets > 0 {
            tests.push(Test::new(fetches(pairing, &rule), rule.clone()));
        }
        if pairing.config.http.is_some() && (methods.is_empty() || gets < methods.len()) {
            left_out.push(format!("the methods of `{}` ({}) other than GET", rule.name, rule.node.place));
        }
    }
    tests.sort_by_key(|test| test.rule.node.place.line);

    let mut room = Room { taken: HashSet::new(), most };
    let mut others = strangers(pairing);
    others.retain(|scene| room.take(scene));
    // A round gives each rule one more scene, so that a long file is tried widely before it is tried deeply.
    for round in 0..tests.iter().map(|test| test.scenes.len()).max().unwrap_or(0) {
        for test in tests.iter_mut().filter(|test| test.tried == round) {
            test.tried += usize::from(test.scenes.get(round).is_some_and(|scene| room.take(scene)));
        }
    }
    let routes = routes(pairing, &tests);
    let unrouted = routes.len();
    let routes: Vec<_> = routes.into_iter().filter(|scene| room.take(scene)).collect();
    let cut = tests.iter().map(|test| test.scenes.len() - test.tried).sum::<usize>() + unrouted - routes.len();
    if cut > 0 {
        let untried = tests.iter().filter(|test| test.tried == 0 && !test.scenes.is_empty());
        let first = untried.clone().next().map(|test| format!(", from {} on", test.rule.node.place));
        left_out.push(format!(
            "{cut} requests with their emergencies, for which --trials {most} has no room; rules not tried at all: {}{}",
            untried.count(),
            first.unwrap_or_default()
        ));
    }
    let chosen = tests.iter().flat_map(Test::tried).chain(&routes).chain(&others);
    let scenes = chosen.flat_map(family).filter(|scene| room.taken.remove(scene)).collect();
    Plan { scenes, tests, left_out }
}

impl<'a> Test<'a> {
    fn new(mut scenes: Vec<Scene>, rule: Rule<'a>) -> Self {
        let mut seen = HashSet::new();
        scenes.retain(|scene| seen.insert(scene.clone()));
        Self { rule, scenes, tried: 0 }
    }

    pub(crate) fn tried(&self) -> &[Scene] {
        &self.scenes[..self.tried]
    }
}

impl Room {
    /// A call comes with its emergencies or not at all.
    fn take(&mut self, scene: &Scene) -> bool {
        let new: Vec<_> = family(scene).filter(|scene| !self.taken.contains(scene)).collect();
        let fits = self.taken.len() + new.len() <= self.most;
        self.taken.extend(new.into_iter().filter(|_| fits));
        fits
    }
}

fn family(scene: &Scene) -> impl Iterator<Item = Scene> + use<> {
    std::iter::once(scene.clone()).chain(scene.emergencies())
}

/// Each service both ways and in each form, and then each further pattern once.
fn allowed(pairing: Pairing<'_>, rule: &Rule<'_>) -> Vec<Scene> {
    let (samples, mut scenes) = (pairing.samples_of(rule), Vec::new());
    let is_listed = |scene: &Scene, kind| {
        let mut named = scene.identities().filter(|(own, _)| *own == kind).peekable();
        named.peek().is_some() && named.all(|(_, uri)| samples.iter().any(|it| it.kind == kind && it.uri == uri))
    };
    let fits = |scene: &Scene| KINDS.into_iter().all(|kind| rule.patterns(kind).is_empty() || is_listed(scene, kind));
    // Such a rule is about a third system, as in a file that several partners share.
    if KINDS.into_iter().any(|kind| !rule.patterns(kind).is_empty() && samples.iter().all(|it| it.kind != kind)) {
        return scenes;
    }
    for service in Service::ALL.iter().copied().filter(|service| rule.has_service(*service)) {
        let mut classes: Vec<_> = priorities(service).iter().copied().filter(|it| rule.has_priority(*it)).collect();
        if classes.first() == Some(&Priority::Normal) {
            classes.truncate(1);
        }
        let mut all = Vec::new();
        for direction in rule.directions() {
            for form in Form::of(service) {
                let scene = pairing.cast(direction, service, *form, &samples);
                all.extend(classes.iter().map(|&priority| Scene { priority, ..scene.clone() }));
            }
        }
        match all.iter().any(fits) {
            true => scenes.extend(all.into_iter().filter(fits)),
            // It will be refused, and the policy will say why.
            false => scenes.extend(all.into_iter().take(usize::from(rule.names(service)))),
        }
    }
    let recast = |sample| scenes.iter().filter(|scene| fits(scene)).find_map(|scene| pairing.recast(scene, sample));
    let further: Vec<_> = samples.iter().filter_map(recast).collect();
    scenes.extend(further);
    scenes
}

/// What `allow` rules let through, each way, with somebody whom this rule denies.
fn denied(pairing: Pairing<'_>, rule: &Rule<'_>, rivals: &[&Test<'_>]) -> Vec<Scene> {
    let samples = pairing.samples_of(rule);
    // Each of the rule's lists must match.
    let with = |scene: &Scene, sample: &Sample| {
        let mut others = KINDS.into_iter().filter(|kind| *kind != sample.kind && !rule.patterns(*kind).is_empty());
        others.try_fold(pairing.recast(scene, sample)?, |scene, kind| {
            samples.iter().filter(|it| it.kind == kind).find_map(|sample| pairing.recast(&scene, sample))
        })
    };
    let mut scenes = Vec::new();
    for (rival, direction) in rivals.iter().flat_map(|rival| rule.directions().into_iter().map(move |it| (rival, it))) {
        let bases = rival.scenes.iter().take(BASES).flat_map(family).filter(|scene| {
            scene.direction == direction && rule.has_service(scene.service) && rule.has_priority(scene.priority)
        });
        let bases: Vec<_> = bases.collect();
        scenes.extend(samples.iter().filter_map(|sample| bases.iter().find_map(|scene| with(scene, sample))));
    }
    // The rule may stop an emergency and leave the normal call alone.
    scenes.into_iter().flat_map(|scene| [scene.normal(), scene]).collect()
}

/// Calls that the policy does not name, to show what becomes of everybody else.
fn strangers(pairing: Pairing<'_>) -> Vec<Scene> {
    let calls = [(Service::GroupCall, Form::Group), (Service::PrivateCall, Form::User)];
    let each_way = |(service, form)| [Direction::Out, Direction::In].map(|way| pairing.cast(way, service, form, &[]));
    let is_refused = |scene: &Scene| {
        let asked = rules::asked(&pairing.partner.policy, &scene.facts(), scene.direction);
        asked.iter().find(|it| it.mismatch.is_none()).is_none_or(|it| !it.allows)
    };
    calls.into_iter().flat_map(each_way).filter(is_refused).collect()
}

/// A request by each name that our servers may give the partner.
fn routes(pairing: Pairing<'_>, tests: &[Test<'_>]) -> Vec<Scene> {
    let allowed = tests.iter().filter(|test| test.rule.allows()).flat_map(Test::tried);
    let is_routable = |scene: &&Scene| scene.direction == Direction::Out && scene.url.is_none();
    let Some(scene) = allowed.filter(is_routable).find(|scene| scene.service != Service::ConferenceEvents) else {
        return Vec::new();
    };
    let stand_ins = pairing.entry.list("psi").iter().map(|entry| &entry.key);
    let uris = std::iter::once(&pairing.config.uri).chain(stand_ins);
    uris.map(|uri| Scene { via: Some(uri.clone()), ..scene.clone() }).collect()
}

/// A document for each path and each server that could hold it.
fn fetches(pairing: Pairing<'_>, rule: &Rule<'_>) -> Vec<Scene> {
    let mut paths: Vec<_> = rule.node.list("paths").iter().map(|path| path.text.as_str()).collect();
    paths.extend(paths.is_empty().then_some("*"));
    let mut scenes = Vec::new();
    for (path, direction) in paths.iter().flat_map(|path| rule.directions().into_iter().map(move |it| (path, it))) {
        let domain = pairing.domain(if direction == Direction::In { Face::Local } else { Face::Border });
        let services = pairing.set_up.main.get("http").map_or(&[][..], |http| http.list("service"));
        let mut hosts: Vec<_> =
            services.iter().filter(|_| direction == Direction::In).map(|it| it.text_of("public").to_owned()).collect();
        hosts.extend(hosts.is_empty().then(|| format!("gms.{domain}")));
        let is_open_uri = path.ends_with('*') && path.contains("sip:") && !path.contains('@');
        let host_of_uri = if is_open_uri { format!("@{domain}") } else { String::new() };
        let path = path.trim_start_matches('/').replace('*', STAR);
        let url = |host| Some(format!("http://{host}/{path}{host_of_uri}"));
        scenes.extend(
            hosts.into_iter().map(|host| Scene { url: url(host), ..Scene::new(direction, Service::Documents) }),
        );
    }
    scenes
}

/// Our users in these scenes.
pub(crate) fn our_users<'s>(pairing: Pairing<'_>, scenes: &'s [Scene]) -> Vec<&'s str> {
    let users = scenes.iter().flat_map(Scene::identities).filter(|(kind, _)| *kind == Kind::User);
    let is_ours =
        |uri: &&str| mcptt_policy::Identity::new(uri).host().and_then(|it| pairing.home_of(it)) == Some(Face::Local);
    users.map(|(_, uri)| uri).filter(is_ours).collect::<HashSet<_>>().into_iter().collect()
}

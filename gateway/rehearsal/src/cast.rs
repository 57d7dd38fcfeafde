//! Users, groups and aliases that fit a rule's patterns.

use mcptt_config::{Face, SideId};
use mcptt_policy::{Direction, Identity, Kind, Service};

use crate::rules::Rule;
use crate::scene::{Form, Scene};
use crate::set_up::Pairing;

/// What a `*` becomes. No rule is likely to name it.
pub(crate) const STAR: &str = "x1";

pub(crate) const KINDS: [Kind; 3] = [Kind::User, Kind::Group, Kind::Alias];

/// An identity that one of a rule's patterns matches.
#[derive(Clone)]
pub(crate) struct Sample {
    pub(crate) kind: Kind,
    /// Ours is [`Face::Local`].
    pub(crate) home: Face,
    pub(crate) uri: String,
}

pub(crate) fn sender(direction: Direction) -> Face {
    if direction == Direction::Out { Face::Local } else { Face::Border }
}

impl Pairing<'_> {
    /// `None` for a third system's host.
    pub(crate) fn home_of(&self, host: &str) -> Option<Face> {
        match self.config.owner_of(host) {
            Some(side) if side.id == SideId::Local => Some(Face::Local),
            _ => self.config.may_speak_for(self.partner, host).then_some(Face::Border),
        }
    }

    pub(crate) fn domain(&self, home: Face) -> &str {
        if home == Face::Local { &self.config.local } else { &self.partner.side }.domains[0].as_str()
    }

    /// One for each of the two systems in which the pattern matches somebody.
    pub(crate) fn samples(&self, kind: Kind, pattern: &str) -> Vec<Sample> {
        let (user, host) = match pattern.trim().split_once(':') {
            Some((scheme, _)) if scheme.eq_ignore_ascii_case("tel") => return Vec::new(),
            Some((_, rest)) => rest.split_once('@').unwrap_or(("*", "*")),
            None => ("*", "*"),
        };
        let user = if user == "*" { format!("{kind}-{STAR}") } else { user.replace('*', STAR) };
        let host = host.trim_end_matches('.').to_ascii_lowercase();
        let domains = self.config.local.domains.iter().chain(&self.partner.side.domains).map(|domain| domain.as_str());
        let mut hosts: Vec<_> = domains.filter(|domain| matches(&host, domain)).map(str::to_owned).collect();
        hosts.push(host.replace('*', STAR));
        let at = |home| hosts.iter().find(|host| self.home_of(host) == Some(home));
        let sample = |home| Some(Sample { kind, home, uri: format!("sip:{user}@{}", at(home)?) });
        Face::BOTH.into_iter().filter_map(sample).collect()
    }

    pub(crate) fn samples_of(&self, rule: &Rule<'_>) -> Vec<Sample> {
        let of = |kind| rule.patterns(kind).iter().flat_map(move |pattern| self.samples(kind, &pattern.text));
        KINDS.into_iter().flat_map(of).collect()
    }

    /// A scene with the first sample that fits each role, and with anybody in the others.
    pub(crate) fn cast(&self, direction: Direction, service: Service, form: Form, samples: &[Sample]) -> Scene {
        let (near, far) = (sender(direction), sender(direction).other());
        let listed = |kind, home| samples.iter().find(|it| it.kind == kind && it.home == home).map(|it| it.uri.clone());
        let role = |kind, home| listed(kind, home).or_else(|| Some(format!("sip:{kind}-{STAR}@{}", self.domain(home))));
        let mut scene = Scene::new(direction, service);
        (scene.from, scene.alias) = (role(Kind::User, near), listed(Kind::Alias, near));
        match form {
            Form::Group => scene.group = role(Kind::Group, far),
            Form::User => scene.to = role(Kind::User, far),
            Form::Alias => scene.alias = role(Kind::Alias, far),
            Form::Member => {
                (scene.to, scene.group) = (role(Kind::User, far), role(Kind::Group, near));
                // A group invites its members to a call that anybody began.
                scene.from = listed(Kind::User, near).or(listed(Kind::User, far)).or(scene.from);
            }
        }
        scene
    }

    /// The scene with this sample in the role of its kind and its system, if there is one.
    pub(crate) fn recast(&self, scene: &Scene, sample: &Sample) -> Option<Scene> {
        let mut scene = scene.clone();
        let roles = match sample.kind {
            Kind::Group => vec![&mut scene.group],
            Kind::Alias if sample.home == sender(scene.direction) && scene.alias.is_none() => {
                return Some(Scene { alias: Some(sample.uri.clone()), ..scene });
            }
            Kind::Alias => vec![&mut scene.alias],
            _ => vec![&mut scene.to, &mut scene.from],
        };
        let is_at_home =
            |uri: &&mut String| Identity::new(uri).host().and_then(|it| self.home_of(it)) == Some(sample.home);
        roles.into_iter().flatten().find(is_at_home)?.clone_from(&sample.uri);
        Some(scene)
    }
}

/// Whether a host with stars matches a domain.
fn matches(pattern: &str, domain: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == domain };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = domain.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    between.and_then(|text| middle.split('*').try_fold(text, |text, piece| Some(text.split_once(piece)?.1))).is_some()
}

//! A SIP scene through the gateway, to its end.

use mcptt_config::{Face, Key, Owner, Psi, Purpose, Seal};
use mcptt_policy::{Direction, Function, Identity, Sealed, Service};
use mcptt_sim::body::Media;
use mcptt_sim::floor::{Field, FieldId, Kind, Message};
use mcptt_sim::mcptt::contact;
use mcptt_sim::{Draft, Error, Incoming, MediaEnd, Outgoing, Session};
use mcptt_sip::header::{CONTACT, EVENT, EXPIRES};
use mcptt_sip::{Method, Request, Status};

use crate::actor::{PATIENCE, Role};
use crate::cast::sender;
use crate::messages::{self, class};
use crate::scene::Scene;
use crate::set_up::Pairing;
use crate::stage::Stage;

/// What the two ends have seen of a scene that crossed.
#[derive(Default)]
pub(crate) struct Seen {
    pub(crate) has_talked: bool,
    pub(crate) resource_priority: Option<String>,
}

/// Why a scene did not come to its end.
pub(crate) enum Stop {
    /// The request has not reached the other system, and this is its answer.
    Refused(u16),
    /// It has, and the other system cannot verify or decrypt it.
    Unreadable(String),
    Silent(String),
    Failed(String),
}

/// One end of a scene.
struct End<'a> {
    role: Role,
    /// What it gives away.
    hosts: &'a [String],
    is_focus: bool,
    media: Option<MediaEnd>,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        match error {
            Error::Body(why) => Self::Unreadable(why.to_string()),
            other => Self::Failed(other.to_string()),
        }
    }
}

impl Pairing<'_> {
    /// The first of our functions that takes this scene's request.
    pub(crate) fn psi_for(&self, scene: &Scene) -> Option<&Psi> {
        let serves = |psi: &&Psi| psi.services.is_none_or(|services| services.contains(scene.service));
        self.config.psis.iter().filter(|psi| psi.function == scene.function()).find(serves)
    }

    /// Whether `kdf` has the partner's name for `ours` and ours for `theirs`. The partner will not do the same.
    pub(crate) fn is_swapped(&self, key: &Key) -> bool {
        let home = |name: &Option<Box<str>>| match name.as_deref()? {
            name if name == self.config.uri => Some(Face::Local),
            name if name == self.partner.uri => Some(Face::Border),
            name => self.home_of(Identity::new(name).host()?),
        };
        (home(&key.recipe.ours), home(&key.recipe.theirs)) == (Some(Face::Border), Some(Face::Local))
    }
}

impl Stage<'_> {
    pub(crate) async fn play(&self, scene: &Scene) -> Result<Seen, Stop> {
        let content = messages::content(scene, self.hosts(sender(scene.direction)));
        let (method, has_media) = (content.method, content.method == Method::INVITE && self.config.media.is_some());
        let near = self.end(scene, sender(scene.direction), has_media)?;
        let far = self.end(scene, sender(scene.direction).other(), has_media)?;
        let mut request = self.request(scene, &near, method).parts(content.parts);
        if let Some(event) = content.event {
            request = request.header(EVENT, event).header(EXPIRES, 3600);
        }
        let mut outgoing = near.role.endpoint.send(request)?;
        let incoming = arrival(&mut outgoing, &far, method).await?;
        let resource_priority = incoming.request.headers.get("Resource-Priority").map(str::to_owned);
        match method {
            Method::INVITE => {
                let (mut caller, mut callee) = self.answer(outgoing, incoming, &near, &far).await?;
                let (focus, member) = if near.is_focus { (&near, &far) } else { (&far, &near) };
                let ends = focus.media.as_ref().zip(member.media.as_ref());
                let talked = match ends {
                    Some((focus, member)) => talk(scene, focus, member).await,
                    None => Ok(()),
                };
                let mut bye = caller.send(Method::BYE, Vec::new())?;
                callee.expect(Method::BYE).await?.ok()?;
                bye.success().await?;
                talked.map_err(|error| Stop::Silent(error.to_string()))?;
                return Ok(Seen { has_talked: ends.is_some(), resource_priority });
            }
            Method::SUBSCRIBE => notify(scene, outgoing, incoming, &far).await?,
            _ => {
                incoming.ok()?;
                outgoing.success().await?;
            }
        }
        Ok(Seen { has_talked: false, resource_priority })
    }

    fn hosts(&self, face: Face) -> &[String] {
        if face == Face::Local { &self.marks.hosts } else { &[] }
    }

    fn end(&self, scene: &Scene, face: Face, has_media: bool) -> Result<End<'_>, Error> {
        let is_sender = face == sender(scene.direction);
        let role = match face {
            Face::Local => self.ours.role(if is_sender { &scene.from } else { &scene.to }.as_deref(), |_| false),
            Face::Border => self.theirs.role(None, |key| self.pairing.is_swapped(key)),
        };
        let media = has_media.then(|| MediaEnd::bind(self.address, role.floor_key.clone())).transpose()?;
        let is_focus = is_sender == (scene.function() == Function::Participating);
        Ok(End { role, hosts: self.hosts(face), is_focus, media: media.map(|end| end.with_patience(PATIENCE)) })
    }

    fn request(&self, scene: &Scene, near: &End<'_>, method: Method) -> Draft<Request> {
        let Pairing { config, partner, .. } = self.pairing;
        let (from, to) = match scene.direction {
            Direction::In => {
                (partner.uri.clone(), self.pairing.psi_for(scene).map_or(&config.uri, |psi| &psi.public).clone())
            }
            Direction::Out => {
                let own = config.psis.iter().find(|psi| psi.function != scene.function());
                let from = own.map_or_else(|| format!("sip:server@{}", near.hosts[0]), |psi| psi.inside.clone());
                (from, format!("sip:{}@{}", scene.function(), self.pairing.domain(Face::Border)))
            }
        };
        let to = scene.via.clone().or_else(|| self.session(scene)).unwrap_or(to);
        let mut request = near.role.endpoint.mcptt_request(method, &from, &to);
        if method.refreshes_target() {
            request = request.header(CONTACT, near.contact());
        }
        if method == Method::INVITE {
            request = request.header("Resource-Priority", class(scene.priority).resource_priority());
            request = request.part(self.description(near));
        }
        let passed = partner.pass_headers.iter().map(String::as_str).chain(["Alert-Info"]);
        let passed: Vec<_> =
            passed.filter(|name| !near.hosts.is_empty() && request.message.headers.get(name).is_none()).collect();
        passed.into_iter().fold(request, |request, name| request.header(name, messages::links(near.hosts)))
    }

    /// The address that the receiver would have handed out for a call of the group.
    fn session(&self, scene: &Scene) -> Option<String> {
        let group = scene.group.as_deref().filter(|_| scene.service == Service::ConferenceEvents)?;
        let (owner, host) = match scene.direction {
            Direction::In => (Owner::Local, self.marks.hosts[0].as_str()),
            Direction::Out => (Owner::Partner, self.pairing.domain(Face::Border)),
        };
        let purpose =
            Purpose::Session(Sealed { services: Service::GroupCall.into(), group: Some(Identity::new(group)) });
        let seal = Seal {
            partner: self.pairing.partner.name.clone(),
            owner,
            purpose,
            original: format!("sip:session@{host}"),
        };
        Some(format!("sip:{}@{};gr", self.config.seals.seal(&seal), self.config.host))
    }

    /// With no relay nothing is sent to the address in an SDP, so our servers can name their real one.
    fn description(&self, end: &End<'_>) -> mcptt_sip::mime::Entity {
        let real = self.marks.media.filter(|_| !end.hosts.is_empty() && !self.config.show_media_addresses);
        let unanchored = || Media { address: real.unwrap_or(self.address), ..Media::default() };
        messages::description(end.media.as_ref().map_or_else(unanchored, MediaEnd::media), end.hosts)
    }

    async fn answer(
        &self,
        mut outgoing: Outgoing,
        mut incoming: Incoming,
        near: &End<'_>,
        far: &End<'_>,
    ) -> Result<(Session, Session), Error> {
        let mut answer = incoming.response(Status::OK).header(CONTACT, far.contact()).part(self.description(far));
        if let Some(host) = far.hosts.first() {
            answer =
                answer.header("Alert-Info", messages::links(far.hosts)).header("Warning", format!("399 {host} \"ok\""));
        }
        let callee = incoming.establish(answer)?;
        let (caller, reply) = outgoing.established().await?;
        incoming.acknowledged().await?;
        for (end, description) in [(near, reply.opened.sdp()), (far, incoming.opened.sdp())] {
            end.media.iter().zip(description).for_each(|(media, description)| media.connect(&description));
        }
        Ok((caller, callee))
    }
}

impl End<'_> {
    fn contact(&self) -> String {
        contact(&format!("sip:session@{}", self.role.endpoint.settings().host), self.is_focus)
    }
}

/// The request as the other system gets it, unless the gateway answers first.
async fn arrival(outgoing: &mut Outgoing, far: &End<'_>, method: Method) -> Result<Incoming, Stop> {
    loop {
        tokio::select! {
            biased;
            incoming = far.role.endpoint.next_request() => match incoming {
                Ok(incoming) if incoming.request.method == method => return Ok(incoming),
                // The gateway is ending what an earlier scene left.
                Ok(stale) => stale.ok()?,
                Err(error) => {
                    outgoing.final_response().await.ok();
                    return Err(error.into());
                }
            },
            reply = outgoing.final_response() => return Err(Stop::Refused(reply?.status().code())),
        }
    }
}

/// Accepts a subscription, and ends it with its one NOTIFY.
async fn notify(scene: &Scene, mut outgoing: Outgoing, incoming: Incoming, far: &End<'_>) -> Result<(), Error> {
    let mut notifier = incoming.establish(incoming.response(Status::OK).header(CONTACT, far.contact()))?;
    let (mut subscriber, _) = outgoing.established().await?;
    let event = incoming.request.headers.get(EVENT).unwrap_or_default();
    let mut news = notifier.request(Method::NOTIFY).header(EVENT, event).header("Subscription-State", "terminated");
    if let (Service::ConferenceEvents, Some(group), Some(user)) = (scene.service, &scene.group, &scene.from) {
        news = news.part(messages::roster(group, user, far.hosts));
    }
    let mut sent = notifier.send_draft(news)?;
    subscriber.expect(Method::NOTIFY).await?.ok()?;
    sent.success().await.map(drop)
}

/// Each end gets the floor and is heard.
async fn talk(scene: &Scene, focus: &MediaEnd, member: &MediaEnd) -> Result<(), Error> {
    let caller = scene.from.as_deref().unwrap_or_default();
    let pass = async |from: &MediaEnd, to: &MediaEnd, message: Message| {
        from.send_floor(std::slice::from_ref(&message))?;
        to.expect_floor(message.kind).await.map(drop)
    };
    let speak = async |from: &MediaEnd, to: &MediaEnd| {
        let packet = from.send_speech()?;
        if to.next_speech().await?.octets == packet { Ok(()) } else { Err(Error::Usage("the speech was altered")) }
    };
    let user = Field::text(FieldId::USER, scene.to.as_deref().unwrap_or(caller));
    pass(member, focus, Message::new(Kind::REQUEST).with(user)).await?;
    pass(focus, member, Message::new(Kind::GRANTED)).await?;
    speak(member, focus).await?;
    pass(member, focus, Message::new(Kind::RELEASE)).await?;
    let taken = Message::new(Kind::TAKEN).with(Field::text(FieldId::GRANTED_PARTY, caller));
    pass(focus, member, taken.with(Field::ssrc(focus.speech_ssrc()))).await?;
    speak(focus, member).await
}

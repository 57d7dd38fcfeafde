//! Faults, and what becomes of the urgent requests that meet them. Tests judge the outcomes, and the benchmark the times.

use std::time::{Duration, Instant};

use mcptt_sim::body::Media;
use mcptt_sim::floor::{self, Kind};
use mcptt_sim::{MediaEnd, Outgoing, Priority, Session};
use mcptt_sip::header::VIA;
use mcptt_sip::{Method, Status};
use tokio::task::JoinSet;

use super::server::{Server, about_group};
use super::{Agency, Lab, Plan, Quality, Router};
use crate::Signal;

/// Why a request did not cross.
type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// What the firewall does to the connections between the gateways. New ones get through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Connection {
    /// Their next packet is answered with a reset.
    Reset,
    /// Their packets are dropped.
    Forgotten,
    /// Their packets are acknowledged, and go no further.
    Deaf,
}

/// How the fire service's first gateway dies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Death {
    /// The process ends, and the kernel closes its connections.
    Killed,
    /// The process stops, and the kernel goes on acknowledging.
    Wedged,
    /// The machine is gone without a word.
    Vanished,
}

/// What must not be lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgent {
    /// A new emergency call.
    Call,
    /// An emergency alert.
    Alert,
    /// A re-INVITE that makes an emergency of a call that the police began.
    Upgrade,
    /// The 200 to an emergency call that was ringing.
    Answer,
}

/// What became of one of those.
#[derive(Clone, Debug)]
pub struct Crossing {
    /// What it was.
    pub what: Urgent,
    /// Who sent it.
    pub from: Agency,
    /// The time until the asking server had its 2xx, or why it was lost. A call whose ACK does not arrive is lost.
    pub delay: Result<Duration, String>,
    /// How often the far server was asked.
    pub copies: usize,
}

/// What came of [`link_down`].
#[derive(Debug)]
pub struct Outage {
    /// Whether the established call was left alone, had speech again, and could be upgraded and ended.
    pub established: Result<(), String>,
    /// The requests that were sent as the link came back.
    pub first: Vec<Crossing>,
}

const BOTH: [Agency; 2] = [Agency::Police, Agency::Fire];

/// Both sites' servers.
#[derive(Clone)]
struct Servers([Server; 2]);

/// An established call of the police's, by [`Agency`].
struct Established {
    sessions: [Session; 2],
    media: [Media; 2],
}

/// For each site and each kind of request: a working border, the fault, and then that request alone.
pub async fn connection(plan: Plan, fault: Connection) -> Vec<Crossing> {
    let router = Router::new();
    let middlebox = (fault == Connection::Deaf).then(|| router.middlebox());
    if fault == Connection::Reset {
        router.reset_forgotten();
    }
    let lab = Lab::start_behind(router, plan);
    let servers = Servers::start(&lab).await;
    let strike = || middlebox.as_ref().map_or_else(|| lab.router.forget(), super::Middlebox::deafen);
    let mut crossings = Vec::new();
    for from in BOTH {
        for what in [Urgent::Call, Urgent::Alert, Urgent::Upgrade, Urgent::Answer] {
            // Each gateway gets a connection that has just worked. What the last fault left behind may cost these too.
            for from in BOTH {
                crossings.extend(Some(servers.cross(Urgent::Alert, from, || ()).await).filter(|it| it.delay.is_err()));
            }
            crossings.push(servers.cross(what, from, strike).await);
        }
    }
    crossings
}

/// The fire service's only gateway vanishes, and another machine comes up at its address.
pub async fn reboot(plan: Plan) -> Vec<Crossing> {
    // A probe would find the fault while the machine starts, before any request met it.
    let settings = format!("{}\ntimers.hop_probe_seconds = 0", plan.settings);
    let mut lab = Lab::start(Plan { settings, ..plan });
    let servers = Servers::start(&lab).await;
    lab.fire.gateways.remove(0).vanish();
    lab.boot_fire_gateway(0);
    servers.call_and_alert(&[Agency::Police]).await
}

/// The first of the fire service's two gateways dies, and the police call and alert at once.
pub async fn hop_dies(plan: Plan, death: Death) -> Vec<Crossing> {
    let mut lab = Lab::start(Plan { standby: true, ..plan });
    let servers = Servers::start(&lab).await;
    death.strike(&mut lab);
    servers.call_and_alert(&[Agency::Police]).await
}

/// It dies with an emergency call in hand, to which it has answered 100. The time counts from its death.
pub async fn hop_dies_after_100(plan: Plan, death: Death) -> Vec<Crossing> {
    let mut lab = Lab::start(Plan { standby: true, ..plan });
    let servers = Servers::start(&lab).await;
    let (user, mut calling) = servers.call_held_by_first_hop().await.expect("a call before the fault");
    let delay = async {
        death.strike(&mut lab);
        let began = Instant::now();
        calling.success().await?;
        let delay = began.elapsed();
        servers.of(Agency::Fire).wait_for(Method::ACK, &user).await?;
        Ok(delay)
    };
    vec![servers.crossing(Urgent::Call, Agency::Police, &user, delay.await)]
}

/// So many calls and alerts over a poor line, from each site in turn, one every `pause`.
/// It also gives the packets that the line lost, and of how many.
pub async fn poor_line(lab: &Lab, quality: Quality, count: usize, pause: Duration) -> (Vec<Crossing>, (u64, u64)) {
    let servers = Servers::start(lab).await;
    lab.line.set(quality);
    let (mut running, mut clock) = (JoinSet::new(), tokio::time::interval(pause));
    for number in 0..count {
        clock.tick().await;
        let (servers, what) = (servers.clone(), [Urgent::Call, Urgent::Alert][number / 2 % 2]);
        running.spawn(async move { (number, servers.cross(what, BOTH[number % 2], || ()).await) });
    }
    let mut crossings = running.join_all().await;
    crossings.sort_by_key(|(number, _)| *number);
    (crossings.into_iter().map(|(_, crossing)| crossing).collect(), lab.line.lost())
}

/// The line goes down under a call, for `at_least` and until both gateways have noticed.
pub async fn link_down(plan: Plan, at_least: Duration) -> Outage {
    let lab = Lab::start(plan);
    let servers = Servers::start(&lab).await;
    let ends = BOTH.map(|agency| lab.site(agency).media_end());
    let mut call = servers.establish(Some(&ends)).await.expect("a call before the fault");
    converse(&ends).await.expect("speech before the fault");

    let gateways = BOTH.map(|agency| &lab.site(agency).gateways[0].process);
    let both_find_partner = |health: &str, marks: [usize; 2]| {
        for (at, agency) in BOTH.into_iter().enumerate() {
            gateways[at].wait_for(marks[at], &format!("next hop is {health} side={}", agency.partner().name()));
        }
    };
    both_find_partner("up", [0, 0]);
    let (marks, back) = (gateways.map(|gateway| gateway.log().len()), Instant::now() + at_least);
    lab.line.set(Quality::DOWN);
    both_find_partner("down", marks);
    tokio::time::sleep_until(back.into()).await;
    lab.line.set(Quality::default());

    let first = servers.call_and_alert(&BOTH).await;
    let established: Outcome = async {
        converse(&ends).await?;
        for from in BOTH {
            servers.upgrade(&mut call, from, &servers.of(from).new_user()).await?;
        }
        call.sessions[0].send(Method::BYE, vec![])?.success().await?;
        Ok(())
    }
    .await;
    Outage { established: established.map_err(|why| why.to_string()), first }
}

/// An emergency call and an alert from each site, and then a call in which each is granted the floor and speaks.
pub async fn first_calls(lab: &Lab) -> Outcome {
    let servers = Servers::start(lab).await;
    let ends = BOTH.map(|agency| lab.site(agency).media_end());
    let mut call = servers.establish(Some(&ends)).await?;
    for (talker, listener) in [(&ends[0], &ends[1]), (&ends[1], &ends[0])] {
        for (from, to, kind) in [(talker, listener, Kind::REQUEST), (listener, talker, Kind::GRANTED)] {
            from.send_floor(&[floor::Message::new(kind)])?;
            to.expect_floor(kind).await?;
        }
    }
    converse(&ends).await?;
    call.sessions[0].send(Method::BYE, vec![])?.success().await?;
    Ok(())
}

async fn converse([police, fire]: &[MediaEnd; 2]) -> Outcome {
    for (talker, listener) in [(police, fire), (fire, police)] {
        if talker.send_speech()? != listener.next_speech().await?.octets {
            return Err("the speech has changed".into());
        }
    }
    Ok(())
}

impl Death {
    fn strike(self, lab: &mut Lab) {
        match self {
            Self::Killed => lab.fire.gateways[0].process.signal(Signal::KILL),
            Self::Wedged => lab.fire.gateways[0].process.signal(Signal::STOP),
            Self::Vanished => lab.fire.gateways.remove(0).vanish(),
        }
    }
}

impl Servers {
    async fn start(lab: &Lab) -> Self {
        let servers = Self(BOTH.map(|agency| Server::start(lab.site(agency))));
        for crossing in servers.call_and_alert(&BOTH).await {
            assert!(crossing.delay.is_ok(), "before any fault: {crossing:?}");
        }
        servers
    }

    fn of(&self, agency: Agency) -> &Server {
        &self.0[agency as usize]
    }

    async fn call_and_alert(&self, senders: &[Agency]) -> Vec<Crossing> {
        let mut running = JoinSet::new();
        for (&from, what) in senders.iter().flat_map(|from| [(from, Urgent::Call), (from, Urgent::Alert)]) {
            let servers = self.clone();
            running.spawn(async move { servers.cross(what, from, || ()).await });
        }
        running.join_all().await
    }

    /// `strike` is called at the last moment before the urgent message is sent.
    async fn cross(&self, what: Urgent, from: Agency, strike: impl FnOnce()) -> Crossing {
        let asker = if what == Urgent::Answer { from.partner() } else { from };
        let (near, far, user) = (self.of(asker), self.of(asker.partner()), self.of(asker).new_user());
        let invite = || near.endpoint.send(near.invite(&user, Priority::Emergency, &near.media()));
        let start = || {
            strike();
            Instant::now()
        };
        let delay = async {
            let (began, mut calling) = match what {
                Urgent::Alert => {
                    let began = start();
                    near.endpoint.send(near.alert(&user))?.success().await?;
                    let delay = began.elapsed();
                    return Ok(far.wait_for(Method::MESSAGE, &user).await.map(|()| delay)?);
                }
                Urgent::Upgrade => {
                    let mut call = self.establish(None).await?;
                    let began = start();
                    return Ok(self.upgrade(&mut call, from, &user).await? - began);
                }
                Urgent::Call => (start(), invite()?),
                Urgent::Answer => {
                    let (held, mut calling) = (far.hold(&user), invite()?);
                    let ringing = held.await?;
                    ringing.reply(Status::RINGING)?;
                    calling.expect(Status::RINGING).await?;
                    let began = start();
                    far.answer(ringing, &far.media())?;
                    (began, calling)
                }
            };
            let (mut session, _) = calling.established().await?;
            let delay = began.elapsed();
            far.wait_for(Method::ACK, &user).await?;
            session.send(Method::BYE, vec![])?.final_response().await.ok();
            Ok(delay)
        };
        Crossing { from, ..self.crossing(what, asker, &user, delay.await) }
    }

    fn crossing(&self, what: Urgent, from: Agency, user: &str, delay: Outcome<Duration>) -> Crossing {
        let method = if what == Urgent::Alert { Method::MESSAGE } else { Method::INVITE };
        let copies = self.of(from.partner()).count(method, user);
        Crossing { what, from, delay: delay.map_err(|why| format!("{user}: {why}")), copies }
    }

    /// An emergency call of the police's, and its user. On a busy machine, a 100 may be too late for the first tries.
    async fn call_held_by_first_hop(&self) -> Outcome<(String, Outgoing)> {
        // Had the 100 not arrived by then, the police's gateway would have tried the second hop.
        const PAST_FAILOVER: Duration = Duration::from_millis(700);
        let ([police, fire], first_hop) = (&self.0, Agency::Fire.gateway(0).to_string());
        for _ in 0..5 {
            let user = police.new_user();
            let held = fire.hold(&user);
            let calling = police.endpoint.send(police.invite(&user, Priority::Emergency, &police.media()))?;
            let is_by_first = held.await?.request.headers.list(VIA).any(|via| via.contains(&first_hop));
            tokio::time::sleep(PAST_FAILOVER).await;
            if is_by_first && fire.count(Method::INVITE, &user) == 1 {
                return Ok((user, calling));
            }
        }
        Err("the second hop got every call".into())
    }

    /// A normal call from the police, with media if there are ends for it.
    async fn establish(&self, ends: Option<&[MediaEnd; 2]>) -> Outcome<Established> {
        let ([police, fire], user) = (&self.0, self.0[0].new_user());
        let media = ends.map_or([police.media(), fire.media()], |ends| ends.each_ref().map(MediaEnd::media));
        let held = fire.hold(&user);
        let mut calling = police.endpoint.send(police.invite(&user, Priority::Normal, &media[0]))?;
        let invite = held.await?;
        let offer = invite.opened.sdp();
        let callee = fire.answer(invite, &media[1])?;
        let (caller, answer) = calling.established().await?;
        fire.wait_for(Method::ACK, &user).await?;
        for (end, description) in ends.into_iter().flatten().zip([answer.opened.sdp(), offer]) {
            end.connect(&description.ok_or("no SDP")?);
        }
        Ok(Established { sessions: [caller, callee], media })
    }

    /// Gives the time at which the 2xx came.
    async fn upgrade(&self, call: &mut Established, from: Agency, user: &str) -> Outcome<Instant> {
        let info = about_group(user, Agency::Fire).priority(Priority::Emergency);
        let parts = vec![call.media[from as usize].offer(), info.into()];
        call.sessions[from as usize].send(Method::INVITE, parts)?.success().await?;
        let answered = Instant::now();
        self.of(from.partner()).wait_for(Method::ACK, user).await?;
        Ok(answered)
    }
}

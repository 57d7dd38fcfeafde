//! A simulated MCPTT server in the place of a site's SIP core. It answers everything, and notes what came.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use mcptt_sim::body::{Info, Media};
use mcptt_sim::{Draft, Endpoint, Incoming, Priority, Protection, Session, Settings};
use mcptt_sip::{Method, Request, Status, Transport};
use tokio::sync::{oneshot, watch};

use super::{Agency, Site};

/// Longer than a SIP transaction, so that it is the gateway that gives up.
const PATIENCE: Duration = Duration::from_secs(40);

/// Each call, upgrade and alert has a calling user of its own, by which it is known at the far end.
#[derive(Clone)]
pub(super) struct Server {
    agency: Agency,
    pub(super) endpoint: Endpoint,
    arrivals: watch::Sender<Vec<(Method, String)>>,
    desk: Arc<Mutex<Desk>>,
}

#[derive(Default)]
struct Desk {
    wanted: HashMap<String, oneshot::Sender<Incoming>>,
    users: usize,
}

/// What a user's request about a site's group says.
pub(super) fn about_group(user: &str, owner: Agency) -> Info {
    Info::to_group(user, &format!("sip:storm-1@{}.example", owner.name()))
}

impl Server {
    pub(super) fn start(site: &Site) -> Self {
        let (agency, address) = (site.agency, site.agency.core());
        let host = format!("as1.core.{}.example", agency.name());
        let settings = Settings { address, host, patience: PATIENCE, ..Settings::default() };
        site.core.within(|| {
            let endpoint = Endpoint::bind(settings, Protection::symmetric(site.key.0.derive(None)));
            let endpoint = endpoint.expect("the server's sockets");
            endpoint.set_next_hop(Transport::Udp, agency.gateway(0));
            let server = Self { agency, endpoint, arrivals: watch::Sender::default(), desk: Arc::default() };
            tokio::spawn(server.clone().serve());
            server
        })
    }

    pub(super) fn new_user(&self) -> String {
        let mut desk = self.desk();
        desk.users += 1;
        format!("sip:unit-{}@{}.example", desk.users, self.agency.name())
    }

    pub(super) fn invite(&self, user: &str, priority: Priority, media: &Media) -> Draft<Request> {
        let info = about_group(user, self.agency.partner()).with("session-type", "prearranged");
        self.request(Method::INVITE).part(media.offer()).part(info.priority(priority))
    }

    pub(super) fn alert(&self, user: &str) -> Draft<Request> {
        self.request(Method::MESSAGE).part(about_group(user, self.agency.partner()).with("alert-ind", true))
    }

    /// A request to the partner's controlling function.
    fn request(&self, method: Method) -> Draft<Request> {
        let (ours, theirs) = (self.agency.name(), self.agency.partner().name());
        let (from, to) = (format!("sip:pf@as2.core.{ours}.example"), format!("sip:groups@gw.{theirs}.example"));
        self.endpoint.mcptt_request(method, &from, &to)
    }

    /// A description with the server's address. Nothing listens there.
    pub(super) fn media(&self) -> Media {
        Media { address: self.agency.server().ip(), ..Media::default() }
    }

    /// Hands this user's first request to the caller of this function, with only its 100 sent.
    pub(super) fn hold(&self, user: &str) -> impl Future<Output = Result<Incoming, String>> + use<> {
        let (sender, request) = oneshot::channel();
        self.desk().wanted.insert(user.into(), sender);
        async { tokio::time::timeout(PATIENCE, request).await.ok().and_then(Result::ok).ok_or("it never came".into()) }
    }

    /// Sends the 200, and notes the ACK when it comes.
    pub(super) fn answer(&self, mut invite: Incoming, media: &Media) -> mcptt_sim::Result<Session> {
        let session = invite.establish(invite.response(Status::OK).part(media.offer()))?;
        let server = self.clone();
        tokio::spawn(async move {
            if invite.acknowledged().await.is_ok() {
                server.note(Method::ACK, &invite);
            }
        });
        Ok(session)
    }

    /// How many such requests have come.
    pub(super) fn count(&self, method: Method, user: &str) -> usize {
        self.arrivals.borrow().iter().filter(|(got, from)| *got == method && from == user).count()
    }

    pub(super) async fn wait_for(&self, method: Method, user: &str) -> Result<(), String> {
        let (mut arrivals, wanted) = (self.arrivals.subscribe(), (method, user.into()));
        let arrival = tokio::time::timeout(PATIENCE, arrivals.wait_for(|all| all.contains(&wanted))).await;
        arrival.map(drop).map_err(|_| format!("the far server got no {method}"))
    }

    async fn serve(self) {
        loop {
            let Ok(request) = self.endpoint.next_request().await else { continue };
            let method = request.request.method;
            let user = self.note(method, &request);
            let wanted = self.desk().wanted.remove(&user);
            match wanted {
                Some(holder) => drop(holder.send(request)),
                None if method == Method::INVITE => drop(self.answer(request, &self.media())),
                None => drop(request.ok()),
            }
        }
    }

    fn note(&self, method: Method, request: &Incoming) -> String {
        let user = request.opened.info("mcptt-calling-user-id").unwrap_or_default();
        self.arrivals.send_modify(|all| all.push((method, user.clone())));
        user
    }

    fn desk(&self) -> MutexGuard<'_, Desk> {
        self.desk.lock().expect("the server's desk")
    }
}

//! Fetching a document that a SIP message gives by reference (RFC 4483), along the proxy's own ways and no other.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use hyper::header::{ACCEPT_ENCODING, HOST};
use hyper::{Request, Response, StatusCode};
use mcptt_config::{Config, HttpHop, SideId, Url};
use mcptt_policy::normalise_path;
use mcptt_sip::quote;
use tokio::task::LocalSet;

use crate::headers::set;
use crate::identify::ASSERTED_IDENTITY;
use crate::refusal::{Fault, Refusal};
use crate::upstream::{Way, ask_once, is_of_connection};

/// A side's large messages wait behind a fetch, and an emergency may be among them. So a fetch has little time, and a
/// server that has failed is left alone for a while.
#[derive(Default)]
pub struct Fetcher {
    failed: Mutex<HashMap<HttpHop, Instant>>,
}

const PATIENCE: Duration = Duration::from_secs(4);
const PAUSE: Duration = Duration::from_secs(10);
const NO_ANSWER: &str = "its server does not answer";

impl Fetcher {
    /// The document, or why there is none, in words that a partner may see. It waits for the server.
    pub fn fetch(&self, config: &Arc<Config>, sender: &SideId, url: &str) -> Result<Bytes, &'static str> {
        let (way, request) = route(config, sender, url)?;
        self.failed().retain(|_, since| since.elapsed() < PAUSE);
        if self.failed().contains_key(&way.hop) {
            return Err(NO_ANSWER);
        }
        match ask(way, request) {
            Ok(response) if response.status() == StatusCode::OK => Ok(response.into_body()),
            Ok(response) => {
                tracing::warn!(side = %sender, status = response.status().as_u16(), "a reference leads to no document");
                Err("its server has not answered 200")
            }
            Err(refusal) => {
                tracing::warn!(side = %sender, why = %refusal, "cannot fetch a document that is given by reference");
                self.failed().extend(matches!(refusal, Refusal::Timeout(_)).then(|| (way.hop, Instant::now())));
                Err(match refusal {
                    Refusal::Response(Fault::TooLarge) => "the document is larger than body_bytes",
                    _ if is_of_connection(&refusal) => NO_ANSWER,
                    _ => "the document cannot be read",
                })
            }
        }
    }

    fn failed(&self) -> MutexGuard<'_, HashMap<HttpHop, Instant>> {
        self.failed.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Our servers may name a document of one of our services, and a partner one in its own domains.
fn route<'a>(config: &'a Arc<Config>, sender: &SideId, text: &str) -> Result<(Way<'a>, Request<Bytes>), &'static str> {
    let http = config.http.as_deref().ok_or("the gateway has no HTTP proxy")?;
    let (hop, host, root, rest) = match sender.partner().and_then(|name| config.partner(name)) {
        Some(partner) => {
            let url = Url::parse(text).ok_or("it is no HTTP URL")?;
            let host = url.host.to_string();
            config.owner_of(&host).filter(|owner| owner.id == *sender).ok_or("its host is not the sender's")?;
            (partner.http.next_hop.ok_or("the sender has no http_next_hop")?, host, "", url.rest.to_owned())
        }
        None if *sender == SideId::Local => {
            let public = http.public_url(text).unwrap_or_else(|| text.to_owned());
            let (service, rest) = http.split_public(&public).ok_or("it is at no [[http.service]]")?;
            (service.inside, service.inside.address.to_string(), &*service.root, rest.to_owned())
        }
        None => return Err("its sender has been removed"),
    };
    let rest = rest.split('#').next().unwrap_or("");
    let (path, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
    let path = normalise_path(path).or(Err("its path could be read in two ways"))?.encoded();
    let mut request = Request::new(Bytes::new());
    *request.uri_mut() = format!("{root}{path}{query}").parse().or(Err("it is no HTTP URL"))?;
    set(request.headers_mut(), HOST, &host);
    set(request.headers_mut(), ACCEPT_ENCODING, "gzip");
    set(request.headers_mut(), ASSERTED_IDENTITY, &quote(&config.uri));
    Ok((Way { config, http, side: config.side(sender).ok_or("its sender has been removed")?, hop }, request))
}

fn ask(way: Way<'_>, request: Request<Bytes>) -> Result<Response<Bytes>, Refusal> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| Refusal::Unreachable(error.to_string()))?;
    let patience = PATIENCE.min(way.http.limits.response);
    let asked =
        LocalSet::new().block_on(&runtime, async { tokio::time::timeout(patience, ask_once(way, request)).await });
    asked.unwrap_or(Err(Refusal::Timeout("the server did not answer in time")))
}

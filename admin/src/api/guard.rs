//! What stands before the routes: the token, its roles, and the account of each change.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{Request, State};
use axum::http::header::{self, AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::access::UNDER_WAY;
use crate::{Change, Control, Grant, Role, lock};

const TIMEOUT: Duration = Duration::from_secs(30);
/// Nothing from elsewhere, nothing inline, and no string is ever parsed as markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
/// Whoever has no token must not be able to fill the disk with audit lines.
const STRANGERS_A_MINUTE: u32 = 60;

/// The client's address, which each request carries.
#[derive(Clone, Copy)]
pub(super) struct Peer(pub(super) SocketAddr);

/// The text of an error, which its response carries.
#[derive(Clone)]
struct Why(String);

pub(super) struct Guard<C> {
    control: Arc<C>,
    strangers: Mutex<Strangers>,
}

/// Counts the changes that were asked for with no valid token.
struct Strangers {
    minute: Instant,
    audited: u32,
    left_out: u64,
}

impl<C: Control> Guard<C> {
    pub(super) fn new(control: Arc<C>) -> Arc<Self> {
        let strangers = Strangers { minute: Instant::now(), audited: 0, left_out: 0 };
        Arc::new(Self { control, strangers: strangers.into() })
    }

    fn grant(&self, request: &Request) -> Option<Grant> {
        let grants = std::iter::once(Grant::unlimited(self.control.token())).chain(self.control.grants());
        Grant::find(grants, request.headers().get(AUTHORIZATION)?.as_bytes())
    }

    async fn change(
        self: Arc<Self>,
        grant: Option<Grant>,
        Peer(client): Peer,
        request: Request,
        next: Next,
    ) -> Response {
        let change = Arc::new(Mutex::new(Change {
            token: grant.as_ref().map(|grant| grant.name.clone()),
            client,
            method: request.method().to_string(),
            path: without_secrets(request.uri().path()),
            status: 0,
            detail: String::new(),
            call: None,
            identities: Vec::new(),
        }));
        let making = tokio::spawn(UNDER_WAY.scope(change.clone(), admit(grant, request, next)));
        let response = making.await.unwrap_or_else(internal);
        let mut change = lock(&change).clone();
        change.status = response.status().as_u16();
        if let Some(Why(why)) = response.extensions().get().filter(|_| change.detail.is_empty()) {
            change.detail.clone_from(why);
        }
        if change.token.is_none() {
            match lock(&self.strangers).count(Instant::now()) {
                None => return response,
                Some(0) => {}
                Some(left_out) => change.detail += &format!("; {left_out} more such requests have no line"),
            }
        }
        let Change { token, path, status, .. } = &change;
        tracing::info!(name = token, %client, path, status, "a change was asked for at the admin interface");
        self.control.audit(&change);
        response
    }
}

impl Strangers {
    /// How many were left out before this one. `None` if it is left out too.
    fn count(&mut self, now: Instant) -> Option<u64> {
        if now.duration_since(self.minute) >= Duration::from_secs(60) {
            (self.minute, self.audited) = (now, 0);
        }
        if self.audited == STRANGERS_A_MINUTE {
            self.left_out += 1;
            return None;
        }
        self.audited += 1;
        Some(std::mem::take(&mut self.left_out))
    }
}

/// Stands before every route, so that one under `/api/` can be neither left open nor left out of the audit file.
pub(super) async fn guard<C: Control>(State(guard): State<Arc<Guard<C>>>, request: Request, next: Next) -> Response {
    let answer = async {
        if !request.uri().path().starts_with("/api/") {
            return next.run(request).await;
        }
        let grant = guard.grant(&request);
        match request.extensions().get::<Peer>() {
            _ if request.method().is_safe() => admit(grant, request, next).await,
            // In a task of its own: a client that hangs up must not leave it half made, or without its line.
            Some(&peer) => tokio::spawn(guard.change(grant, peer, request, next)).await.unwrap_or_else(internal),
            None => internal(()),
        }
    };
    let response = tokio::time::timeout(TIMEOUT, answer).await;
    let mut response = response.unwrap_or_else(|_| error(StatusCode::SERVICE_UNAVAILABLE, "the request took too long"));
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

async fn admit(grant: Option<Grant>, mut request: Request, next: Next) -> Response {
    let Some(grant) = grant else {
        let refusal = error(StatusCode::UNAUTHORIZED, "the token is missing or wrong");
        return ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response();
    };
    request.extensions_mut().insert(grant);
    next.run(request).await
}

/// Stands before one route.
pub(super) async fn require(State(role): State<Role>, request: Request, next: Next) -> Response {
    if request.extensions().get::<Grant>().is_some_and(|grant| grant.has(role)) {
        return next.run(request).await;
    }
    error(StatusCode::FORBIDDEN, &format!("the token lacks the role `{}`", role.as_str()))
}

/// Keeps the routes' own words and the IDs of CSKs and calls. A key or a token is longer.
fn without_secrets(path: &str) -> String {
    let longest = if path.starts_with("/api/v1/calls/") { 16 } else { 8 };
    let is_plain = |part: &str| part.len() <= longest && part.bytes().all(|octet| octet.is_ascii_alphanumeric());
    path.split('/').take(6).map(|part| if is_plain(part) { part } else { "*" }).collect::<Vec<_>>().join("/")
}

fn internal<E>(_: E) -> Response {
    error(StatusCode::INTERNAL_SERVER_ERROR, "internal fault")
}

pub(super) fn error(status: StatusCode, why: &str) -> Response {
    let mut response = (status, Json(json!({ "error": why }))).into_response();
    response.extensions_mut().insert(Why(why.into()));
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strangers_get_so_many_lines_a_minute_and_the_rest_are_counted() {
        let minute = Instant::now();
        let mut strangers = Strangers { minute, audited: 0, left_out: 0 };
        assert_eq!((0..100).filter_map(|_| strangers.count(minute)).collect::<Vec<_>>(), [0; 60]);
        let later = minute + Duration::from_secs(60);
        assert_eq!([strangers.count(later), strangers.count(later)], [Some(40), Some(0)]);
    }
}

//! The routes. `openapi.json` describes them.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::rejection::QueryRejection;
use axum::extract::{DefaultBodyLimit, Path, Query, Request, State};
use axum::http::header::{self, AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post, put};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::json;

use super::csk;
use crate::{CallFilter, CallId, Control, Metrics, Recent, Rejection, UploadFault};

const MAX_BODY: usize = 16 << 10;
const TIMEOUT: Duration = Duration::from_secs(30);
/// Nothing from elsewhere, nothing inline, and no string is ever parsed as markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

const SCRIPT: &str = "text/javascript; charset=utf-8";
/// Path, media type and content. None holds data of this gateway's.
const FILES: [(&str, &str, &str); 7] = [
    ("/", "text/html; charset=utf-8", include_str!("../../console/index.html")),
    ("/console.css", "text/css; charset=utf-8", include_str!("../../console/console.css")),
    ("/console.js", SCRIPT, include_str!("../../console/console.js")),
    ("/ladder.js", SCRIPT, include_str!("../../console/ladder.js")),
    ("/page.js", SCRIPT, include_str!("../../console/page.js")),
    ("/icon.svg", "image/svg+xml", include_str!("../../console/icon.svg")),
    ("/openapi.json", "application/json", include_str!("../../openapi.json")),
];

struct Admin<C> {
    control: Arc<C>,
    metrics: Arc<Metrics>,
    recent: Arc<Recent>,
}

type Shared<C> = State<Arc<Admin<C>>>;
type Answer = Result<Response, Rejection>;

impl<C: Control> Admin<C> {
    async fn status(&self) -> Response {
        let mut status = json!(self.control.status().await);
        let mut troubles = self.metrics.troubles().list();
        let handshakes = self.control.failed_handshakes().into_iter();
        troubles.extend(handshakes.map(|detail| crate::Trouble { part: "tls".into(), detail }));
        status["troubles"] = json!(troubles);
        if let Some(keys) = self.control.kms_keys() {
            status["kms"] = json!(keys);
        }
        Json(status).into_response()
    }
}

pub(super) fn router<C: Control>(control: Arc<C>, metrics: Arc<Metrics>, recent: Arc<Recent>) -> Router {
    let admin = Arc::new(Admin { control, metrics, recent });
    let with_file = |router: Router<_>, (path, media_type, content)| {
        router.route(path, get(async move || ([(CONTENT_TYPE, media_type)], content)))
    };
    FILES
        .into_iter()
        .fold(Router::new(), with_file)
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(scrape))
        .route("/api/v1/status", get(async |admin: Shared<C>| admin.status().await))
        .route("/api/v1/partners", get(async |admin: Shared<C>| Json(admin.control.partners().await)))
        .route("/api/v1/calls", get(calls))
        .route("/api/v1/calls/{id}", delete(end_call))
        .route("/api/v1/calls/{id}/ladder", get(ladder))
        .route("/api/v1/refusals", get(async |admin: Shared<C>| Json(json!({ "refusals": admin.recent.refusals() }))))
        .route("/api/v1/reload", post(reload))
        .route("/api/v1/drain", post(async |admin: Shared<C>| drain(admin, true).await))
        .route("/api/v1/undrain", post(async |admin: Shared<C>| drain(admin, false).await))
        .route(
            "/api/v1/csks",
            get(async |admin: Shared<C>| Json(json!({ "csks": admin.control.csks().await }))).post(upload_csk),
        )
        .route("/api/v1/csks/{id}", put(add_csk).delete(withdraw_csk))
        .fallback(async || Rejection::NotFound("route"))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(middleware::from_fn_with_state(admin.clone(), guard))
        .with_state(admin)
}

/// Stands before every route, so that a new one under `/api/` cannot be left open.
async fn guard<C: Control>(admin: Shared<C>, request: Request, next: Next) -> Response {
    let has_token = request.headers().get(AUTHORIZATION).is_some_and(|it| admin.control.token().admits(it.as_bytes()));
    let mut response = if request.uri().path().starts_with("/api/") && !has_token {
        let refusal = error(StatusCode::UNAUTHORIZED, "the token is missing or wrong");
        ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
    } else {
        let response = tokio::time::timeout(TIMEOUT, next.run(request)).await;
        response.unwrap_or_else(|_| error(StatusCode::SERVICE_UNAVAILABLE, "the request took too long"))
    };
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

async fn readiness<C: Control>(admin: Shared<C>) -> (StatusCode, String) {
    match admin.control.readiness().await {
        Ok(()) => (StatusCode::OK, "ready\n".to_owned()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
    }
}

async fn scrape<C: Control>(admin: Shared<C>) -> impl IntoResponse {
    let readings = admin.control.readings().await;
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], admin.metrics.render(&readings))
}

async fn calls<C: Control>(admin: Shared<C>, filter: Result<Query<CallFilter>, QueryRejection>) -> Answer {
    Ok(Json(admin.control.calls(read_query(filter)?).await).into_response())
}

async fn end_call<C: Control>(admin: Shared<C>, Path(id): Path<String>) -> Answer {
    let call = call_id(&id)?;
    to_the_end(async move { admin.control.end_call(call).await }).await.map(done)
}

async fn ladder<C: Control>(admin: Shared<C>, Path(id): Path<String>) -> Answer {
    let call = call_id(&id)?;
    // Searching the ring takes milliseconds, which the thread that carries calls does not have.
    let ladder = tokio::task::spawn_blocking(move || admin.recent.ladder(call).map(|it| Json(it).into_response()));
    ladder.await.map_err(internal)?.ok_or(Rejection::NotFound("call among the recent ones"))
}

async fn reload<C: Control>(admin: Shared<C>) -> Answer {
    Ok(Json(to_the_end(async move { admin.control.reload().await }).await?).into_response())
}

async fn drain<C: Control>(admin: Shared<C>, is_draining: bool) -> Answer {
    let status = to_the_end(async move {
        admin.control.set_draining(is_draining).await;
        Ok(admin.status().await)
    });
    status.await
}

async fn add_csk<C: Control>(admin: Shared<C>, Path(id): Path<String>, body: Bytes) -> Answer {
    let csk = csk::parse(csk::id(&id)?, &body)?;
    to_the_end(async move { admin.control.add_csk(csk).await }).await.map(done)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Lifetime {
    expires: Option<NonZeroU32>,
}

async fn upload_csk<C: Control>(
    admin: Shared<C>,
    query: Result<Query<Lifetime>, QueryRejection>,
    body: Bytes,
) -> Answer {
    let seconds = read_query(query)?.expires.map(NonZeroU32::get);
    let fault = match to_the_end(async move { Ok(admin.control.upload_csk(body.into(), seconds).await) }).await? {
        Ok(csk) => return Ok(Json(csk).into_response()),
        Err(fault) => fault,
    };
    let answer = |status| error(status, &fault.to_string());
    Ok(match fault {
        UploadFault::Malformed(_) => answer(StatusCode::BAD_REQUEST),
        UploadFault::Refused(_) => answer(StatusCode::FORBIDDEN),
        UploadFault::NoKms => ([(header::ALLOW, "GET")], answer(StatusCode::METHOD_NOT_ALLOWED)).into_response(),
        UploadFault::Later(_, seconds) => {
            ([(header::RETRY_AFTER, seconds.to_string())], answer(StatusCode::INTERNAL_SERVER_ERROR)).into_response()
        }
    })
}

#[derive(Deserialize)]
struct Whose {
    user: Option<String>,
}

async fn withdraw_csk<C: Control>(
    admin: Shared<C>,
    Path(id): Path<String>,
    query: Result<Query<Whose>, QueryRejection>,
) -> Answer {
    let (id, user) = (csk::id(&id)?, read_query(query)?.user);
    let withdrawal = to_the_end(async move {
        match user {
            Some(user) => admin.control.withdraw_csk_of(id, user).await,
            None => admin.control.withdraw_csk(id).await,
        }
    });
    withdrawal.await.map(done)
}

fn read_query<T>(query: Result<Query<T>, QueryRejection>) -> Result<T, Rejection> {
    query.map(|Query(query)| query).map_err(|rejection| Rejection::Invalid(rejection.body_text()))
}

/// Runs a change in a task of its own: a client that hangs up must not leave it half made.
async fn to_the_end<T: Send + 'static>(
    change: impl Future<Output = Result<T, Rejection>> + Send + 'static,
) -> Result<T, Rejection> {
    tokio::spawn(change).await.map_err(internal)?
}

fn call_id(text: &str) -> Result<CallId, Rejection> {
    text.parse().map_err(|_| Rejection::Invalid("the ID of a call is 16 hex digits".to_owned()))
}

fn done((): ()) -> Response {
    StatusCode::NO_CONTENT.into_response()
}

fn internal(_: tokio::task::JoinError) -> Rejection {
    Rejection::Failed("internal fault".to_owned())
}

fn error(status: StatusCode, why: &str) -> Response {
    (status, Json(json!({ "error": why }))).into_response()
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        let status = match self {
            Self::NotFound(_) => StatusCode::NOT_FOUND,
            Self::Conflict(_) => StatusCode::CONFLICT,
            Self::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Failed(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        error(status, &self.to_string())
    }
}

//! The routes. `openapi.json` describes them.

use std::num::NonZeroU32;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::QueryRejection;
use axum::extract::{DefaultBodyLimit, Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::{self, CONTENT_TYPE};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, delete, get, post, put};
use axum::{Extension, Json, Router};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::Semaphore;

use super::csk;
use super::guard::{Guard, error, guard, require};
use crate::history::{Filter, Story};
use crate::{CallFilter, CallId, Control, Grant, History, Metrics, Recent, Rejection, Role, UploadFault};

const MAX_BODY: usize = 16 << 10;
const NO_HISTORY: Rejection = Rejection::NotFound("route while `history_bytes` is 0");

const SCRIPT: &str = "text/javascript; charset=utf-8";
/// Path, media type and content. None holds data of this gateway's.
const FILES: [(&str, &str, &str); 9] = [
    ("/", "text/html; charset=utf-8", include_str!("../../console/index.html")),
    ("/console.css", "text/css; charset=utf-8", include_str!("../../console/console.css")),
    ("/console.js", SCRIPT, include_str!("../../console/console.js")),
    ("/history.js", SCRIPT, include_str!("../../console/history.js")),
    ("/plots.js", SCRIPT, include_str!("../../console/plots.js")),
    ("/ladder.js", SCRIPT, include_str!("../../console/ladder.js")),
    ("/page.js", SCRIPT, include_str!("../../console/page.js")),
    ("/icon.svg", "image/svg+xml", include_str!("../../console/icon.svg")),
    ("/openapi.json", "application/json", include_str!("../../openapi.json")),
];

struct Admin<C> {
    control: Arc<C>,
    metrics: Arc<Metrics>,
    recent: Arc<Recent>,
    /// One reader of the history at a time, so that searches take one core at most.
    reading: Arc<Semaphore>,
}

type Shared<C> = State<Arc<Admin<C>>>;
type Route<C> = MethodRouter<Arc<Admin<C>>>;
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

    /// Reads the history, off the thread that serves the other requests.
    async fn read(&self, read: impl FnOnce(Option<&History>) -> Answer + Send + 'static) -> Answer {
        let (turn, history) = (self.reading.clone().acquire_owned().await, self.control.history());
        let reading = move || {
            let _turn = turn;
            read(history.as_deref())
        };
        tokio::task::spawn_blocking(reading).await.map_err(internal)?
    }

    async fn tell(&self, id: &str, tell: fn(CallId, Story) -> Response) -> Answer {
        let (call, recent) = (call_id(id)?, self.recent.clone());
        let story = move |history: Option<&History>| History::story(history, &recent, call);
        self.read(move |history| {
            story(history).map(|it| tell(call, it)).ok_or(Rejection::NotFound("call in the history"))
        })
        .await
    }
}

/// The routes under `/api/v1/`, each with the role that it needs.
fn api<C: Control>() -> Vec<(&'static str, Role, Route<C>)> {
    use Role::{Keys, Operate, Watch};
    vec![
        ("status", Watch, get(async |admin: Shared<C>| admin.status().await)),
        ("partners", Watch, get(async |admin: Shared<C>| Json(admin.control.partners().await))),
        ("calls", Watch, get(calls)),
        ("calls/{id}/ladder", Watch, get(ladder)),
        ("refusals", Watch, get(async |admin: Shared<C>| Json(json!({ "refusals": admin.recent.refusals() })))),
        ("history", Watch, get(search)),
        ("history/{id}", Watch, get(story)),
        ("history/{id}/pcap", Watch, get(pcap)),
        ("minutes", Watch, get(minutes)),
        ("calls/{id}", Operate, delete(end_call)),
        ("reload", Operate, post(reload)),
        ("drain", Operate, post(async |admin: Shared<C>| drain(admin, true).await)),
        ("undrain", Operate, post(async |admin: Shared<C>| drain(admin, false).await)),
        (
            "csks",
            Keys,
            get(async |admin: Shared<C>| Json(json!({ "csks": admin.control.csks().await }))).post(upload_csk),
        ),
        ("csks/{id}", Keys, put(add_csk).delete(withdraw_csk)),
    ]
}

pub(super) fn router<C: Control>(control: Arc<C>, metrics: Arc<Metrics>, recent: Arc<Recent>) -> Router {
    let mut router = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(scrape))
        // Any token may ask for its own name and roles.
        .route("/api/v1/token", get(async |Extension(grant): Extension<Grant>| Json(grant)));
    for (path, media_type, content) in FILES {
        router = router.route(path, get(async move || ([(CONTENT_TYPE, media_type)], content)));
    }
    for (path, role, route) in api() {
        router = router.route(&format!("/api/v1/{path}"), route.route_layer(from_fn_with_state(role, require)));
    }
    router
        .fallback(async || Rejection::NotFound("route"))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(from_fn_with_state(Guard::new(control.clone()), guard))
        .with_state(Arc::new(Admin { control, metrics, recent, reading: Semaphore::new(1).into() }))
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
    admin.control.end_call(call_id(&id)?).await.map(done)
}

async fn ladder<C: Control>(admin: Shared<C>, Path(id): Path<String>) -> Answer {
    let call = call_id(&id)?;
    // Searching the ring takes milliseconds, which the thread that carries calls does not have.
    let ladder = tokio::task::spawn_blocking(move || admin.recent.ladder(call).map(|it| Json(it).into_response()));
    ladder.await.map_err(internal)?.ok_or(Rejection::NotFound("call among the recent ones"))
}

async fn search<C: Control>(admin: Shared<C>, filter: Result<Query<Filter>, QueryRejection>) -> Answer {
    let filter = read_query(filter)?;
    admin.read(move |history| Ok(Json(history.ok_or(NO_HISTORY)?.search(&filter)).into_response())).await
}

async fn story<C: Control>(admin: Shared<C>, Path(id): Path<String>) -> Answer {
    admin.tell(&id, |_, story| Json(story.told()).into_response()).await
}

async fn pcap<C: Control>(admin: Shared<C>, Path(id): Path<String>) -> Answer {
    let download = |call, story: Story| {
        let name = [(header::CONTENT_DISPOSITION, format!("attachment; filename=\"call-{call}.pcap\""))];
        ([(CONTENT_TYPE, "application/vnd.tcpdump.pcap")], name, story.pcap()).into_response()
    };
    admin.tell(&id, download).await
}

async fn minutes<C: Control>(admin: Shared<C>) -> Answer {
    admin.read(|history| Ok(Json(json!({ "minutes": history.ok_or(NO_HISTORY)?.last_hour() })).into_response())).await
}

async fn reload<C: Control>(admin: Shared<C>) -> Answer {
    Ok(Json(admin.control.reload().await?).into_response())
}

async fn drain<C: Control>(admin: Shared<C>, is_draining: bool) -> Response {
    admin.control.set_draining(is_draining).await;
    admin.status().await
}

async fn add_csk<C: Control>(admin: Shared<C>, Path(id): Path<String>, body: Bytes) -> Answer {
    let csk = csk::parse(csk::id(&id)?, &body)?;
    admin.control.add_csk(csk).await.map(done)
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
    let fault = match admin.control.upload_csk(body.into(), seconds).await {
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
    match user {
        Some(user) => admin.control.withdraw_csk_of(id, user).await.map(done),
        None => admin.control.withdraw_csk(id).await.map(done),
    }
}

fn read_query<T>(query: Result<Query<T>, QueryRejection>) -> Result<T, Rejection> {
    query.map(|Query(query)| query).map_err(|rejection| Rejection::Invalid(rejection.body_text()))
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

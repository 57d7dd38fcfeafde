//! XCAP for a partner (RFC 4825).
//!
//! Our server is only ever asked for whole documents. Selectors and conditions are evaluated here, against what the
//! partner may see, and a change is merged into the stored document and written back on the condition that it is
//! still the same.

use bytes::Bytes;
use hyper::header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE, ETAG, HeaderName, IF_MATCH, IF_NONE_MATCH};
use hyper::{HeaderMap, Method, Request, Response, StatusCode};
use mcptt_xcap::{Conditions, Conflict, Form, Selector, Unmet, View};
use percent_encoding::percent_decode_str;

use crate::content::Content;
use crate::headers::{media_type, only, set};
use crate::identify::ASSERTED_IDENTITY;
use crate::refusal::{Fault, Refusal};
use crate::route::Passage;
use crate::tag;

/// How often a change is worked out afresh because the document changed meanwhile.
const ATTEMPTS: usize = 3;

pub(crate) async fn serve(passage: &Passage<'_>, request: Request<Bytes>) -> Result<Response<Answer>, Refusal> {
    let job = Job { passage, selector: selector(passage)?, conditions: conditions(request.headers()), request };
    match (job.request.method(), job.selector.as_ref().map(Selector::form)) {
        (&Method::GET | &Method::HEAD, _) => job.read().await,
        (_, Some(Form::Namespaces)) => Err(Refusal::Method("GET, HEAD")),
        (&Method::PUT | &Method::DELETE, _) => job.write().await,
        (&Method::POST | &Method::OPTIONS, None) => job.relay().await,
        // A patch would be applied to the stored document.
        _ => Err(Refusal::Method("GET, HEAD, PUT, DELETE")),
    }
}

struct Job<'a> {
    passage: &'a Passage<'a>,
    request: Request<Bytes>,
    selector: Option<Selector>,
    conditions: Conditions,
}

/// What is to be asked of the server, and the status that success then has if it is not the server's.
struct Change {
    method: Method,
    document: Bytes,
    status: Option<StatusCode>,
}

impl Job<'_> {
    async fn read(&self) -> Result<Response<Answer>, Refusal> {
        let stored = self.fetch().await?;
        if stored.status() != StatusCode::OK {
            return Ok(stored.map(Answer::Theirs));
        }
        let mut headers = only(stored.headers(), &[CACHE_CONTROL]);
        let body = match (&self.selector, self.view(&stored)?) {
            (None, None) => stored.body().clone(),
            (None, Some(view)) => view.shown().to_bytes().into(),
            (Some(selector), view) => {
                set(&mut headers, CONTENT_TYPE, selector.form().media_type());
                view.and_then(|view| selector.get(view.shown())).ok_or(Refusal::NoNode)?.into()
            }
        };
        let tag = self.tag(&stored);
        set(&mut headers, ETAG, &tag);
        match self.conditions.check(Some(&tag)) {
            Ok(()) => Ok(shown(StatusCode::OK, headers, body)),
            Err(Unmet::IfNoneMatch) => Ok(shown(StatusCode::NOT_MODIFIED, headers, Bytes::new())),
            Err(Unmet::IfMatch) => Err(Refusal::Precondition),
        }
    }

    async fn write(&self) -> Result<Response<Answer>, Refusal> {
        // A plain web server ignores the conditions of a PUT.
        let _turn = self.passage.context.upstream.turn_to_write(self.passage.way(), self.passage.path.document()).await;
        for _ in 0..ATTEMPTS {
            let fetched = self.fetch().await?;
            let stored = match fetched.status() {
                StatusCode::OK => Some(&fetched),
                StatusCode::NOT_FOUND => None,
                status if status.is_success() => return Err(Refusal::Response(Fault::Broken)),
                _ => return Ok(fetched.map(Answer::Theirs)),
            };
            let Change { method, document, status } = self.plan(stored)?;
            let typed = stored.filter(|_| self.selector.is_some()).map_or(self.request.headers(), Response::headers);
            let mut headers = only(typed, &[]);
            match stored {
                Some(stored) => set(&mut headers, IF_MATCH, tag::strong(stored.headers()).unwrap_or("")),
                None => set(&mut headers, IF_NONE_MATCH, "*"),
            }
            let mut response = self.ask(method, headers, document).await?;
            if response.status().is_success() {
                // A body could only describe the stored document.
                response.body_mut().clear();
                *response.status_mut() = status.unwrap_or(response.status());
            }
            if response.status() != StatusCode::PRECONDITION_FAILED {
                return Ok(response.map(Answer::Theirs));
            }
        }
        Err(Refusal::Precondition)
    }

    /// POST and OPTIONS, whose meaning only the server knows.
    async fn relay(&self) -> Result<Response<Answer>, Refusal> {
        if !self.conditions.is_empty() {
            let stored = self.fetch().await?;
            self.check_conditions(Some(&stored).filter(|stored| stored.status() == StatusCode::OK))?;
        }
        let mut content = self.admit(self.request.headers(), self.request.body())?;
        if let Content::Xml(body) = &mut content {
            self.passage.screen.restore(&mut body.document);
        }
        let (headers, body) =
            (only(self.request.headers(), &[ACCEPT]), content.into_bytes().map_err(Refusal::Request)?);
        Ok(self.ask(self.request.method().clone(), headers, body).await?.map(Answer::Theirs))
    }

    fn plan(&self, stored: Option<&Response<Bytes>>) -> Result<Change, Refusal> {
        let view = stored.map(|stored| self.view(stored)).transpose()?.flatten();
        self.check_conditions(stored)?;
        let is_put = self.request.method() == Method::PUT;
        let may_erase = view.as_ref().is_none_or(View::is_complete);
        let (content, status) = match &self.selector {
            Some(selector) => {
                let (document, status) = self.change_node(selector, view.as_ref())?;
                (self.admit(&HeaderMap::new(), &document.into())?, Some(status))
            }
            None if is_put && Form::of_media_type(media_type(self.request.headers())) != Form::Document => {
                return Err(Refusal::MediaType);
            }
            None if is_put => (self.admit(self.request.headers(), self.request.body())?, None),
            None if stored.is_none() => return Err(Refusal::NoNode),
            None if may_erase => return Ok(Change { method: Method::DELETE, document: Bytes::new(), status: None }),
            None => return Err(Conflict::WouldErase.into()),
        };
        let restore = |document: &mut _| self.passage.screen.restore(document);
        let document = match (content, view) {
            (Content::Xml(body), Some(view)) => view.merge(body.document, restore)?,
            (Content::Xml(mut body), None) => {
                restore(&mut body.document);
                body.document.to_bytes()
            }
            (Content::Text(text), _) if may_erase => text.into(),
            (Content::Text(_), _) => return Err(Conflict::WouldErase.into()),
        };
        // What could not be read again must not be stored.
        if document.len() > self.passage.context.http.limits.body_bytes {
            return Err(Refusal::Request(Fault::TooLarge));
        }
        Ok(Change { method: Method::PUT, document: document.into(), status })
    }

    /// The partner's whole document after its change to one node.
    fn change_node(&self, selector: &Selector, view: Option<&View>) -> Result<(Vec<u8>, StatusCode), Refusal> {
        if self.request.method() == Method::DELETE {
            let document = selector.delete(view.ok_or(Refusal::NoNode)?.shown())?;
            return Ok((document.ok_or(Refusal::NoNode)?, StatusCode::OK));
        }
        if Form::of_media_type(media_type(self.request.headers())) != selector.form() {
            return Err(Refusal::MediaType);
        }
        let put = selector.put(view.ok_or(Conflict::NoParent)?.shown(), self.request.body(), self.max_depth())?;
        Ok((put.document, if put.is_created { StatusCode::CREATED } else { StatusCode::OK }))
    }

    /// `None` for text, which the partner sees whole or not at all.
    fn view(&self, stored: &Response<Bytes>) -> Result<Option<View>, Refusal> {
        let screen = &self.passage.screen;
        let view = || match Content::read(stored.headers(), stored.body(), self.max_depth())? {
            _ if Form::of_media_type(media_type(stored.headers())) != Form::Document => {
                Err(Fault::Unsearchable("it is only a node"))
            }
            Content::Xml(body) => View::new(body.document, |shown| screen.hide_document(shown)).map(Some),
            Content::Text(text) => screen.check_text(&text, "the body").map(|()| None),
        };
        view().map_err(Refusal::Response)
    }

    fn admit(&self, headers: &HeaderMap, body: &Bytes) -> Result<Content, Refusal> {
        let content = Content::read(headers, body, self.max_depth()).map_err(Refusal::Request)?;
        self.passage.screen.admit(&content).map(|()| content).map_err(Refusal::Request)
    }

    fn check_conditions(&self, stored: Option<&Response<Bytes>>) -> Result<(), Refusal> {
        self.conditions.check(stored.map(|stored| self.tag(stored)).as_deref()).map_err(|_| Refusal::Precondition)
    }

    fn tag(&self, stored: &Response<Bytes>) -> String {
        let version = tag::strong(stored.headers()).map_or(&**stored.body(), str::as_bytes);
        tag::for_partner(self.passage, version)
    }

    async fn fetch(&self) -> Result<Response<Bytes>, Refusal> {
        self.ask(Method::GET, HeaderMap::new(), Bytes::new()).await
    }

    async fn ask(&self, method: Method, mut headers: HeaderMap, body: Bytes) -> Result<Response<Bytes>, Refusal> {
        headers.extend(self.request.headers().get(ASSERTED_IDENTITY).map(|value| (ASSERTED_IDENTITY, value.clone())));
        let mut request = Request::new(body);
        (*request.method_mut(), *request.headers_mut()) = (method, headers);
        let root = self.passage.service.map_or("", |service| &service.root);
        let target = format!("{root}{}", self.passage.path.encoded_document());
        self.passage.context.upstream.ask(self.passage.way(), &self.passage.host, &target, request).await
    }

    fn max_depth(&self) -> usize {
        self.passage.context.config.limits.xml_depth
    }
}

/// The query serves only to bind the selector's prefixes. It is not judged, and so it is not forwarded.
fn selector(passage: &Passage<'_>) -> Result<Option<Selector>, Refusal> {
    let document = passage.path.document();
    if document.contains("~~") || document.contains("/~/") || document.contains('[') {
        return Err(Refusal::Malformed("a server might find a node selector in the document's path"));
    }
    let query = percent_decode_str(passage.query.as_deref().unwrap_or("")).decode_utf8_lossy();
    let selector = passage.path.selector().map(|selector| Selector::parse(selector, &query)).transpose();
    selector.map_err(|_| Refusal::Malformed("the node selector is malformed, or has an unbound prefix"))
}

fn conditions(headers: &HeaderMap) -> Conditions {
    let list = |name: HeaderName| {
        let values = headers.get_all(name).into_iter().map(|value| value.to_str().unwrap_or("").to_owned());
        values.reduce(|list, value| list + "," + &value)
    };
    Conditions { if_match: list(IF_MATCH), if_none_match: list(IF_NONE_MATCH) }
}

fn shown(status: StatusCode, headers: HeaderMap, body: Bytes) -> Response<Answer> {
    let mut response = Response::new(Answer::Shown(body));
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    response
}

pub(crate) enum Answer {
    /// As the next hop sent it, with its headers.
    Theirs(Bytes),
    /// Made from the partner's view of a document, with the partner's entity tag.
    Shown(Bytes),
}

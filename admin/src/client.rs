//! A blocking client of the admin interface, for the command line.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use hyper::{Request, StatusCode, Uri};
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use zeroize::Zeroizing;

use crate::{TlsError, tls};

const TIMEOUT: Duration = Duration::from_secs(40);
const MAX_ANSWER: usize = 256 << 20;

type AnyError = Box<dyn std::error::Error + Send + Sync>;

/// One gateway's admin interface. Do not call it from within an async task.
pub struct Client {
    url: Uri,
    tls: Option<Arc<ClientConfig>>,
    authorization: Zeroizing<String>,
}

/// Why a request failed.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// The URL cannot be used.
    #[error("{0}")]
    Url(&'static str),
    /// The certificates to trust cannot be used.
    #[error(transparent)]
    Tls(#[from] TlsError),
    /// No answer came.
    #[error("cannot reach the gateway at {0}: {1}")]
    Unreachable(Uri, AnyError),
    /// The gateway said no.
    #[error("{message}")]
    Refused {
        /// The HTTP status.
        status: u16,
        /// The gateway's reason.
        message: String,
    },
    /// Something else answered.
    #[error("the answer is not a gateway's: {0}")]
    Answer(#[from] serde_json::Error),
}

impl Client {
    /// `url` is like `http://127.0.0.1:9090`. For `https`, `trusted` holds the server's certificate or its authority's.
    pub fn new(url: &str, token: &str, trusted: Option<&[u8]>) -> Result<Self, ClientError> {
        const FORM: ClientError = ClientError::Url("the URL must look like http://127.0.0.1:9090 or https://NAME:PORT");
        let url: Uri = url.parse().map_err(|_| FORM)?;
        let tls = match (url.scheme_str(), trusted) {
            (Some("http"), _) if is_loopback(host(&url)) => None,
            (Some("http"), _) => return Err(ClientError::Url("off loopback the admin interface needs TLS")),
            (Some("https"), Some(pem)) => Some(tls::client_config(pem)?),
            (Some("https"), None) => return Err(ClientError::Url("an https URL needs a certificate to trust")),
            _ => return Err(FORM),
        };
        Ok(Self { url, tls, authorization: format!("Bearer {}", crate::Token::trim(token)).into() })
    }

    /// Sends a request to a `path` like `/api/v1/status`, and reads the JSON answer. No content is read as `null`.
    pub fn call<T: DeserializeOwned>(&self, method: &str, path: &str, json: Option<&str>) -> Result<T, ClientError> {
        let (status, body) = self.fetch(method, path, json)?;
        if !(200..300).contains(&status) {
            let error = serde_json::from_str::<serde_json::Value>(&body).unwrap_or_default();
            let message = error["error"].as_str().map_or_else(|| format!("the answer was {status}"), str::to_owned);
            return Err(ClientError::Refused { status, message });
        }
        Ok(serde_json::from_str(if body.is_empty() { "null" } else { &body })?)
    }

    /// Sends a request, and returns the status and the body, whatever they are.
    pub fn fetch(&self, method: &str, path: &str, json: Option<&str>) -> Result<(u16, String), ClientError> {
        let fetch = || -> Result<_, AnyError> {
            let request = Request::builder()
                .method(method)
                .uri(path)
                .header(HOST, self.url.authority().map_or("", |authority| authority.as_str()))
                .header(AUTHORIZATION, &*self.authorization)
                .header(CONTENT_TYPE, "application/json")
                .body(Full::from(json.unwrap_or_default().to_owned()))?;
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(async { tokio::time::timeout(TIMEOUT, self.connect_and_send(request)).await })?
        };
        let (status, body) = fetch().map_err(|error| ClientError::Unreachable(self.url.clone(), error))?;
        Ok((status.as_u16(), String::from_utf8_lossy(&body).into_owned()))
    }

    async fn connect_and_send(&self, request: Request<Full<Bytes>>) -> Result<(StatusCode, Bytes), AnyError> {
        let host = host(&self.url);
        let port = self.url.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 });
        let stream = TcpStream::connect((host, port)).await?;
        match self.tls.clone().map(TlsConnector::from) {
            Some(tls) => send(tls.connect(ServerName::try_from(host.to_owned())?, stream).await?, request).await,
            None => send(stream, request).await,
        }
    }
}

fn host(url: &Uri) -> &str {
    url.host().unwrap_or_default().trim_matches(['[', ']'])
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.to_canonical().is_loopback())
}

async fn send(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    request: Request<Full<Bytes>>,
) -> Result<(StatusCode, Bytes), AnyError> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request).await?.into_parts();
    Ok((head.status, Limited::new(body, MAX_ANSWER).collect().await?.to_bytes()))
}

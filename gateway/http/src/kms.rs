//! One request to the KMS (TS 33.180 D.2), on a connection of its own.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, HOST};
use hyper::{Request, StatusCode};
use mcptt_config::KmsServer;
use tokio::net::TcpStream;
use tokio::task::LocalSet;
use tokio::time::timeout;

use crate::body::read;
use crate::refusal::Fault;
use crate::upstream::speak;

const HEADER_BYTES: usize = 64 << 10;
const BODY_BYTES: usize = 1 << 20;
/// For each of the KMS's addresses.
const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
/// For the handshake, the request and the whole answer.
const PATIENCE: Duration = Duration::from_secs(10);

/// Posts to a path of the KMS, and returns the body of its 200. No error has words of the KMS's own.
pub async fn ask_kms(server: &KmsServer, addresses: &[SocketAddr], path: &str, body: String) -> Result<Bytes, String> {
    let mut request = Request::post(path).header(HOST, &server.authority).header(ACCEPT, "application/xml");
    if let Some(token) = server.token()? {
        request = request.header(AUTHORIZATION, format!("Bearer {}", *token));
    }
    if !body.is_empty() {
        request = request.header(CONTENT_TYPE, "application/xml");
    }
    let request = request.header(CONTENT_LENGTH, body.len()).body(Full::from(body)).map_err(|it| it.to_string())?;
    let stream = connect(addresses).await?;
    let answer = LocalSet::new().run_until(timeout(PATIENCE, exchange(server, stream, request))).await;
    answer.unwrap_or_else(|_| Err(format!("it has not answered within {} s", PATIENCE.as_secs())))
}

async fn connect(addresses: &[SocketAddr]) -> Result<TcpStream, String> {
    let mut fault = "it has no address".to_owned();
    for address in addresses {
        match timeout(CONNECT_PATIENCE, TcpStream::connect(address))
            .await
            .unwrap_or(Err(io::ErrorKind::TimedOut.into()))
        {
            Ok(stream) => return Ok(stream),
            Err(error) => fault = format!("cannot connect to {address}: {error}"),
        }
    }
    Err(fault)
}

async fn exchange(server: &KmsServer, stream: TcpStream, request: Request<Full<Bytes>>) -> Result<Bytes, String> {
    let stream = mcptt_transport::connect_to_kms(server, stream).await?;
    let mut sender = speak(stream, HEADER_BYTES).await.map_err(|refusal| refusal.to_string())?;
    let response = sender.requests.send_request(request).await.map_err(|error| {
        // Under TLS 1.3, this is where a refusal of our certificate shows.
        let cause = std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string);
        format!("it gave no HTTP answer ({cause}); if it wants a client certificate, check `certificate`")
    });
    let (head, body) = response?.into_parts();
    match head.status {
        StatusCode::OK => read(&head.headers, body, BODY_BYTES).await.map_err(|fault| match fault {
            Fault::TooLarge => format!("its answer has more than {BODY_BYTES} octets"),
            _ => "its answer is cut short or badly compressed".into(),
        }),
        status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
            Err(format!("it answers {status}; check that `token_file` holds a current token for `identity`"))
        }
        status => Err(format!("it answers {status}")),
    }
}

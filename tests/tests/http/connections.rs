//! Connections that die, in both directions.

use std::time::Duration;

use bytes::Bytes;
use hyper::Response;
use mcptt_sim::xcap::request;
use mcptt_tests::{PATIENCE, Place, Result};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::timeout;

use crate::stage::*;

const HOST: &str = "cms.police.example";
const ANSWER: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 4\r\n\r\ntext";

/// The gateway, and a server of ours whose every step the test takes.
struct Scene {
    stage: Stage,
    server: TcpListener,
}

impl Scene {
    async fn with(config: &str) -> Result<Self> {
        let service = format!("[[http.service]]\npublic = '{HOST}'\ninside = 'http://{{inside}}.9:{{port8}}'");
        let stage = Stage::with(&format!("{config}\n{service}")).await;
        let network = &stage.rig.site.network;
        Ok(Self { server: TcpListener::bind((network.inside(9), network.port(8))).await?, stage })
    }

    /// A request would wait far longer than the test does.
    async fn patient() -> Result<Self> {
        Self::with("http.response_seconds = 600").await
    }

    async fn get(&self) -> Response<Bytes> {
        timeout(PATIENCE, self.stage.inwards(request("GET", HOST, GROUP), "")).await.unwrap()
    }

    /// The next connection, with its request read.
    async fn accept(&self) -> Result<TcpStream> {
        let mut stream = timeout(PATIENCE, self.server.accept()).await??.0;
        read_head(&mut stream).await?;
        Ok(stream)
    }

    async fn answer_new(&self) -> Result<TcpStream> {
        let mut stream = self.accept().await?;
        stream.write_all(ANSWER).await?;
        Ok(stream)
    }

    /// A request succeeds while the server acts like this.
    async fn succeeds<T>(&self, server: impl Future<Output = Result<T>>) -> Result<T> {
        let (response, outcome) = tokio::join!(self.get(), server);
        assert_eq!((response.status().as_u16(), text(&response)), (200, "text"));
        outcome
    }
}

async fn read_head(stream: &mut TcpStream) -> Result<String> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        head.push(timeout(PATIENCE, stream.read_u8()).await??.into());
    }
    Ok(head)
}

fn reset(stream: TcpStream) -> Result {
    Ok(socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO))?)
}

async fn is_closed(mut stream: TcpStream) {
    let _ = timeout(PATIENCE, stream.read_to_end(&mut Vec::new())).await.expect("the gateway closes it");
}

#[tokio::test]
async fn a_read_goes_out_again_after_a_reset_before_or_within_the_answer() -> Result {
    let scene = Scene::patient().await?;
    let mut kept = scene.succeeds(async { reset(scene.accept().await?).and(scene.answer_new().await) }).await?;
    for sent in [0, ANSWER.len() - 2] {
        let server = async {
            read_head(&mut kept).await?;
            kept.write_all(&ANSWER[..sent]).await?;
            reset(kept).and(scene.answer_new().await)
        };
        kept = scene.succeeds(server).await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_connection_that_is_deaf_is_replaced() -> Result {
    let scene = Scene::patient().await?;
    let deaf = scene.succeeds(scene.answer_new()).await?;
    let mut new = scene.succeeds(scene.answer_new()).await?;
    is_closed(deaf).await;
    scene
        .succeeds(async {
            read_head(&mut new).await?;
            Ok(new.write_all(ANSWER).await?)
        })
        .await
}

#[tokio::test]
async fn a_connection_whose_packets_are_dropped_is_replaced() -> Result {
    let scene = Scene::patient().await?;
    let forgotten = scene.succeeds(scene.answer_new()).await?;
    // BPF's `ret #0`: as behind a firewall that has forgotten the flow, not even the kernel answers.
    socket2::SockRef::from(&forgotten).attach_filter(&[socket2::SockFilter::new(0x06, 0, 0, 0)])?;
    scene.succeeds(scene.answer_new()).await?;
    assert!(forgotten.try_read(&mut [0]).is_err(), "the request has arrived");
    Ok(())
}

#[tokio::test]
async fn a_new_connection_that_falls_silent_within_the_answer_is_replaced() -> Result {
    let scene = Scene::with("http.response_seconds = 9").await?;
    let server = async {
        let mut stalled = scene.accept().await?;
        stalled.write_all(&ANSWER[..ANSWER.len() - 2]).await?;
        Ok((stalled, scene.answer_new().await?))
    };
    scene.succeeds(server).await.map(drop)
}

#[tokio::test]
async fn a_slow_server_is_waited_for_and_keeps_its_connection() -> Result {
    let scene = Scene::patient().await?;
    let mut slow = scene.succeeds(scene.answer_new()).await?;
    for has_room_for_another in [true, false] {
        let server = async {
            read_head(&mut slow).await?;
            let second = Some(scene.accept().await?).filter(|_| has_room_for_another);
            slow.write_all(ANSWER).await?;
            Ok(second)
        };
        scene.succeeds(server).await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_write_takes_a_new_connection_and_is_not_repeated() -> Result {
    let scene = Scene::patient().await?;
    let put = scene.stage.inwards(request("PUT", HOST, GROUP).header("content-type", "application/xml"), "<g/>");
    let server = async {
        let mut read = scene.accept().await?;
        read.write_all(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n").await?;
        reset(scene.accept().await?).map(|()| read)
    };
    let (response, _read) = timeout(PATIENCE, async { tokio::join!(put, server) }).await?;
    assert_eq!(response.status(), 502);
    assert!(timeout(Duration::ZERO, scene.server.accept()).await.is_err());
    Ok(())
}

#[tokio::test]
async fn dead_connections_give_way_to_new_ones() -> Result {
    let stage = Stage::with("http.connections = 3\nhttp.idle_seconds = 600\nhttp.request_seconds = 600").await;
    let (site, mut dead, mut living) = (&stage.rig.site, Vec::new(), Vec::new());
    let head = format!("PUT {GROUP} HTTP/1.1\r\nHost: {THEIRS}\r\nContent-Length: 9\r\n");
    for last_words in [String::new(), format!("{head}\r\n<g>"), head] {
        let socket = TcpSocket::new_v4()?;
        socket.bind((site.network.inside(2), 0).into())?;
        let mut stream = socket.connect(proxy_address(site, Place::Inside)).await?;
        stream.write_all(last_words.as_bytes()).await?;
        dead.push(stream);
    }
    let began = std::time::Instant::now();
    while living.len() < dead.len() {
        assert!(began.elapsed() < PATIENCE, "the dead connections keep their places");
        let mut client = stage.local().await;
        match client.send(request("GET", THEIRS, GROUP), "").await {
            Ok(_) => living.push(client),
            Err(_) => tokio::time::sleep(Duration::from_millis(200)).await,
        }
    }
    for stream in dead {
        is_closed(stream).await;
    }
    Ok(())
}

#[tokio::test]
async fn a_connection_that_waits_for_its_answer_keeps_its_place_and_shuts_out_no_other_side() -> Result {
    let scene = Scene::with("http.connections = 1\nhttp.response_seconds = 12").await?;
    let (stage, site) = (&scene.stage, &scene.stage.rig.site);
    let server = async {
        // The second comes after four seconds, by when a quiet connection would give way.
        let (mut first, _second) = (scene.accept().await?, scene.accept().await?);
        let socket = TcpSocket::new_v4()?;
        socket.bind((site.network.border(4), 0).into())?;
        is_closed(socket.connect(proxy_address(site, Place::Border)).await?).await;
        stage.logged("too many connections").await;
        assert_eq!(stage.outwards(request("GET", THEIRS, GROUP), "").await.status(), 404);
        first.write_all(ANSWER).await?;
        Ok(first)
    };
    scene.succeeds(server).await.map(drop)
}

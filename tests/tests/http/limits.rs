//! Sizes, times and connections.

use std::net::TcpListener;

use hyper::Response;
use mcptt_sim::xcap::request;
use mcptt_tests::{Call, PATIENCE, Place, Result};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;

use crate::stage::*;

#[tokio::test]
async fn what_is_too_large_gets_413_431_or_502() -> Result {
    let stage = Stage::with("http.body_bytes = 4096\nhttp.header_bytes = 8192").await;
    let large = format!("<g>{}</g>", " ".repeat(4096));
    for (name, value, body) in [
        ("accept", "*/*", large.clone().into()),
        ("transfer-encoding", "chunked", large.clone().into()),
        ("content-encoding", "gzip", gzip(&large)),
    ] {
        let mark = stage.rig.gateway.mark();
        assert_eq!(stage.inwards(request("PUT", OURS, GROUP).header(name, value), body.clone()).await.status(), 413);
        stage.server.answer_next(Response::builder().header(name, value).body(body)?);
        assert_eq!(stage.get(GROUP).await.status(), 502);
        for status in ["status=413", "status=502"] {
            assert!(stage.rig.gateway.wait_for_line(mark, status).await.contains("body_bytes"));
        }
    }
    assert_eq!(stage.inwards(request("GET", OURS, GROUP).header("cookie", "a".repeat(9000)), "").await.status(), 431);
    assert_eq!(stage.server.document(GROUP), Some(stored()));
    Ok(())
}

#[tokio::test]
async fn a_server_that_is_down_gives_502_and_a_silent_one_504() -> Result {
    let service = "[[http.service]]\npublic = 'cms.police.example'\ninside = 'http://{inside}.9:{port8}'";
    let stage = Stage::with(&format!("http.response_seconds = 2\n{service}")).await;
    let get = || stage.inwards(request("GET", "cms.police.example", GROUP), "");
    assert_eq!(get().await.status(), 502);
    assert!(stage.logged("status=502").await.contains("the next hop failed"));

    let rig = &stage.rig;
    let _silent = TcpListener::bind((rig.site.network.inside(9), rig.site.network.port(8)))?;
    let call = async { Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await };
    let (response, called) = tokio::join!(get(), call);
    assert_eq!(response.status(), 504);
    assert!(stage.logged("status=504").await.contains("response_seconds"));
    Ok(called?)
}

#[tokio::test]
async fn a_request_that_never_ends_loses_its_connection() -> Result {
    let stage = Stage::with("http.idle_seconds = 2\nhttp.request_seconds = 1").await;
    let answer_to = async |sent: String| -> Result<String> {
        let (socket, mut answer) = (TcpSocket::new_v4()?, String::new());
        socket.bind((stage.rig.site.network.inside(2), 0).into())?;
        let mut stream = socket.connect(proxy_address(&stage.rig.site, Place::Inside)).await?;
        stream.write_all(sent.as_bytes()).await?;
        tokio::time::timeout(PATIENCE, stream.read_to_string(&mut answer)).await??;
        Ok(answer)
    };
    let head = format!("PUT {GROUP} HTTP/1.1\r\nHost: {THEIRS}\r\nContent-Length: 9\r\n");
    let (in_body, in_head, silent) =
        tokio::try_join!(answer_to(format!("{head}\r\n<g>")), answer_to(head), answer_to(String::new()))?;
    assert!(in_body.starts_with("HTTP/1.1 408"), "{in_body}");
    assert_eq!([in_head, silent], ["", ""]);
    assert_eq!(stage.fire_proxy.connections(), 0);
    Ok(())
}

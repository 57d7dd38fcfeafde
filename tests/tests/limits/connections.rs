//! Peers that open too much, send too slowly, or do not read.

use std::time::{Duration, Instant};

use mcptt_sim::Priority::Emergency;
use mcptt_sip::header::VIA;
use mcptt_sip::mime::Entity;
use mcptt_sip::{Message, Method, Status, Transport};
use mcptt_tests::{Result, Rig};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpSocket;

use crate::gauges::memory;
use crate::raw::*;
use crate::requests::*;

#[tokio::test]
async fn a_side_at_its_limit_of_connections_keeps_out_nobody_else_and_can_be_called() -> Result {
    let rig = over_tcp().config("limits.connections = 4").start().await;
    let mut open = Vec::new();
    for _ in 0..4 {
        open.push(Raw::fire(&rig).await?);
        assert!(open.last_mut().unwrap().is_served(&rig).await?);
    }
    let began = Instant::now();
    assert!(!Raw::fire(&rig).await?.is_served(&rig).await?);
    println!("{:?}: closed", began.elapsed());
    rig.gateway.wait_for_line(0, "too many are open").await;
    rig.medic.send(options(&rig.medic))?.success().await?;
    let emergency = call_out(&rig, Emergency).await?;

    let mark = rig.gateway.mark();
    drop(open);
    rig.gateway.wait_for_line(mark, "a connection has closed").await;
    emergency.hang_up().await?;
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn unfinished_handshakes_are_few_and_end_by_themselves() -> Result {
    let rig = Rig::builder().border(Transport::Tls).config("limits.handshakes = 2\ntimers.connect_ms = 3000");
    let rig = rig.config("timers.t1_ms = 500").start().await;
    let network = &rig.site.network;
    let mut silent = Vec::new();
    for _ in 0..3 {
        silent.push(Raw::connect(rig.fire.address().ip(), (network.border(3), network.port(6)).into()).await?);
    }
    rig.gateway.wait_for_line(0, "too many are open or unfinished").await;
    rig.medic.send(options(&rig.medic))?.success().await?;
    for mut raw in silent {
        assert!(raw.next().await?.is_none());
    }
    rig.gateway.wait_for_line(0, "refused a TLS connection").await;
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn many_connections_with_half_a_large_body_each_take_little_and_stop_no_emergency() -> Result {
    let rig = over_tcp().config("timers.message_seconds = 300").start().await;
    let (half, mut open) = (vec![b'a'; 7 * MIB], Vec::new());
    for count in 0..100 {
        let (mut raw, began) = (Raw::fire(&rig).await?, Instant::now());
        raw.send(&announcing(&rig, 14 * MIB)).await?;
        // `receive_queue_bytes` is reached with the third.
        if count >= 3 {
            let refusal = raw.final_response().await?;
            assert!(refusal.status == Status::MESSAGE_TOO_LARGE && refusal.reason.contains("arriving at once"));
            if count == 99 {
                println!("{:?}: {}", began.elapsed(), refusal.reason);
            }
        }
        raw.send(&half).await?;
        open.push(raw);
    }
    call_in(&rig, Emergency).await?.hang_up().await?;
    assert_unharmed(&rig).await?;

    // The room comes back when a body is given up.
    open[0].stream.shutdown().await?;
    assert_eq!(open[0].final_response().await?.reason, "Body shorter than Content-Length");
    assert!(open[0].next().await?.is_none());
    let large = message(&rig).part(alert()).part(Entity::new("text/plain", vec![b'a'; 100_000]));
    assert_eq!(fate_in(&rig, large).await?, Fate::Crossed);
    Ok(())
}

#[tokio::test]
async fn a_slow_sender_is_cut_off_and_an_idle_one_is_not() -> Result {
    let rig = over_tcp().config("timers.message_seconds = 1").start().await;
    let mut idle = Raw::fire(&rig).await?;
    assert!(idle.is_served(&rig).await?);
    for start in [&b"MESSAGE sip:"[..], &announcing(&rig, 10_000), &announcing(&rig, 32 * MIB)] {
        let (mut slow, mark) = (Raw::fire(&rig).await?, rig.gateway.mark());
        slow.send(start).await?;
        let dripping = async {
            while slow.stream.write_all(b"a").await.is_ok() {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        tokio::join!(rig.gateway.wait_for_line(mark, "took too long to arrive"), dripping);
    }
    assert!(idle.is_served(&rig).await?);
    assert_unharmed(&rig).await
}

/// Asks a question whose answer is as long as itself, 60 kB. Says whether the connection took it.
async fn ask_at_length(rig: &Rig, raw: &mut Raw) -> bool {
    let request = options(&rig.fire).also(VIA, format!("SIP/2.0/TCP sim.example;branch={}", "a".repeat(60_000)));
    raw.stream.write_all(&unprotected(request)).await.is_ok()
}

#[tokio::test]
async fn what_waits_for_a_peer_that_does_not_read_is_bounded_over_all_its_connections() -> Result {
    let rig = over_tcp().config("limits.send_queue_bytes = 4194304\nlimits.receive_queue_bytes = 65536");
    let rig = rig.config("timers.message_seconds = 300").start().await;
    let (mut deaf, before) = (Vec::new(), memory(&rig.gateway, "VmHWM"));
    for _ in 0..8 {
        deaf.push(Raw::fire(&rig).await?);
    }
    // In turns, so that all queues grow together, until the first is closed.
    'asking: for round in 0.. {
        assert!(round < 1000, "no connection was closed");
        for raw in &mut deaf {
            if !ask_at_length(&rig, raw).await {
                break 'asking;
            }
        }
    }
    rig.gateway.wait_for_line(0, "peer does not read").await;
    let grown = memory(&rig.gateway, "VmHWM") - before;
    assert!(grown < 24 * 1024, "{grown} KiB for a limit of 4 MiB");
    assert_unharmed(&rig).await
}

#[tokio::test]
async fn a_next_hop_that_has_stopped_reading_loses_its_connection_and_the_next_emergency_gets_a_new_one() -> Result {
    let rig = over_tcp().config("timers.message_seconds = 2\nlocal.next_hop = ['tcp://{inside}.2:{port7}']");
    let rig = rig.config("limits.transactions = 1000000").start().await;
    let socket = TcpSocket::new_v4()?;
    socket.set_recv_buffer_size(4096)?;
    socket.bind((rig.local.address().ip(), rig.site.network.port(7)).into())?;
    let server = socket.listen(8)?;
    // More than the kernel holds, and less than `send_queue_bytes`.
    let (mut fire, mark) = (Raw::fire(&rig).await?, rig.gateway.mark());
    let filler = Entity::new("text/plain", vec![b' '; 6 * MIB]);
    fire.send(&finished(message(&rig).part(alert()).part(filler), rig.fire.protection()).to_bytes()).await?;
    let _stuck = server.accept().await?;
    rig.gateway.wait_for_line(mark, "the peer does not read").await;
    rig.gateway.tables().await;

    let _calling = rig.fire.send(invite_in(&rig, bobs_call(Emergency)))?;
    let mut fresh = Raw::over(server.accept().await?.0);
    while !matches!(fresh.next().await?.unwrap(), Message::Request(request) if request.method == Method::INVITE) {}
    Ok(())
}

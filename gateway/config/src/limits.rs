//! `[limits]` and `[timers]`.

use std::time::Duration;

use mcptt_policy::reader::Table;
use mcptt_sip::transaction::Timing;

/// Bounds on what peers can make the gateway hold. Each default lies above real traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub sip: mcptt_sip::Limits,
    pub xml_depth: usize,
    pub signatures: usize,
    /// Of one call.
    pub early_dialogs: usize,
    /// Of one side.
    pub connections: usize,
    pub handshakes: usize,
    /// Octets waiting on one side's connections for a peer that does not read.
    pub send_queue_bytes: usize,
    /// Octets of one side's messages of one kind that wait for a worker, and of its large bodies that are arriving.
    pub receive_queue_bytes: usize,
    /// Of one partner. Open requests are counted in each direction.
    pub transactions: usize,
    pub calls: usize,
    pub subscriptions: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeouts {
    pub sip: Timing,
    /// For a connection with its TLS handshake.
    pub connect: Duration,
    /// The silence after which a request is also sent to its next server.
    pub failover: Duration,
    /// How often each next hop is probed, if at all.
    pub hop_probe: Option<Duration>,
    /// The idle time after which a connection gets a CRLF keep-alive, if it ever does.
    pub keep_alive: Option<Duration>,
    /// From the first octet of a message on a stream to its last.
    pub message: Duration,
    /// How often the ends of a call that has no session timer are asked whether they still know it.
    pub call_probe: Duration,
    /// How long new work of normal priority may wait for a worker.
    pub shed_after: Duration,
}

impl Limits {
    pub(crate) fn read(mut table: Option<Table<'_>>) -> Self {
        let mut get = |key, least, default| number(&mut table, key, least, 1 << 30).unwrap_or(default);
        let sip = mcptt_sip::Limits::default();
        Self {
            sip: mcptt_sip::Limits {
                message_bytes: get("message_bytes", 1024, sip.message_bytes),
                header_bytes: get("header_bytes", 1024, sip.header_bytes),
                headers: get("headers", 16, sip.headers),
                mime_parts: get("mime_parts", 2, sip.mime_parts),
                mime_depth: number(&mut table, "mime_depth", 1, 32).unwrap_or(sip.mime_depth),
            },
            xml_depth: number(&mut table, "xml_depth", 8, 256).unwrap_or(64),
            signatures: number(&mut table, "signatures", 1, 1024).unwrap_or(32),
            early_dialogs: number(&mut table, "early_dialogs", 1, 1024).unwrap_or(16),
            connections: number(&mut table, "connections", 1, 1 << 16).unwrap_or(256),
            handshakes: number(&mut table, "handshakes", 1, 1 << 16).unwrap_or(64),
            send_queue_bytes: number(&mut table, "send_queue_bytes", 1 << 16, 1 << 30).unwrap_or(64 << 20),
            receive_queue_bytes: number(&mut table, "receive_queue_bytes", 1 << 16, 1 << 30).unwrap_or(32 << 20),
            transactions: number(&mut table, "transactions", 1, 1 << 30).unwrap_or(16_384),
            calls: number(&mut table, "calls", 1, 1 << 30).unwrap_or(1_000_000),
            subscriptions: number(&mut table, "subscriptions", 1, 1 << 30).unwrap_or(2_000_000),
        }
    }
}

impl Timeouts {
    /// The silence after which a connection is passed over: `failover` before it is asked, and half as much again
    /// for its answer.
    pub fn stall(&self) -> Duration {
        self.failover * 5 / 2
    }

    pub(crate) fn read(mut table: Option<Table<'_>>) -> Self {
        let mut get = |key, least, most, default| number(&mut table, key, least, most).unwrap_or(default) as u64;
        let t1 = Duration::from_millis(get("t1_ms", 10, 10_000, 500));
        let ringing = Duration::from_secs(get("ringing_seconds", 1, 86_400, 181));
        let unless_zero = |seconds| (seconds > 0).then(|| Duration::from_secs(seconds));
        Self {
            sip: Timing { ringing, ..Timing::from_t1(t1) },
            connect: Duration::from_millis(get("connect_ms", 100, 60_000, 3000)),
            failover: Duration::from_millis(get("failover_ms", 20, 60_000, 400)),
            hop_probe: unless_zero(get("hop_probe_seconds", 0, 3600, 5)),
            keep_alive: unless_zero(get("keep_alive_seconds", 0, 3600, 30)),
            message: Duration::from_secs(get("message_seconds", 1, 3600, 30)),
            // Less than T1, so that the sender has its answer before it repeats the request.
            shed_after: Duration::from_millis(get("shed_after_ms", 20, 30_000, 400)),
            call_probe: Duration::from_secs(get("call_probe_seconds", 1, 7 * 86_400, 1800)),
        }
    }
}

fn number(table: &mut Option<Table<'_>>, key: &'static str, least: usize, most: usize) -> Option<usize> {
    table.as_mut()?.optional(key).integer(least..=most)
}

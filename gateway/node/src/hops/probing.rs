//! Asking one address with OPTIONS whether it is there (RFC 3261 11). Probes are in no shard's tables.

use std::sync::Arc;

use bytes::Bytes;
use mcptt_config::{Config, Path};
use mcptt_sip::header::{CALL_ID, CSEQ, FROM, MAX_FORWARDS, TO, VIA};
use mcptt_sip::{Method, Request};
use tokio::time::{sleep, timeout};

use super::scouts::{Prober, Shared};

/// How long each probe of one round is given, in halves of `failover_ms`. The second leaves early enough to spare
/// a waiting request its move when only the first was lost.
const WAITS: [u32; 4] = [1, 2, 3, 4];

pub(super) async fn probe(shared: Arc<Shared>, prober: Arc<Prober>) {
    let (pulse, mut reloaded) = (&prober.pulse, shared.scouts.reloaded.subscribe());
    loop {
        let timeouts = shared.config.load().timeouts;
        let Some(interval) = timeouts.hop_probe else {
            // Probing may be turned on again before this task has been ended.
            let _ = reloaded.changed().await;
            continue;
        };
        let mut is_heard = false;
        for wait in WAITS {
            let heard = prober.heard.notified();
            // Silence says nothing of the connection to a server that ignores OPTIONS.
            (shared.send)(&pulse.path, options(&shared.config.load(), &pulse.path, &prober.token), pulse.answers() > 0);
            is_heard = timeout(timeouts.failover * wait / 2, heard).await.is_ok();
            if is_heard || pulse.is_dead() {
                break;
            }
        }
        if !is_heard {
            pulse.lose("no answer");
        }
        // However many requests doubt it, it gets no more than this.
        let doubted = async {
            sleep(timeouts.failover / 4).await;
            prober.doubted.notified().await;
        };
        tokio::select! {
            () = sleep(interval) => {}
            () = doubted => {}
            _ = reloaded.changed() => {}
        }
    }
}

/// With no hops left, the request is for whoever receives it, by whatever name that one knows itself.
/// Its Call-ID begins with `token`.
pub(crate) fn options(config: &Config, path: &Path, token: &str) -> Bytes {
    let serial = rand::random::<u64>();
    let sent_by = config.listeners_towards(&path.side).name_of(path.local);
    let mut request = Request::new(Method::OPTIONS, format!("sip:{};transport={}", path.remote, path.transport));
    let headers = &mut request.headers;
    headers.push(VIA, format!("SIP/2.0/{} {sent_by};branch=z9hG4bK{serial:016x};rport", path.transport.via_name()));
    headers.push(MAX_FORWARDS, "0");
    headers.push(FROM, format!("<{}>;tag={serial:016x}", config.uri));
    headers.push(TO, format!("<sip:{}>", path.remote));
    headers.push(CALL_ID, format!("{token}{serial:016x}"));
    headers.push(CSEQ, "1 OPTIONS");
    request.to_bytes()
}

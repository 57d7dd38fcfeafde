//! What is read from the gateway's state at each scrape.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use mcptt_admin::view::Health;
use mcptt_admin::{Audit, Count, Expiry, Hep, HopReading, Readings};
use mcptt_b2bua::Summary;
use mcptt_config::Config;
use mcptt_policy::Priority;
use mcptt_sip::Method;

use super::controls::Controls;
use super::views;
use crate::net::shared::Net;

impl Controls {
    pub(super) async fn read(&self) -> Readings {
        let (summaries, tables) = (self.summaries().await, self.net.tables().await);
        let (config, node) = (self.net.config.load_full(), &self.net.node);
        // Before the store is asked, so that a change on its way there is not missed.
        let changed: usize = self.net.ask_each(|shard| shard.unsaved()).await.into_iter().sum();
        let health = node.store.health();
        let hops = config.sides().flat_map(|side| {
            let reading = |hop: mcptt_admin::view::NextHop| HopReading {
                side: side.id.as_str(),
                address: hop.address,
                is_up: hop.health != Health::Down,
            };
            self.next_hops(side).into_iter().map(reading)
        });
        let keys = config.sides().filter_map(|side| {
            Some(Expiry { side: side.id.as_str(), kind: "spk", time: views::last_spk_ends(&side.keys)? })
        });
        let kms_end = node.kms.run_out().unwrap_or_default();
        let keys = keys.chain(config.kms.as_ref().map(|_| Expiry { side: "local", kind: "kms", time: kms_end }));
        let (relayed, dropped) = (
            node.relay.iter().flat_map(|relay| relay.counters.relayed()),
            node.relay.iter().flat_map(|relay| relay.counters.dropped()),
        );
        let (used_pairs, pairs) = node.relay.as_ref().map_or((0, 0), |relay| relay.usage());
        Readings {
            version: env!("CARGO_PKG_VERSION"),
            calls: counts(&config, &summaries, Method::INVITE),
            subscriptions: counts(&config, &summaries, Method::SUBSCRIBE),
            transactions: tables.transactions,
            connections: self.net.connections(),
            tables: vec![
                ("timers", tables.timers),
                ("waiting", self.net.waiting()),
                ("unsaved", changed + health.unsaved),
                ("local_keys", config.local.keys.len()),
            ],
            next_hops: hops.collect(),
            media_packets: relayed.map(|(direction, kind, count)| (direction.as_str(), kind, count)).collect(),
            media_drops: dropped.collect(),
            media_ports_used: 2 * used_pairs,
            media_ports: 2 * pairs,
            keys: keys.collect(),
            certificates: certificates(&config, &self.net),
            has_reload_failed: self.net.reload_error.load().is_some(),
            is_draining: node.is_draining(),
            is_state_unprotected: self.is_state_unprotected(),
            damaged_records: health.damaged + node.unreadable_records.load(Relaxed),
            audit_lines_lost: node.monitor.audit.as_ref().map_or(0, Audit::lost),
            hep_packets_lost: node.monitor.hep.get().map_or(0, Hep::lost),
        }
    }
}

/// Every partner has a count for every priority, so that no series comes and goes.
fn counts(config: &Config, summaries: &[Summary], method: Method) -> Vec<Count> {
    let series = config
        .partners
        .iter()
        .flat_map(|partner| Priority::ALL.iter().map(|priority| (partner.name.as_str(), *priority)));
    let mut counts: BTreeMap<_, usize> = series.map(|labels| (labels, 0)).collect();
    for Summary { terms, .. } in summaries.iter().filter(|summary| summary.method == method) {
        *counts.entry((terms.partner.as_str(), terms.session.priority())).or_default() += 1;
    }
    counts
        .into_iter()
        .map(|((partner, priority), count)| Count { partner, priority: priority.as_str(), count })
        .collect()
}

fn certificates(config: &Config, net: &Net) -> Vec<Expiry> {
    let ours = [
        ("border", config.border.credentials.as_ref().map(|ours| ours.expires())),
        ("local", config.local.listeners.credentials.as_ref().map(|ours| ours.expires())),
        ("admin", config.admin.as_ref().and_then(|admin| Some(admin.tls.as_ref()?.1))),
    ];
    let ours = ours.into_iter().filter_map(|(side, time)| Some(Expiry { side, kind: "certificate", time: time? }));
    let theirs = config.sides().filter_map(|side| side.tls.as_ref()).flat_map(|tls| {
        let (trust, side) = (&tls.trust, &tls.side);
        let times =
            [("ca", Some(trust.expires())), ("crl", trust.list_expires()), ("peer", net.handshakes.expiry(side))];
        times.into_iter().filter_map(|(kind, time)| Some(Expiry { side: side.as_str(), kind, time: time? }))
    });
    let of_kms = config.kms.iter().flat_map(|kms| &kms.server).flat_map(|kms| {
        [("kms-ca", Some(kms.trust.expires())), ("kms-certificate", kms.ours.as_ref().map(|ours| ours.expires()))]
    });
    let of_kms = of_kms.filter_map(|(kind, time)| Some(Expiry { side: "local", kind, time: time? }));
    ours.chain(theirs).chain(of_kms).collect()
}

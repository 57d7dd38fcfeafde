//! The store's side of the shell: what it had at the start, its news, and leaving it in good order.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use mcptt_b2bua::{Now, RecordId, SavedCall, Shard, shard_of};
use mcptt_config::{Config, Face};
use mcptt_store::{Event, Record};
use tokio::runtime::Handle;

use super::shared::{Net, Worker};

/// Calls that a worker takes up in one go.
const BATCH: usize = 64;
pub(crate) const FLUSH_PATIENCE: Duration = Duration::from_secs(2);
const HOUSEKEEPING: Duration = Duration::from_millis(100);
/// Gives each shard its saved calls, before any of them reads a message.
pub(super) fn resume(net: &Arc<Net>, shards: &mut [Shard]) -> io::Result<()> {
    let (store, weak, runtime) = (&net.node.store, Arc::downgrade(net), Handle::current());
    let hear = move |event| {
        if let Some(net) = weak.upgrade() {
            net.hear(&runtime, event);
        }
    };
    if let Some(address) = contact(&net.config.load()) {
        match store.keep_contact(address, hear.clone()) {
            Ok(address) => tracing::info!(%address, "other nodes can ask here whether this one lives"),
            Err(error) => tracing::error!(
                %address,
                %error,
                "other nodes would take this one for dead if it lost Redis; set `contact` in [cluster]"
            ),
        }
    }
    let records = store.start(hear);
    let (records, now) = (records.map_err(io::Error::other)?, Now::real());
    for saved in records.iter().filter_map(|record| net.decode(record)) {
        net.node.drive(&mut shards[shard_of(saved.call_id(), shards.len())], |shard| shard.restore(now, saved));
    }
    if !records.is_empty() {
        // The CSeqs have skipped ahead, which must be on disk before one of them is used.
        shards.iter_mut().for_each(|shard| net.node.drive(shard, |shard| shard.save_now(now)));
        if store.health().problem.is_none() {
            store.flush(FLUSH_PATIENCE);
        }
        tracing::info!(calls = shards.iter().map(|shard| shard.tables().calls).sum::<usize>(), "restored");
    }
    Ok(())
}

/// By default in the network of the local servers: a node that is cut off from that too has no calls worth keeping.
fn contact(config: &Config) -> Option<SocketAddr> {
    let inside = config.listeners(Face::Local).listen.first().map(|own| SocketAddr::new(own.address.ip(), 0));
    config.cluster.as_ref()?.contact.or(inside)
}

/// Takes up a call that this worker has asked the store for.
pub(super) fn adopt_here(worker: &mut Worker, record: &Record) {
    let Some(saved) = worker.net.decode(record) else { return };
    // A request with the call's tag may have had another Call-ID.
    let home = worker.net.desk_for(saved.call_id()).clone();
    let restore = |worker: &mut Worker| worker.work(|shard| shard.restore(Now::real(), saved));
    if Arc::ptr_eq(&home, &worker.desk) { restore(worker) } else { home.order(restore) }
}

/// Tells the store what the shards do not tell it by themselves.
pub(super) async fn keep_house(net: Arc<Net>) {
    loop {
        tokio::time::sleep(HOUSEKEEPING).await;
        if net.node.relay.as_ref().is_some_and(|relay| relay.take_news()) {
            net.ask_each(Shard::mark_media_changed).await;
        }
        if net.node.is_clustered {
            let config = net.config.load();
            net.node.store.set_calls(
                config.partners.iter().map(|partner| (partner.name.to_string(), partner.load.calls())).collect(),
            );
        }
    }
}

impl Net {
    /// Runs on one of the store's threads.
    fn hear(self: Arc<Self>, runtime: &Handle, event: Event) {
        match event {
            Event::Adopted(records) => self.adopt(&records),
            Event::Lost(ids) => self.desks.iter().for_each(|desk| {
                let ids = ids.clone();
                desk.order(|worker| {
                    ids.into_iter().for_each(|id| worker.work(|shard| shard.lose(Now::real(), RecordId(id.0))))
                });
            }),
            Event::SaveAll => {
                self.desks.iter().for_each(|desk| desk.order(|worker| worker.work(Shard::mark_all_changed)));
                tracing::info!("saving every call again");
            }
            Event::KeysChanged(changes) => self.keys_changed(runtime, changes),
            Event::CallsElsewhere(counts) => self.config.load().partners.iter().for_each(|partner| {
                let elsewhere = counts.iter().find(|(name, _)| name == partner.name.as_str());
                partner.load.set_calls_elsewhere(elsewhere.map_or(0, |(_, calls)| *calls));
            }),
        }
    }

    fn adopt(&self, records: &[Record]) {
        tracing::info!(calls = records.len(), "taking over");
        let mut by_desk: Vec<Vec<SavedCall>> = self.desks.iter().map(|_| Vec::new()).collect();
        for saved in records.iter().filter_map(|record| self.decode(record)) {
            by_desk[shard_of(saved.call_id(), self.desks.len())].push(saved);
        }
        for (desk, mut calls) in self.desks.iter().zip(by_desk) {
            while !calls.is_empty() {
                let batch = calls.split_off(calls.len().saturating_sub(BATCH));
                desk.order(|worker| {
                    batch.into_iter().for_each(|call| worker.work(|shard| shard.restore(Now::real(), call)))
                });
            }
        }
    }

    /// A record that cannot be read is left in the store, for the version that wrote it.
    fn decode(&self, record: &Record) -> Option<SavedCall> {
        let report = |why: &&str| {
            self.node.unreadable_records.fetch_add(1, Relaxed);
            tracing::error!(record = format!("{:016x}", record.id.0), why, "skipping a saved call");
        };
        SavedCall::decode(record.id.0, &record.octets).inspect_err(report).ok()
    }
}

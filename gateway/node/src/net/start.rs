//! Opening the SIP listeners, of which some may have to wait for their address or port.

use std::io;
use std::sync::Arc;

use mcptt_admin::Part;
use mcptt_config::{Config, Endpoint, Face};
use tokio::task::JoinSet;

use super::listen::Listener;
use super::shared::Net;
use crate::upkeep::RETRY;

/// A listener that could not be opened, and why.
pub(super) struct Unopened(Face, Endpoint, io::Error);

/// It fails if a face has no listener at all, or lacks one for UDP, from which the gateway must also send.
pub(super) fn bind_all(config: &Config) -> io::Result<(Vec<Listener>, Vec<Unopened>)> {
    let (mut open, mut unopened) = (Vec::new(), Vec::new());
    for face in Face::BOTH {
        let (endpoints, before) = (&config.listeners(face).listen, unopened.len());
        for &endpoint in endpoints {
            let is_last_hope = unopened.len() - before + 1 == endpoints.len();
            match bind(face, endpoint) {
                Ok(listener) => open.push(listener),
                Err(Unopened(.., error)) if is_last_hope || !endpoint.transport.is_reliable() => return Err(error),
                Err(waiting) => unopened.push(waiting),
            }
        }
    }
    Ok((open, unopened))
}

fn bind(face: Face, endpoint: Endpoint) -> Result<Listener, Unopened> {
    Listener::bind(face, endpoint).map_err(|error| {
        Unopened(face, endpoint, io::Error::new(error.kind(), format!("cannot listen on {endpoint}: {error}")))
    })
}

/// Reports them at once. The future opens each as soon as it can, and serves it.
pub(super) fn open_later(net: Arc<Net>, mut unopened: Vec<Unopened>) -> impl Future<Output = ()> {
    let report = |net: &Net, unopened: &[Unopened]| {
        let causes: Vec<_> = unopened.iter().map(|Unopened(.., error)| error.to_string()).collect();
        net.node.monitor.trouble(Part::Listener, (!causes.is_empty()).then(|| causes.join("; ")));
    };
    report(&net, &unopened);
    async move {
        let mut serving = JoinSet::new();
        while !unopened.is_empty() {
            tokio::time::sleep(RETRY).await;
            for Unopened(face, endpoint, _) in std::mem::take(&mut unopened) {
                match bind(face, endpoint) {
                    Ok(listener) => drop(serving.spawn(listener.serve(net.clone()))),
                    Err(waiting) => unopened.push(waiting),
                }
            }
            report(&net, &unopened);
        }
        while serving.join_next().await.is_some() {}
    }
}

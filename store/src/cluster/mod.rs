//! The store in Redis or Valkey, shared by several nodes.

mod calls;
mod contact;
mod heartbeat;
mod lane;
mod link;
mod master;
mod node;
mod settings;
mod vault;

use std::sync::Arc;

pub(crate) use self::contact::Contact;
pub use self::lane::Lane;
use self::link::{Patience, Session};
use self::master::Master;
use self::node::Node;
pub use self::settings::{Cluster, Server};
use self::vault::{Counters, RedisVault};
use crate::Error;
use crate::shared::Shared;

pub(crate) fn open(settings: &Cluster, shared: &Arc<Shared>) -> Result<(Node, RedisVault), Error> {
    settings.check()?;
    let master = Master::new(settings)?;
    shared.state().lane = Some(Some(Lane::of_name(&settings.node)));
    let counters = Arc::new(Counters::new(settings.lease));
    let session = |patience| Session::new(master.clone(), settings, patience);
    let node =
        Node::new(session(Patience::WithinLease(shared.clone())), settings.lease, shared.clone(), counters.clone());
    Ok((node, RedisVault::new(session(Patience::Fixed(vault::PATIENCE)), counters)))
}

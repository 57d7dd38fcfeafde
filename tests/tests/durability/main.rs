//! No call is lost to a restart, a dead node or a failing store.

mod cluster;
mod crowd;
mod cut_off;
mod damage;
mod degraded;
mod fixture;
mod last_good;
mod logons;
mod node;
mod outage;
mod party;
mod redis;
mod restart;
mod stopping;
mod way;

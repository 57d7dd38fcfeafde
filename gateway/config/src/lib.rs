//! The operator's files (`gateway.toml`, the key file and the policies), compiled into one immutable [`Config`].
//!
//! It reads and writes files, and opens no socket. It uses no other crate of the gateway.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod address;
mod cluster;
pub mod draft;
mod encoding;
mod files;
mod gateway_file;
mod hidden;
mod http;
mod http_table;
mod key;
mod key_file;
mod keys;
mod kms;
mod kms_kept;
mod kms_keys;
mod kms_server;
mod last_good;
mod learnt;
mod limits;
mod listeners;
mod lists;
mod media;
mod names;
mod path;
mod reload;
mod review;
mod review_dates;
mod seal;
mod side;
mod snapshot;
mod tally;
mod texts;
mod threads;
mod tls;
mod tls_files;
mod understudy;
mod watching;

pub use crate::address::{Endpoint, HopName, NextHop, Scheme};
pub use crate::cluster::{ClusterSettings, Redis};
pub use crate::encoding::decode;
pub use crate::files::Findings;
pub use crate::gateway_file::Libraries;
pub use crate::hidden::Hidden;
pub use crate::http::{Http, HttpHop, HttpLimits, HttpService, Url};
pub use crate::key::{FLOOR_CS_ID, FreshKey, Key, Recipe, User};
pub use crate::key_file::load_rings;
pub use crate::keys::{Holder, KeyRing, Receiving};
pub use crate::kms::KmsSettings;
pub use crate::kms_kept::KeptGrants;
pub use crate::kms_keys::{Grant, Grants, Unfit};
pub use crate::kms_server::KmsServer;
pub use crate::last_good::LastGood;
pub use crate::learnt::Learnt;
pub use crate::media::MediaSettings;
pub use crate::path::{ConnectionId, Face, Origin, PartnerName, Path, SideId, opposite};
pub use crate::review_dates::ending;
pub use crate::seal::{Owner, Purpose, Seal};
pub use crate::side::Side;
pub use crate::snapshot::{Config, Partner, Psi};
pub use crate::tally::{Share, Tally};
pub use crate::texts::Shelf;
pub use crate::tls::Tls;
pub use crate::tls_files::admin_certificates;
pub use crate::understudy::Props;
pub use crate::watching::{AdminRole, AdminSettings};

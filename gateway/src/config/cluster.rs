//! `[cluster]`.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_policy::Fault;
use mcptt_policy::reader::Table;
use mcptt_store::{Cluster, Server};

use super::files::Source;
use super::tls_files::TlsFiles;

/// The store's settings, and `contact`.
pub(super) fn read(mut table: Table<'_>, source: &Source) -> Option<(Cluster, Option<SocketAddr>)> {
    let (url, sentinels) = (table.optional("redis").string(), table.optional("sentinels").strings());
    let master = table.optional("master").string();
    let password = source.secret_named_by(table.optional("sentinel_password_file"));
    let server = match (url, sentinels, master) {
        (Some(url), None, None) if password.is_none() => Some(Server::Url(url.into())),
        (None, Some(sentinels), Some(master)) => {
            let sentinels = sentinels.into_iter().map(Into::into).collect();
            Some(Server::Sentinel { sentinels, master: master.into(), password })
        }
        _ => {
            table.fault(
                Fault::new("it is not clear where Redis is")
                    .with_remedy("give `redis`, or else `sentinels` and `master`"),
            );
            None
        }
    };
    let node = table.required("node").string();
    let username = table.optional("username").string().map(Into::into);
    let password = source.secret_named_by(table.optional("password_file"));
    let ca_pem = TlsFiles::of_ca(&mut table, source).authorities(table.optional("ca")).map(String::into_bytes);
    let prefix = table.optional("prefix").string();
    let lease = table.optional("lease_ms").integer(500..=3_600_000).map(Duration::from_millis);
    let contact = table.optional("contact").parse(|text| {
        let address = text.parse().ok().filter(|address: &SocketAddr| !address.ip().is_unspecified());
        address.ok_or_else(|| {
            Fault::new("this is no address at which other nodes can reach this one")
                .with_remedy("give one of this machine's own addresses and a UDP port, such as \"10.1.0.1:5070\"")
        })
    });

    let mut cluster = Cluster::new(server?, node?);
    (cluster.username, cluster.password, cluster.ca_pem) = (username, password, ca_pem);
    cluster.lease = lease.unwrap_or(cluster.lease);
    cluster.prefix = prefix.map_or(cluster.prefix, Into::into);
    cluster.check().map_err(|error| table.fault(error.to_string())).ok()?;
    Some((cluster, contact))
}

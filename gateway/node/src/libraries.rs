//! Loading the configuration with the libraries that do I/O, and putting its settings into their terms.

use mcptt_config::{ClusterSettings, Config, Libraries, Redis};
use mcptt_store::{Cluster, Secrets, Server};

pub const LIBRARIES: Libraries = Libraries {
    admin_tls: |chain, key| mcptt_admin::server_config(chain, key).map_err(|error| error.to_string()),
    check_cluster: |settings| cluster(settings).check().map_err(|error| error.to_string()),
};

pub(crate) fn cluster(settings: &ClusterSettings) -> Cluster {
    let ClusterSettings { redis, node, username, password, ca_pem, prefix, lease, contact: _ } = settings.clone();
    let server = match redis {
        Redis::Url(url) => Server::Url(url),
        Redis::Sentinel { sentinels, master, password } => Server::Sentinel { sentinels, master, password },
    };
    let mut cluster = Cluster::new(server, node);
    (cluster.username, cluster.password, cluster.ca_pem) = (username, password, ca_pem);
    (cluster.prefix, cluster.lease) = (prefix.unwrap_or(cluster.prefix), lease.unwrap_or(cluster.lease));
    cluster
}

pub(crate) fn state_secrets(config: &Config) -> Secrets {
    Secrets::new(config.secrets.current(), &config.secrets.previous())
}

//! `[cluster]`.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_policy::Fault;
use mcptt_policy::reader::Table;

use crate::files::Source;
use crate::tls_files::TlsFiles;

/// It holds passwords, and so has no `Debug`.
#[derive(Clone, PartialEq, Eq)]
pub struct ClusterSettings {
    pub redis: Redis,
    pub node: String,
    pub username: Option<String>,
    pub password: Option<String>,
    pub ca_pem: Option<Vec<u8>>,
    pub prefix: Option<String>,
    pub lease: Option<Duration>,
    /// Where other nodes ask whether this one lives.
    pub contact: Option<SocketAddr>,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Redis {
    Url(String),
    Sentinel { sentinels: Vec<String>, master: String, password: Option<String> },
}

/// Finds the mistakes that show without a connection.
pub(crate) type ClusterCheck = fn(&ClusterSettings) -> Result<(), String>;

impl ClusterSettings {
    pub(crate) fn read(mut table: Table<'_>, source: &Source, check: ClusterCheck) -> Option<Self> {
        let (url, sentinels) = (table.optional("redis").string(), table.optional("sentinels").strings());
        let master = table.optional("master").string();
        let password = source.secret_named_by(table.optional("sentinel_password_file"));
        let redis = match (url, sentinels, master) {
            (Some(url), None, None) if password.is_none() => Some(Redis::Url(url.into())),
            (None, Some(sentinels), Some(master)) => {
                let sentinels = sentinels.into_iter().map(Into::into).collect();
                Some(Redis::Sentinel { sentinels, master: master.into(), password })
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
        let prefix = table.optional("prefix").string().map(Into::into);
        let lease = table.optional("lease_ms").integer(500..=3_600_000).map(Duration::from_millis);
        let contact = table.optional("contact").parse(|text| {
            let address = text.parse().ok().filter(|address: &SocketAddr| !address.ip().is_unspecified());
            address.ok_or_else(|| {
                Fault::new("this is no address at which other nodes can reach this one")
                    .with_remedy("give one of this machine's own addresses and a UDP port, such as \"10.1.0.1:5070\"")
            })
        });

        let cluster = Self { redis: redis?, node: node?.into(), username, password, ca_pem, prefix, lease, contact };
        check(&cluster).map_err(|mistake| table.fault(mistake)).ok()?;
        Some(cluster)
    }
}

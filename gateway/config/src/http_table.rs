//! `[http]`.

use std::net::SocketAddr;

use mcptt_policy::Fault;
use mcptt_policy::reader::Table;
use sha2::{Digest, Sha256};

use crate::address::Domain;
use crate::http::{Http, HttpHop, HttpLimits, HttpListen, HttpService};
use crate::snapshot::Config;

impl Http {
    /// `config` is complete but for this table, and `hide` is that setting as it is written.
    pub(crate) fn read(mut table: Table<'_>, config: &Config, hide: &[String]) -> Option<Self> {
        let (local, border) = (table.required("local").parse(socket), table.required("border").parse(socket));
        let limits = HttpLimits::read(&mut table);
        let mut services = Vec::new();
        for service in table.optional("service").tables() {
            services.extend(HttpService::read(service, config, &services));
        }
        if config.border.credentials.is_none() {
            let fault = Fault::new("partners reach the HTTP proxy over TLS, but [border] has no certificate");
            table.fault(fault.with_remedy("add `certificate` and `private_key` to [border]"));
        }
        let listen = HttpListen { local: local?, border: border? };
        if listen.local == listen.border {
            table.fault(Fault::new("`local` and `border` are the same").with_remedy("give each its own port"));
        }
        let psis = config.psis.iter().flat_map(|psi| [&psi.inside, &psi.public]);
        let facts =
            hide.iter().chain(psis).fold(Sha256::new(), |digest, fact| digest.chain_update(Sha256::digest(fact)));
        Some(Self { listen, services, limits, view_digest: facts.finalize().into() })
    }
}

impl HttpService {
    fn read(mut table: Table<'_>, config: &Config, earlier: &[Self]) -> Option<Self> {
        let public = table.required("public").parse(|text| match Domain::parse(text)? {
            name if config.hidden.is_in(name.as_str()) => {
                Err(Fault::new("partners must see this, but `hide` covers it")
                    .with_remedy("narrow `hide`, or give partners another name"))
            }
            name if earlier.iter().any(|service| service.public == name) => {
                Err(Fault::new("two services have this name").with_remedy("give each its own"))
            }
            name => Ok(name),
        });
        let inside = table.required("inside").parse(|text| HttpHop::parse(text, &config.local));
        let inside_names = table.optional("inside_names").parse_each(Domain::parse).unwrap_or_default();
        let (inside, root) = inside?;
        Some(Self { public: public?, inside, root, inside_names })
    }
}

pub(crate) fn socket(text: &str) -> Result<SocketAddr, Fault> {
    let address = text.parse::<SocketAddr>().ok().filter(|address| address.port() != 0);
    address.ok_or_else(|| Fault::new("this is not an address and port").with_remedy("write it like `192.0.2.1:8080`"))
}

//! The sockets of one face, and the name and certificate that the gateway shows there.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::path::PathBuf;

use mcptt_certs::Credentials;
use mcptt_certs::file::Summary;
use mcptt_policy::Fault;
use mcptt_policy::reader::Table;
use mcptt_sip::{Host, Transport};

use crate::address::{Advertise, Endpoint};
use crate::files::Source;
use crate::lists::some;
use crate::tls_files::TlsFiles;

/// The sockets of `[local]` or `[border]`.
#[derive(Clone, Default)]
pub struct Listeners {
    pub listen: Vec<Endpoint>,
    pub advertise: Option<Advertise>,
    /// [`Listeners::name_of`] each of `listen`.
    names: Vec<String>,
    pub credentials: Option<Credentials>,
    /// What was made of `certificate`, if this table names one.
    pub(crate) chain: Option<Summary>,
    /// The file of the private key, if this table names one.
    pub(crate) key_path: Option<PathBuf>,
}

impl Listeners {
    /// Sockets that go by their own addresses, with a certificate from no file.
    pub(crate) fn at(listen: Vec<Endpoint>, credentials: Credentials) -> Self {
        let names = listen.iter().map(|own| name_of(None, own.address)).collect();
        Self { listen, advertise: None, names, credentials: Some(credentials), chain: None, key_path: None }
    }

    /// The listener that messages for `to` leave from. A TCP connection needs only its address.
    pub fn source_for(&self, to: Endpoint) -> Option<Endpoint> {
        let of_family = || self.listen.iter().filter(|own| own.address.is_ipv4() == to.address.is_ipv4());
        let plain = || of_family().find(|own| own.transport == Transport::Udp && to.transport == Transport::Tcp);
        of_family().find(|own| own.transport == to.transport).or_else(plain).copied()
    }

    /// `host:port` for Via and Record-Route on messages that leave from `local`.
    pub fn name_of(&self, local: SocketAddr) -> Cow<'_, str> {
        let known = self.listen.iter().zip(&self.names).find(|(own, _)| own.address == local);
        known.map_or_else(|| name_of(self.advertise.as_ref(), local).into(), |(_, name)| name.into())
    }

    pub(crate) fn answer_to(&self, host: Host<'_>) -> bool {
        self.listen.iter().any(|own| host.ip() == Some(own.address.ip()))
            || self.advertise.as_ref().is_some_and(|advertise| advertise.host.eq_ignore_ascii_case(&host.to_string()))
    }

    /// `fallback` serves a table that has no certificate of its own.
    pub(crate) fn read(table: &mut Table<'_>, fallback: Option<&Credentials>, source: &Source) -> Self {
        let listen_value = table.required("listen");
        let listen = some(listen_value, Endpoint::parse).unwrap_or_default();
        let advertise_value = table.optional("advertise");
        let (certificate, key) = (table.optional("certificate"), table.optional("private_key"));
        if listen.iter().any(|own| own.address.ip().is_unspecified()) && !advertise_value.is_present() {
            let fault = Fault::new("peers cannot send to the address that stands for all interfaces");
            listen_value.fault(fault.with_remedy("listen on one address, or set `advertise`"));
        }
        let needs_credentials = listen.iter().any(|own| own.transport == Transport::Tls) && fallback.is_none();
        let files = TlsFiles::ours(table, source);
        let identity = files.identity(certificate, key);
        let credentials = match (certificate.is_present(), key.is_present()) {
            (true, _) => identity
                .as_ref()
                .and_then(|identity| identity.credentials().map_err(|error| files.report(certificate, &error)).ok()),
            (false, false) if !needs_credentials => fallback.cloned(),
            (false, _) => {
                let remedy = "name its file, and the key's in `private_key` unless it is the same";
                table.fault(Fault::new("TLS needs a `certificate`").with_remedy(remedy));
                None
            }
        };
        let advertise = advertise_value.parse(Advertise::parse);
        Self {
            names: listen.iter().map(|own| name_of(advertise.as_ref(), own.address)).collect(),
            listen,
            advertise,
            credentials,
            chain: identity.map(|identity| identity.summary().clone()),
            key_path: source.path_of(if key.is_present() { key } else { certificate }),
        }
    }
}

fn name_of(advertise: Option<&Advertise>, local: SocketAddr) -> String {
    match advertise {
        Some(advertise) => format!("{}:{}", advertise.host, advertise.port.unwrap_or(local.port())),
        None => local.to_string(),
    }
}

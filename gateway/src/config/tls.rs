//! A side's `tls` entry.

use std::sync::Arc;

use mcptt_certs::Trust;
use mcptt_policy::Fault;
use mcptt_policy::reader::Table;
use mcptt_sip::Transport;

use super::address::Domain;
use super::files::Source;
use super::side::Listeners;
use super::tls_files::TlsFiles;

/// The certificate that a side must present.
#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) trust: Trust,
    pub(crate) client: Arc<rustls::ClientConfig>,
}

impl Tls {
    pub(super) fn read(mut table: Table<'_>, listeners: &Listeners, source: &Source) -> Option<Self> {
        let name = table.required("name").parse(Domain::parse);
        let files = TlsFiles::of_ca(&mut table, source);
        let ca = files.authorities(table.required("ca"));
        let crl = table.optional("crl");
        let crl = if crl.is_present() { Some(files.lists(crl)?) } else { None };
        let trust = Trust::new(name?.as_str(), ca?.as_bytes(), crl.as_ref().map(String::as_bytes));
        let trust = trust.map_err(|error| table.fault(error.to_string())).ok()?;
        if !listeners.listen.is_empty() && listeners.listen.iter().all(|own| own.transport != Transport::Tls) {
            table.fault(Fault::new("`tls` needs a TLS listener").with_remedy("add a `tls://` address to `listen`"));
        }
        let client = mcptt_certs::client_config(listeners.credentials.as_ref()?, &trust);
        Some(Self { client: client.map_err(|error| table.fault(error.to_string())).ok()?, trust })
    }
}

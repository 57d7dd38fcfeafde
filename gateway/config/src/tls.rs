//! A side's `tls` entry.

use mcptt_certs::{Credentials, Leeway, Trust};
use mcptt_policy::Fault;
use mcptt_policy::reader::Table;
use mcptt_sip::Transport;

use crate::address::Domain;
use crate::files::Source;
use crate::listeners::Listeners;
use crate::path::SideId;
use crate::tls_files::TlsFiles;

/// The certificate that a side must present.
#[derive(Clone)]
pub struct Tls {
    /// Whose entry this is.
    pub side: SideId,
    pub trust: Trust,
    /// What we present to it.
    pub ours: Credentials,
}

impl Tls {
    pub const LEEWAYS: [(&str, Leeway); 3] = [
        ("accept_server_usage", Leeway::ServerUsage),
        ("accept_https_names", Leeway::HttpsNames),
        ("accept_issued", Leeway::Issued),
    ];

    pub(crate) fn read(side: &SideId, mut table: Table<'_>, listeners: &Listeners, source: &Source) -> Option<Self> {
        let name = table.required("name").parse(Domain::parse);
        let leeways =
            Self::LEEWAYS.map(|(key, leeway)| (table.optional(key).boolean() == Some(true)).then_some(leeway));
        let files = TlsFiles::of_ca(&mut table, source);
        let ca = files.authorities(table.required("ca"));
        let crl = table.optional("crl");
        let crl = if crl.is_present() { Some(files.lists(crl)?) } else { None };
        let trust = Trust::new(name?.as_str(), ca?.as_bytes(), crl.as_ref().map(String::as_bytes));
        let trust = trust.map_err(|error| table.fault(error.to_string())).ok()?;
        if !listeners.listen.is_empty() && listeners.listen.iter().all(|own| own.transport != Transport::Tls) {
            table.fault(Fault::new("`tls` needs a TLS listener").with_remedy("add a `tls://` address to `listen`"));
        }
        let trust = leeways.into_iter().flatten().fold(trust, Trust::accepting);
        Some(Self { side: side.clone(), trust, ours: listeners.credentials.clone()? })
    }
}

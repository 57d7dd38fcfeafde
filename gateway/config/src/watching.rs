//! `audit`, `[admin]` and `[hep]`: the ways in which an operator watches the gateway.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_certs::file::Summary;
use mcptt_crypto::Token;
use mcptt_policy::Fault;
use mcptt_policy::reader::{Table, Value};

use crate::files::Source;
use crate::tls_files::TlsFiles;

#[derive(Clone)]
pub struct AdminSettings {
    pub listen: SocketAddr,
    pub token: Token,
    /// With the end of its certificate.
    pub tls: Option<(Arc<rustls::ServerConfig>, Timestamp)>,
    pub(crate) chain: Option<Summary>,
    /// The size of the ring of recent messages.
    pub ladder_bytes: usize,
}

/// Makes the TLS of `[admin]` from a chain and its key, both in PEM.
pub(crate) type AdminTls = fn(&[u8], &[u8]) -> Result<Arc<rustls::ServerConfig>, String>;

#[derive(Clone, PartialEq, Eq)]
pub struct HepSettings {
    pub collector: SocketAddr,
    pub capture_id: u32,
    pub password: Option<String>,
}

/// The audit file, unless it is `"off"`.
pub(crate) fn audit(value: Value<'_>, state: &Path, source: &Source) -> Option<PathBuf> {
    match value.string() {
        Some("off") => None,
        Some(_) => source.path_of(value),
        None => Some(state.join("audit.jsonl")),
    }
}

impl AdminSettings {
    pub(crate) fn read(mut table: Table<'_>, source: &Source, server: AdminTls) -> Option<Self> {
        let listen_value = table.required("listen");
        let listen = listen_value.parse(socket);
        let token_value = table.required("token_file");
        let token = source.named_by(token_value).and_then(|file| {
            let fault = |weak| Fault::new(format!("{weak}")).with_remedy("`openssl rand -hex 32` makes one");
            Token::new(&file.text).map_err(|weak| token_value.fault(fault(weak))).ok()
        });
        let (certificate, key) = (table.optional("certificate"), table.optional("private_key"));
        let is_exposed = listen.is_some_and(|listen| !listen.ip().is_loopback());
        if !certificate.is_present() && (is_exposed || key.is_present()) {
            let fault = Fault::new("off loopback the admin interface needs TLS, and TLS needs a certificate");
            listen_value
                .fault(fault.with_remedy("add `certificate` and `private_key`, or listen on 127.0.0.1 without them"));
        }
        let files = TlsFiles::ours(&mut table, source);
        let identity = files.identity(certificate, key);
        let tls = identity.as_ref().and_then(|identity| {
            let ours = identity.credentials().map_err(|error| files.report(certificate, &error)).ok()?;
            let server = server(identity.chain_pem().as_bytes(), identity.key_pem().as_bytes());
            let server = server.map_err(|error| certificate.fault(error));
            Some((server.ok()?, ours.expires()))
        });
        let ladder_bytes = table.optional("ladder_bytes").integer(0..=1 << 30).unwrap_or(16 << 20);
        let chain = identity.map(|identity| identity.summary().clone());
        Some(Self { listen: listen?, token: token?, tls, chain, ladder_bytes })
    }

    /// What a reload cannot change.
    pub(crate) fn fixed(&self) -> (SocketAddr, usize) {
        (self.listen, self.ladder_bytes)
    }
}

impl HepSettings {
    pub(crate) fn read(mut table: Table<'_>, source: &Source) -> Option<Self> {
        let collector = table.required("collector").parse(socket);
        let capture_id = table.optional("capture_id").integer(0..=u32::MAX).unwrap_or(2001);
        let password = source.secret_named_by(table.optional("password_file"));
        Some(Self { collector: collector?, capture_id, password })
    }
}

fn socket(text: &str) -> Result<SocketAddr, Fault> {
    let address = text.parse().ok().filter(|address: &SocketAddr| address.port() != 0);
    address.ok_or_else(|| Fault::new("this is not an address and port").with_remedy("write it like `127.0.0.1:9090`"))
}

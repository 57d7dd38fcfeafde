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
    /// It has every role.
    pub token: Token,
    pub named_tokens: Vec<NamedToken>,
    /// With the end of its certificate.
    pub tls: Option<(Arc<rustls::ServerConfig>, Timestamp)>,
    pub(crate) chain: Option<Summary>,
    /// The size of the ring of recent messages.
    pub ladder_bytes: usize,
    /// The size of the history on disk. With 0 there is none.
    pub history_bytes: u64,
}

/// One `[[admin.token]]`.
#[derive(Clone)]
#[non_exhaustive]
pub struct NamedToken {
    pub name: String,
    pub token: Token,
    pub roles: Vec<AdminRole>,
}

#[derive(Clone, Copy)]
pub enum AdminRole {
    Watch,
    Operate,
    Keys,
}

const ROLES: [(&str, AdminRole); 3] =
    [("watch", AdminRole::Watch), ("operate", AdminRole::Operate), ("keys", AdminRole::Keys)];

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
        let token = read_token(table.required("token_file"), source, std::iter::empty());
        let mut named_tokens = Vec::new();
        for entry in table.optional("token").tables() {
            named_tokens.extend(NamedToken::read(entry, source, token, &named_tokens));
        }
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
        let history = table.optional("history_bytes");
        let history_bytes = history.integer(0..=1 << 32).unwrap_or(256 << 20);
        if (1..4 << 20).contains(&history_bytes) {
            history.fault(
                Fault::new("this is too little for a history").with_remedy("use 4194304 or more, or 0 for none"),
            );
        }
        let chain = identity.map(|identity| identity.summary().clone());
        Some(Self { listen: listen?, token: token?, named_tokens, tls, chain, ladder_bytes, history_bytes })
    }

    /// What a reload cannot change.
    pub(crate) fn fixed(&self) -> (SocketAddr, usize, u64) {
        (self.listen, self.ladder_bytes, self.history_bytes)
    }
}

impl NamedToken {
    fn read(mut table: Table<'_>, source: &Source, main: Option<Token>, earlier: &[Self]) -> Option<Self> {
        let name = table.required("name").parse(|name| {
            let is_plain = name.bytes().all(|octet| octet.is_ascii_alphanumeric() || b"-_.@".contains(&octet));
            if !is_plain || !(1..=64).contains(&name.len()) {
                Err(Fault::new("this is no name for a token").with_remedy("use 1 to 64 letters, digits and `-_.@`"))
            } else if name == "admin" || earlier.iter().any(|other| other.name == name) {
                let remedy = "choose another; `admin` is that of `token_file` in [admin]";
                Err(Fault::new("another token has this name").with_remedy(remedy))
            } else {
                Ok(name.to_owned())
            }
        });
        let others = main.into_iter().chain(earlier.iter().map(|other| other.token));
        let token = read_token(table.required("token_file"), source, others);
        let roles_value = table.required("roles");
        let roles = roles_value.each(|role| role.one_of(&ROLES));
        if roles.as_ref().is_some_and(Vec::is_empty) {
            roles_value.fault(Fault::new("the token has no role").with_remedy("list `watch`, `operate` or `keys`"));
        }
        Some(Self { name: name?, token: token?, roles: roles? })
    }
}

/// It must differ from the `others`, or the audit file could not say who acted.
fn read_token(value: Value<'_>, source: &Source, mut others: impl Iterator<Item = Token>) -> Option<Token> {
    let file = source.named_by(value)?;
    let fault = |why: String| value.fault(Fault::new(why).with_remedy("`openssl rand -hex 32` makes one"));
    let token = Token::new(&file.text).map_err(|weak| fault(weak.to_string())).ok()?;
    let presented = format!("Bearer {}", Token::trim(&file.text));
    if others.any(|other| other.admits(presented.as_bytes())) {
        fault("another file holds the same token, and each name needs its own".into());
    }
    Some(token)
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

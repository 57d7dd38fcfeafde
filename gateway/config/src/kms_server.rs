//! The settings of `[kms]` that say how to reach the KMS.

use std::path::PathBuf;

use mcptt_certs::{Credentials, Trust};
use mcptt_policy::Fault;
use mcptt_policy::reader::Table;
use mcptt_sip::Host;
use zeroize::Zeroizing;

use crate::address::Domain;
use crate::encoding::read_text;
use crate::files::Source;
use crate::http::Url;
use crate::tls_files::TlsFiles;

/// TS 33.180 D.2.1.
const ROOT: &str = "/keymanagement/identity/v1";

pub struct KmsServer {
    /// A name, or an address without brackets.
    pub host: String,
    pub port: u16,
    /// The host and port as the URL has them.
    pub authority: String,
    /// The path under which `init` and `keyprov` are.
    pub root: String,
    /// What a signed request calls the KMS until its certificate is known.
    pub kms_uri: String,
    pub trust: Trust,
    pub ours: Option<Credentials>,
    pub(crate) token_path: Option<PathBuf>,
    pub(crate) key_path: Option<PathBuf>,
}

impl KmsServer {
    /// `None` also if there is no `url`.
    pub(crate) fn read(table: &mut Table<'_>, source: &Source) -> Option<Self> {
        let [url, name, kms_uri, ca, crl, token, certificate, key] =
            ["url", "tls_name", "kms_uri", "ca", "crl", "token_file", "certificate", "private_key"]
                .map(|key| table.optional(key));
        let (theirs, ours) = (TlsFiles::of_ca(table, source), TlsFiles::ours(table, source));
        if !url.is_present() {
            for idle in [name, kms_uri, ca, crl, token, certificate, key].into_iter().filter(|it| it.is_present()) {
                idle.fault(Fault::new(format!("`{}` needs `url`", idle.key())).with_remedy("add it, or remove this"));
            }
            return None;
        }
        if !ca.is_present() {
            let remedy = "name the file of the authority that issued the KMS's TLS certificate";
            url.fault(Fault::new("`url` needs `ca`").with_remedy(remedy));
        }
        if key.is_present() && !certificate.is_present() {
            key.fault(Fault::new("`private_key` needs `certificate`").with_remedy("add it, or remove this"));
        }
        let identity = ours.identity(certificate, key);
        let credentials =
            identity.and_then(|it| it.credentials().map_err(|error| ours.report(certificate, &error)).ok());
        let token_path = source.path_of(token);
        let key_path = source.path_of(if key.is_present() { key } else { certificate });
        let (name, kms_uri) = (name.parse(Domain::parse), kms_uri.string());
        let (ca, crl) = (theirs.authorities(ca), theirs.lists(crl));

        let (place, authority) = url.parse(place)?;
        let host = place.host.ip().map_or_else(|| place.host.to_string(), |ip| ip.to_string());
        let name = match (&name, place.host) {
            (Some(name), _) => name.as_str(),
            (None, Host::Name(name)) => name,
            (None, _) => {
                let remedy = "give the name that is in the KMS's TLS certificate as `tls_name`";
                url.fault(Fault::new("this URL has an address, and a certificate is for a name").with_remedy(remedy));
                return None;
            }
        };
        let trust = Trust::new(name, ca?.as_bytes(), crl.as_ref().map(String::as_bytes));
        let path = place.rest.trim_end_matches('/');
        Some(Self {
            trust: trust.map_err(|error| table.fault(error.to_string())).ok()?.for_https(),
            host,
            port: place.port.unwrap_or(443),
            authority: authority.into(),
            root: format!("{}{ROOT}", path.strip_suffix(ROOT).unwrap_or(path)),
            kms_uri: kms_uri.unwrap_or(name).into(),
            ours: credentials,
            token_path,
            key_path,
        })
    }

    /// The access token as it is on the disk now, since another program renews it. No fault shows the file's name,
    /// which may be the token by mistake.
    pub fn token(&self) -> Result<Option<Zeroizing<String>>, String> {
        const WHAT: &str = "the file that `token_file` of [kms] names";
        let Some(path) = &self.token_path else { return Ok(None) };
        let text = read_text(path).map_err(|fault| fault.message.replacen(&path.display().to_string(), WHAT, 1))?;
        let token = text.trim().strip_prefix("Bearer ").unwrap_or(text.trim());
        // RFC 6750 2.1 allows fewer, but what is JSON or several words is surely no token.
        if token.is_empty() || !token.bytes().all(|octet| octet.is_ascii_graphic() && octet != b'"') {
            return Err(format!("{WHAT} must hold the access token and nothing else"));
        }
        Ok(Some(Zeroizing::new(token.to_owned())))
    }
}

/// The URL, and its host and port as written.
fn place(text: &str) -> Result<(Url<'_>, &str), Fault> {
    let is_plain = |url: &Url<'_>| url.rest.bytes().all(|it| it.is_ascii_alphanumeric() || b"/-._~%".contains(&it));
    let url =
        Url::parse(text).filter(|url| url.is_secure && url.port != Some(0) && is_plain(url)).ok_or_else(|| {
            Fault::new("this is not an HTTPS URL without a user or a query")
                .with_remedy("write it like `https://kms.police.example:8443`")
        })?;
    let authority = &text["https://".len()..text.len() - url.rest.len()];
    Ok((url, authority))
}

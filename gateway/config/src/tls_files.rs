//! The settings that name certificates, keys and revocation lists, and the passphrases that open them.

use std::path::{Path, PathBuf};

use mcptt_certs::file::{Contents, FileError, Identity, Wanted};
use mcptt_policy::Fault;
use mcptt_policy::reader::{Table, Value};
use zeroize::Zeroizing;

use crate::files::Source;
use crate::texts::Shelf;

const CREDENTIALS: &str = "CREDENTIALS_DIRECTORY";

/// The two settings that can give one passphrase.
#[derive(Clone, Copy)]
struct Names {
    file: &'static str,
    credential: &'static str,
}

const OURS: Names = Names { file: "passphrase_file", credential: "passphrase_credential" };
const OF_CA: Names = Names { file: "ca_passphrase_file", credential: "ca_passphrase_credential" };

/// Opens the files of one table.
pub(crate) struct TlsFiles<'a> {
    shelf: &'a Shelf,
    folder: &'a Path,
    names: Names,
    /// `Err` once its fault has been reported.
    passphrase: Result<Option<Zeroizing<String>>, ()>,
}

impl<'a> TlsFiles<'a> {
    /// For `certificate` and `private_key`.
    pub(crate) fn ours(table: &mut Table<'_>, source: &'a Source) -> Self {
        Self::new(table, source, OURS)
    }

    /// For `ca` and `crl`.
    pub(crate) fn of_ca(table: &mut Table<'_>, source: &'a Source) -> Self {
        Self::new(table, source, OF_CA)
    }

    fn new(table: &mut Table<'_>, source: &'a Source, names: Names) -> Self {
        let (shelf, folder) = (&*source.shelf, source.path.parent().unwrap_or(Path::new("")));
        let (file, credential) = (table.optional(names.file), table.optional(names.credential));
        let passphrase = passphrase(shelf, folder, names, file.string(), credential.string());
        let at = if credential.is_present() { credential } else { file };
        Self { shelf, folder, names, passphrase: passphrase.map_err(|fault| at.fault(fault)) }
    }

    /// Without `key`, the key is in `certificate`.
    pub(crate) fn identity(&self, certificate: Value<'_>, key: Value<'_>) -> Option<Identity> {
        let chain = self.take(certificate, |file| file.require(Wanted::Certificate).map(|()| file));
        let keys = key.is_present().then(|| self.take(key, |file| file.require(Wanted::Key).map(|()| file)));
        let (chain, keys) = (chain?, keys.map_or(Some(None), |keys| keys.map(Some))?);
        let identity = Identity::new(&chain, keys.as_ref().unwrap_or(&chain));
        let report = |error| {
            let is_about_key = matches!(error, FileError::Unusable(_)) && key.is_present();
            self.report(if is_about_key { key } else { certificate }, &error);
        };
        identity.map_err(report).ok()
    }

    /// In plain PEM.
    pub(crate) fn authorities(&self, value: Value<'_>) -> Option<String> {
        self.take(value, |file| file.authorities_pem())
    }

    /// In plain PEM.
    pub(crate) fn lists(&self, value: Value<'_>) -> Option<String> {
        self.take(value, |file| file.lists_pem())
    }

    fn take<T>(&self, value: Value<'_>, pick: impl FnOnce(Contents) -> Result<T, FileError>) -> Option<T> {
        let name = value.string()?;
        if name.contains("-----BEGIN") {
            value.fault(Fault::new("this is PEM, not a file's name").with_remedy("save it as a file, and name that"));
            return None;
        }
        let octets = self.shelf.read_octets(name, &self.folder.join(name)).map_err(|fault| value.fault(fault)).ok()?;
        let passphrase = self.passphrase.as_ref().ok()?.as_ref().map(|text| text.as_str());
        Contents::read(&octets, passphrase).and_then(pick).map_err(|error| self.report(value, &error)).ok()
    }

    pub(crate) fn report(&self, value: Value<'_>, error: &FileError) {
        value.fault(explain(&self.folder.join(value.string().unwrap_or_default()), error, self.names));
    }
}

/// For the commands that talk to the admin interface: the certificates of `[admin]`, in plain PEM.
pub fn admin_certificates(
    shelf: &Shelf,
    folder: &Path,
    name: &str,
    (file, credential): (Option<&str>, Option<&str>),
) -> Result<String, Fault> {
    let path = folder.join(name);
    let octets = shelf.read_octets(name, &path)?;
    // Whoever runs them may have no right to read the passphrase, and most forms need none for this.
    let contents = match Contents::read(&octets, None) {
        Err(FileError::NeedsPassphrase(_)) => Contents::read(
            &octets,
            passphrase(shelf, folder, OURS, file, credential)?.as_ref().map(|text| text.as_str()),
        ),
        other => other,
    };
    contents.and_then(|contents| contents.authorities_pem()).map_err(|error| explain(&path, &error, OURS))
}

/// The first line of the file or the credential. No fault shows a name, since it may be the passphrase by mistake.
fn passphrase(
    shelf: &Shelf,
    folder: &Path,
    names: Names,
    file: Option<&str>,
    credential: Option<&str>,
) -> Result<Option<Zeroizing<String>>, Fault> {
    let (name, path, what, remedy) = match (file, credential) {
        (None, None) => return Ok(None),
        (Some(_), Some(_)) => {
            let message = format!("`{}` and `{}` both give the passphrase", names.file, names.credential);
            return Err(Fault::new(message).with_remedy("remove one"));
        }
        (Some(name), None) => {
            let remedy = "name a file whose first line is the passphrase, and check its permissions";
            (name.to_owned(), folder.join(name), format!("the file that `{}` names", names.file), remedy)
        }
        (None, Some(name)) => {
            let folder = std::env::var_os(CREDENTIALS).filter(|folder| !folder.is_empty());
            if folder.is_none() && matches!(shelf, Shelf::Disk(_)) {
                let message =
                    format!("`{}` names a systemd credential, and ${CREDENTIALS} is not set", names.credential);
                return Err(Fault::new(message).with_remedy(format!(
                    "the unit needs LoadCredential=; outside the unit, run this as root with \
                     {CREDENTIALS}=/run/credentials/mcptt-gateway.service, or another folder with a file of that name"
                )));
            }
            let remedy = "give the unit LoadCredential= or LoadCredentialEncrypted= with this name, and restart it";
            let what = format!("the credential that `{}` names", names.credential);
            (format!("${CREDENTIALS}/{name}"), PathBuf::from(folder.unwrap_or_default()).join(name), what, remedy)
        }
    };
    let text = shelf.read(&name, &path).map_err(|fault| {
        Fault::new(fault.message.replacen(&path.display().to_string(), &what, 1)).with_remedy(remedy)
    })?;
    Ok(Some(Zeroizing::new(text.lines().next().unwrap_or_default().to_owned())))
}

fn explain(path: &Path, error: &FileError, Names { file, credential }: Names) -> Fault {
    let fault = Fault::new(format!("{} {error}", path.display()));
    fault.with_remedy(match error {
        FileError::NeedsPassphrase(_) => format!("give it by `{file}` or `{credential}`"),
        FileError::WrongPassphrase(_) => "the passphrase is the first line of its file, spaces included".into(),
        FileError::Lacks { wanted: Wanted::Key, .. } => {
            "name the key's file in `private_key`; it is on the machine where the signing request was made".into()
        }
        FileError::Lacks { wanted: Wanted::List, .. } => {
            "name the authority's list, in DER or with BEGIN X509 CRL".into()
        }
        FileError::Lacks { .. } => "name the certificate that the authority sent, in any format".into(),
        FileError::NoFit(_) => "name the certificate that was issued for this key, or the key of this one".into(),
        FileError::SeveralKeys(_) => "name the one certificate in `certificate`, and this file in `private_key`".into(),
        FileError::Damaged(_) => "copy it again, as a binary file; PEM and DER are both read".into(),
        FileError::Unsupported(_) | FileError::TooCostly => "export it again with the tool's defaults".into(),
        FileError::OldCertificate => "have it issued again with a subjectAltName".into(),
        FileError::OldList => "have it issued again with a CRL number, which `crlnumber` gives `openssl ca`".into(),
        _ => "have a certificate issued for a key of a supported kind".into(),
    })
}

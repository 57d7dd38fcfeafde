//! `[kms]`: the identity that clients encrypt their keys to, and where its own keys come from.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_crypto::mikey::{Response, ResponseError, TransportKey};
use mcptt_policy::Fault;
use mcptt_policy::reader::{Table, Value};
use zeroize::Zeroizing;

use crate::address::sip_uri;
use crate::files::{Findings, Source};
use crate::kms_keys::{Grant, Grants, Unfit};
use crate::kms_server::KmsServer;

/// A file in the wrong form has a fault on every line, and a few tell the story.
const MOST_ON_USERS: usize = 10;

/// It holds keys, and so has no `Debug`.
pub struct KmsSettings {
    /// As written, since a UID is a hash of its very octets.
    pub identity: String,
    /// The MCPTT IDs of the `users` file, likewise.
    pub users: Arc<[Box<str>]>,
    /// Those of `files`.
    pub grants: Grants,
    pub server: Option<KmsServer>,
    pub transport_key: Option<TransportKey>,
    /// The files that other users must not read.
    pub(crate) secret_paths: Vec<PathBuf>,
}

impl KmsSettings {
    pub(crate) fn read(mut table: Table<'_>, source: &Source, findings: &mut Findings) -> Option<Self> {
        let identity = table.required("identity").parse(|text| match is_one_word(text) {
            true => Ok(text),
            false => Err(Fault::new("this is not a URI").with_remedy("write it like `sip:mdsi@police.example`")),
        });
        let users = source.named_by(table.optional("users")).map(|file| users(file, findings)).unwrap_or_default();
        let (server, has_url) = (KmsServer::read(&mut table, source), table.optional("url").is_present());
        let mut secret_paths: Vec<_> =
            server.iter().flat_map(|it| [&it.token_path, &it.key_path]).flatten().cloned().collect();
        let transport_key = transport_key(&mut table, source, &mut secret_paths);
        let files = table.optional("files");
        let names = if files.is_list() { files.list()? } else { Vec::from_iter(files.string().map(|_| files)) };
        if names.is_empty() && !has_url {
            let remedy = "name the KMS's answers in `files`, or give its `url`";
            table.fault(Fault::new("[kms] does not say where its keys come from").with_remedy(remedy));
            return None;
        }
        secret_paths.extend(names.iter().filter_map(|name| source.path_of(*name)));

        let (identity, transport_key) = (identity?, transport_key.ok()?);
        let documents: Vec<_> = names.iter().map(|name| document(*name, source, transport_key.as_ref())).collect();
        let documents: Vec<_> = documents.into_iter().collect::<Option<_>>()?;
        if !has_url && documents.iter().all(|document| document.response.key_sets.is_empty()) {
            files.fault(
                Fault::new("none of these files has a key set").with_remedy("add the KMS's answer to `keyprov`"),
            );
        }
        let grants = grants(&documents, identity, source, findings);
        if let Some(Err(message)) = server.as_ref().map(KmsServer::token) {
            let fault = Fault::new(message).with_remedy("nothing can be fetched until the token is there");
            findings.warning(source, &fault.at(table.span()));
        }
        Some(Self { identity: identity.into(), users, grants, server, transport_key, secret_paths })
    }
}

fn is_one_word(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|octet| octet.is_ascii_graphic())
}

/// One of `files`.
struct Document<'a> {
    name: Value<'a>,
    path: PathBuf,
    response: Response,
}

fn document<'a>(name: Value<'a>, source: &Source, key: Option<&TransportKey>) -> Option<Document<'a>> {
    let file = source.named_by(name)?;
    let response = Response::parse(file.text.as_bytes(), key).map_err(|error| {
        let remedy = match error {
            ResponseError::NoTransportKey => "set `transport_key_id` and `transport_key_file`",
            ResponseError::Unsigned => "ask the KMS for a signed answer, or remove the transport key",
            ResponseError::UnknownKey(_) | ResponseError::WrongMac | ResponseError::Unwrap(_) => {
                "compare the IDs and secrets of the transport and integrity keys with the KMS's"
            }
            _ => "save the KMS's whole answer to `init` or `keyprov`, unchanged",
        };
        name.fault(Fault::new(format!("{}: {error}", file.path.display())).with_remedy(remedy));
    });
    Some(Document { name, response: response.ok()?, path: file.path })
}

fn grants(documents: &[Document<'_>], identity: &str, source: &Source, findings: &mut Findings) -> Grants {
    let certificates: Vec<_> = documents.iter().flat_map(|it| it.response.certificates.clone()).collect();
    let (mut grants, now) = (Grants::default(), Timestamp::now().as_second());
    grants.revoked.certificates = certificates.iter().filter(|it| it.is_revoked()).cloned().collect();
    for Document { name, path, response } in documents {
        let fault = |what: &str, remedy: &str| Fault::new(format!("{}: {what}", path.display())).with_remedy(remedy);
        let mut warn = |what: &str, remedy: &str| findings.warning(source, &fault(what, remedy).at(name.span()));
        // The other identity goes unnamed: it may be a user's, and faults are logged.
        let (ours, others): (Vec<_>, Vec<_>) = response.key_sets.iter().partition(|it| it.user_uri() == identity);
        if ours.is_empty() && !others.is_empty() {
            let remedy = "`identity` must be the file's UserUri, letter for letter";
            name.fault(fault(&format!("its keys are for another identity than `{identity}`"), remedy));
        } else if !others.is_empty() {
            warn("it also has keys of another identity, which are not used", "ask the KMS for ours alone");
        }
        for key_set in ours {
            let period = format!("key period {}", key_set.period());
            if key_set.is_revoked() {
                warn(&format!("the key set of {period} is revoked"), "ask the KMS for another");
                grants.revoked.key_sets.push(key_set.clone());
                continue;
            }
            match Grant::new(key_set, &certificates, now) {
                Ok(Some(grant)) if grant.is_revoked_by(&grants.revoked) => {
                    warn(&format!("the key set of {period} or its certificate is revoked"), "ask the KMS for another");
                }
                Ok(grant) => grants.held.extend(grant),
                Err(unfit) => {
                    let remedy = match unfit {
                        Unfit::NoCertificate => "add the answer to `init` of the KMS that its KmsUri names to `files`",
                        Unfit::Invalid(_) => "get the certificate and the key set anew, from the same KMS",
                    };
                    name.fault(fault(&format!("in {period}, {unfit}"), remedy));
                }
            }
        }
    }
    grants
}

/// `Err` once its fault has been reported.
fn transport_key(table: &mut Table<'_>, source: &Source, paths: &mut Vec<PathBuf>) -> Result<Option<TransportKey>, ()> {
    let names = [("transport_key_id", "transport_key_file"), ("integrity_key_id", "integrity_key_file")];
    let [transport, integrity] = names.map(|(id_name, file_name)| {
        let (id, file) = (table.optional(id_name), table.optional(file_name));
        if id.is_present() != file.is_present() {
            let fault = Fault::new(format!("`{id_name}` and `{file_name}` go together")).with_remedy("give both");
            (if id.is_present() { id } else { file }).fault(fault);
        }
        paths.extend(source.path_of(file));
        let key = id.parse(key_id).zip(secret(file, source));
        if key.is_none() && (id.is_present() || file.is_present()) { Err(()) } else { Ok(key) }
    });
    match (transport?, integrity?) {
        (None, None) => Ok(None),
        (None, Some(_)) => {
            let remedy = "set `transport_key_id` and `transport_key_file` too";
            table.fault(Fault::new("an integrity key needs a transport key").with_remedy(remedy));
            Err(())
        }
        (Some((id, secret)), None) => Ok(TransportKey::new(id, &secret)),
        (Some((id, secret)), Some((other_id, other))) => {
            Ok(TransportKey::new(id, &secret).and_then(|key| key.with_integrity_key(other_id, &other)))
        }
    }
}

fn key_id(text: &str) -> Result<u32, Fault> {
    let mut octets = [0; 4];
    let decoded = hex::decode_to_slice(text, &mut octets).map(|()| u32::from_be_bytes(octets));
    decoded.map_err(|_| Fault::new("a key's ID has 8 hex digits").with_remedy("write it like \"0a1b2c3d\""))
}

/// No fault shows the file's name, which may be the key by mistake.
fn secret(value: Value<'_>, source: &Source) -> Option<Zeroizing<Vec<u8>>> {
    let (path, what) = (source.path_of(value)?, format!("the file that `{}` names", value.key()));
    let text = source.shelf.read(value.string()?, &path);
    let text = text.map_err(|fault| fault.message.replacen(&path.display().to_string(), &what, 1));
    let secret = text.and_then(|text| {
        let secret = hex::decode(text.trim()).ok().map(Zeroizing::new).filter(|it| matches!(it.len(), 16 | 32));
        secret.ok_or_else(|| format!("{what} does not hold 32 or 64 hex digits"))
    });
    secret
        .map_err(|why| value.fault(Fault::new(why).with_remedy("name a file with the key in hex and nothing else")))
        .ok()
}

fn users(file: Source, findings: &mut Findings) -> Arc<[Box<str>]> {
    // Identities stay out of the log.
    let file = Source { is_secret: true, ..file };
    let (mut users, mut faults, mut at) = (Vec::new(), 0, 0);
    for line in file.text.split_inclusive('\n') {
        match line.trim() {
            user if user.is_empty() || user.starts_with('#') => {}
            // A spreadsheet's further columns must not pass for a URI's parameters.
            user if is_one_word(user) && !user.contains([';', ',']) && sip_uri(user).is_ok() => users.push(user.into()),
            _ if faults == MOST_ON_USERS => break,
            _ => {
                let remedy =
                    "write one a line, like `sip:alice@police.example`, with no quotes, heading or other column";
                let fault = Fault::new("this line is not an MCPTT ID").with_remedy(remedy);
                findings.error(Some(&file), &fault.at(at..at + line.len()));
                faults += 1;
            }
        }
        at += line.len();
    }
    if users.is_empty() && faults == 0 {
        let remedy = "export it again, or remove `users` from [kms]";
        findings.warning(&file, &Fault::new("this file lists no user").with_remedy(remedy));
    }
    users.into()
}

//! A lab of two trust domains that are each other's partner, with fresh keys and certificates.
//! `init` writes one to disk, and `demo` runs one.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use mcptt_certs::{Authority, Issued};
use mcptt_config::FreshKey;
use mcptt_crypto::KeyKind;
use mcptt_crypto::mikey::{Kms, Response};

/// Both domains, and the key that they share.
pub struct Lab {
    pub(crate) police: Site,
    pub(crate) fire: Site,
    pub(crate) shared: FreshKey,
}

/// One trust domain.
pub(crate) struct Site {
    pub(crate) name: &'static str,
    pub(crate) domain: String,
    /// The user who has a CSK in the key file, unless there is a KMS.
    user: String,
    pub(crate) ports: Ports,
    /// The sites share an address, and a relay never sends to its own range, so theirs must not overlap.
    media_ports: &'static str,
    csk: FreshKey,
    pub(crate) kms: Option<Kms>,
    pub(crate) local: FreshKey,
    /// Of the admin interface.
    pub(crate) token: String,
    authority: Authority,
    certificate: Issued,
}

/// All on 127.0.0.1.
#[derive(Clone, Copy)]
pub struct Ports {
    pub server: u16,
    pub local: u16,
    pub border: u16,
    pub xcap_server: u16,
    pub http_local: u16,
    pub http_border: u16,
    pub admin: u16,
}

/// Where the second domain's files go, below the first's.
pub const PARTNER_FOLDER: &str = "partner";

/// Thirty days.
const KEY_PERIOD: u64 = 2_592_000;

struct File {
    path: PathBuf,
    content: String,
    is_secret: bool,
}

impl Lab {
    pub fn new(police: Ports, fire: Ports) -> io::Result<Self> {
        let shared = FreshKey::new(KeyKind::Spk);
        let police = Site::new("police", "alice", police, "30000-30999")?;
        Ok(Self { police, fire: Site::new("fire", "bob", fire, "31000-31999")?, shared })
    }

    /// Gives each domain a KMS in place of its CSK. Its secrets are not written, so only this process has clients.
    pub(crate) fn with_kms(mut self) -> Self {
        for site in [&mut self.police, &mut self.fire] {
            site.kms = Some(Kms::generate(&format!("kms.{}", site.domain), KEY_PERIOD, 0));
        }
        self
    }

    /// Writes every file, or none if any is there already. Returns their paths.
    pub fn write(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let mut files = self.files(&self.police, &self.fire, folder);
        files.extend(self.files(&self.fire, &self.police, &folder.join(PARTNER_FOLDER)));
        if let Some(file) = files.iter().find(|file| file.path.symlink_metadata().is_ok()) {
            let message = format!("{} exists already, and nothing is ever overwritten", file.path.display());
            return Err(io::Error::new(io::ErrorKind::AlreadyExists, message));
        }
        for file in &files {
            let cause = |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", file.path.display()));
            file.create().map_err(cause)?;
        }
        Ok(files.into_iter().map(|file| file.path).collect())
    }

    fn files(&self, site: &Site, partner: &Site, folder: &Path) -> Vec<File> {
        let (csk, kms) =
            if site.kms.is_some() { ("", include_str!("kms.toml")) } else { (include_str!("csk.toml"), "") };
        let mut values = vec![
            ("csk".to_owned(), if csk.is_empty() { String::new() } else { format!("\n{csk}") }),
            ("identity".to_owned(), site.identity()),
            ("domain".to_owned(), site.domain.clone()),
            ("user".to_owned(), site.user.clone()),
            ("partner".to_owned(), partner.name.to_owned()),
            ("partner_domain".to_owned(), partner.domain.clone()),
            ("server_port".to_owned(), site.ports.server.to_string()),
            ("xcap_port".to_owned(), site.ports.xcap_server.to_string()),
            ("http_local_port".to_owned(), site.ports.http_local.to_string()),
            ("http_border_port".to_owned(), site.ports.http_border.to_string()),
            ("partner_http_port".to_owned(), partner.ports.http_border.to_string()),
            ("local_port".to_owned(), site.ports.local.to_string()),
            ("border_port".to_owned(), site.ports.border.to_string()),
            ("partner_border_port".to_owned(), partner.ports.border.to_string()),
            ("admin_port".to_owned(), site.ports.admin.to_string()),
            ("media_ports".to_owned(), site.media_ports.to_owned()),
            ("topology_secret".to_owned(), hex::encode(rand::random::<[u8; 32]>())),
        ];
        for (name, key) in [("csk", &site.csk), ("local", &site.local), ("shared", &self.shared)] {
            values.push((format!("{name}_id"), key.id.to_string()));
            values.push((format!("{name}_secret"), hex::encode(key.secret.expose())));
            values.push((format!("{name}_rand"), hex::encode(key.rand)));
        }
        let fill = |template: &str| {
            values.iter().fold(template.to_owned(), |text, (name, value)| text.replace(&format!("{{{name}}}"), value))
        };
        let file = |name: &str, content: String, is_secret| File { path: folder.join(name), content, is_secret };
        let mut files = vec![
            file("gateway.toml", fill(include_str!("gateway.toml")) + &fill(kms), false),
            file("keys.toml", fill(include_str!("keys.toml")), true),
            file("admin.token", format!("{}\n", site.token), true),
            file(&format!("policy/{}.toml", partner.name), fill(include_str!("policy.toml")), false),
            file("certs/gateway.pem", site.certificate.certificate_pem.clone(), false),
            file("certs/gateway.key", site.certificate.key_pem.clone(), true),
            file(&format!("certs/{}-ca.pem", partner.name), partner.authority.certificate_pem().to_owned(), false),
        ];
        files.extend(site.kms_documents().into_iter().flatten().map(|(name, content)| file(name, content, true)));
        files
    }
}

impl Site {
    /// Whom clients encrypt their CSKs to.
    pub(crate) fn identity(&self) -> String {
        format!("sip:mdsi@{}", self.domain)
    }

    /// The KMS's certificate, and the gateway's keys for this key period and the next.
    fn kms_documents(&self) -> Option<[(&'static str, String); 2]> {
        let (kms, identity, now) = (self.kms.as_ref()?, self.identity(), Timestamp::now().as_second());
        let period = kms.certificate().period_at(now)?;
        let init = Response { certificates: vec![kms.certificate().clone()], key_sets: Vec::new() };
        let key_sets = [period, period + 1].map(|period| kms.issue(&identity, period)).into();
        let keyprov = Response { certificates: Vec::new(), key_sets };
        let url = |name| format!("https://kms.{}/keymanagement/identity/v1/{name}", self.domain);
        Some([
            ("kms/init.xml", init.to_xml(&identity, &url("init"), now, None)),
            ("kms/keyprov.xml", keyprov.to_xml(&identity, &url("keyprov"), now, None)),
        ])
    }

    fn new(name: &'static str, user: &str, ports: Ports, media_ports: &'static str) -> io::Result<Self> {
        let domain = format!("{name}.example");
        let authority = Authority::new(&format!("{domain} lab authority")).map_err(io::Error::other)?;
        let certificate = authority.issue(&format!("gw.{domain}")).map_err(io::Error::other)?;
        let (csk, local) = (FreshKey::new(KeyKind::Csk), FreshKey::new(KeyKind::Spk));
        Ok(Self {
            name,
            user: format!("sip:{user}@{domain}"),
            domain,
            ports,
            media_ports,
            csk,
            kms: None,
            local,
            token: hex::encode(rand::random::<[u8; 32]>()),
            authority,
            certificate,
        })
    }
}

impl File {
    fn create(&self) -> io::Result<()> {
        use std::os::unix::fs::OpenOptionsExt;
        self.path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let mode = if self.is_secret { 0o600 } else { 0o644 };
        fs::OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(&self.path)?
            .write_all(self.content.as_bytes())
    }
}

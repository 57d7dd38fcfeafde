//! An authority that OpenSSL runs, and a rig whose fire service knows nothing but its root.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use mcptt_certs::{Credentials, Trust};
use mcptt_sim::{Settings, Tls};
use mcptt_sip::Transport;
use mcptt_tests::{Builder, Call, Place, Result, Rig, Site};

/// ASCII, since Java allows nothing else in PKCS#12.
pub(crate) const PASSPHRASE: &str = " open sesame #1 ";

pub(crate) struct Pki(tempfile::TempDir);

impl Pki {
    pub(crate) fn new() -> Self {
        let pki = Self(tempfile::tempdir().unwrap());
        pki.make(include_str!("pki.sh"));
        pki
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The file that a command of the shell makes.
    pub(crate) fn make(&self, command: &str) -> Vec<u8> {
        let file = self.path(&format!("form{}", rand::random::<u64>()));
        let mut shell = Command::new("bash");
        shell.arg("-c").arg(format!("umask 077\n{}\n{command}", include_str!("prelude.sh")));
        let output = shell.current_dir(&self.0).env("F", &file).env("PASS", PASSPHRASE).output().unwrap();
        assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
        fs::read(file).unwrap_or(output.stdout)
    }

    /// With `form` as the file of that name, and `passphrase` as Notepad would save it.
    pub(crate) fn builder(&self, form: Vec<u8>, settings: &str) -> Builder {
        let files =
            ["ec.chain", "ec.key", "rsa.chain", "root.pem"].map(|name| (name, fs::read(self.path(name)).unwrap()));
        let builder = Rig::builder().border(Transport::Tls).with(move |site| {
            files.into_iter().chain([("form", form)]).for_each(|(name, octets)| write(site, name, &octets));
            site.write("passphrase", &format!("\u{feff}{PASSPHRASE}\r\n"));
            site.unset("border.private_key");
            let fire = site.network.address(Place::Fire).ip();
            site.config(&format!("[partner.fire]\ntls.ca = 'root.pem'\nnext_hop = ['tls://{fire}:{{port7}}']"));
        });
        builder.config(settings)
    }

    /// Starts the gateway, with a fire service that presents the certificate `name`.
    pub(crate) async fn start(&self, builder: Builder, name: &str) -> Result<Rig> {
        let mut rig = builder.start().await;
        let read = |name: &str| fs::read(self.path(name));
        let ours = Credentials::from_pem(&read(&format!("{name}.pem"))?, &read(&format!("{name}.key"))?)?;
        let tls = Some(Tls::new(&ours, &Trust::new("gw.police.example", &read("root.pem")?, None)?)?);
        let address = (rig.fire.address().ip(), rig.site.network.port(7)).into();
        rig.fire =
            rig.outsider(Settings { address, tls, ..rig.fire.settings().clone() }, rig.fire.protection().clone());
        Ok(rig)
    }
}

pub(crate) fn write(site: &Site, name: &str, octets: &[u8]) {
    fs::write(site.path(name), octets).unwrap();
    fs::set_permissions(site.path(name), fs::Permissions::from_mode(0o600)).unwrap();
}

pub(crate) async fn carries_a_call(rig: &Rig) -> Result {
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;
    assert!(!rig.gateway.log().concat().contains(PASSPHRASE.trim()));
    Ok(())
}

#[track_caller]
pub(crate) fn says(text: &str, words: &str) {
    assert!(text.contains(words) && !text.contains(PASSPHRASE.trim()), "`{words}`, and no passphrase, in:\n{text}");
}

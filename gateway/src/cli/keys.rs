//! `keys new`. It prints entries and changes no file.

use clap::{Args, Subcommand};
use jiff::Timestamp;
use mcptt_config::FreshKey;
use mcptt_crypto::KeyKind;
use mcptt_sip::Uri;
use mcptt_tools::Failure;
use toml::Value;

use super::show::say;

#[derive(Subcommand)]
pub(super) enum New {
    /// A user's client-server key
    Csk {
        /// The user's MCPTT ID
        #[arg(long, value_name = "URI", value_parser = sip_uri)]
        user: String,
        #[command(flatten)]
        validity: Validity,
    },
    /// A key shared with a partner, or with our own servers
    Spk {
        /// A partner's name, or `local`
        #[arg(long, value_name = "NAME")]
        shared_with: String,
        /// Our name in the partner's configuration
        #[arg(long, value_name = "NAME", default_value = "THEIR-NAME-FOR-US")]
        known_as: String,
        /// The identity that our keys derive from; without it, `kdf = "none"`
        #[arg(long, value_name = "URI", requires = "theirs")]
        ours: Option<String>,
        /// The identity that their keys derive from
        #[arg(long, value_name = "URI", requires = "ours")]
        theirs: Option<String>,
        #[command(flatten)]
        validity: Validity,
    },
    /// The secret that seals addresses and encrypts saved state
    TopologySecret,
}

#[derive(Args)]
pub(super) struct Validity {
    /// When it is first used for sending, like 2030-01-31T18:00:00Z
    #[arg(long, value_name = "TIME")]
    from: Option<Timestamp>,
    /// When it is last accepted
    #[arg(long, value_name = "TIME")]
    until: Option<Timestamp>,
}

pub(super) fn new(kind: &New) -> Result<(), Failure> {
    match kind {
        New::Csk { user, validity } => {
            let key = validity.lines(KeyKind::Csk)?;
            say!("# For our key file.\n[[csk]]\n{key}user = {}", quoted(user));
        }
        New::Spk { shared_with, known_as, ours, theirs, validity } => {
            let key = validity.lines(KeyKind::Spk)?;
            let entry = |side: &str, ours: &Option<String>, theirs: &Option<String>| {
                let kdf = ours.as_deref().zip(theirs.as_deref()).map_or(quoted("none"), |(ours, theirs)| {
                    format!("{{ ours = {}, theirs = {} }}", quoted(ours), quoted(theirs))
                });
                format!("[[spk]]\n{key}shared_with = {}\nkdf = {kdf}", quoted(side))
            };
            say!("# For our key file.\n{}", entry(shared_with, ours, theirs));
            if shared_with != "local" {
                say!("\n# For the partner's key file. Hand it over as a secret.\n{}", entry(known_as, theirs, ours));
            }
        }
        New::TopologySecret => {
            say!("# For the top of our key file. Move the old secret to the list `previous_topology_secrets`.");
            say!("topology_secret = \"{}\"", hex::encode(rand::random::<[u8; 32]>()));
        }
    }
    Ok(())
}

impl Validity {
    /// A fresh key's lines that are the same for both ends.
    fn lines(&self, kind: KeyKind) -> Result<String, Failure> {
        if self.from.zip(self.until).is_some_and(|(from, until)| until <= from) {
            return Err("--until is not after --from".into());
        }
        if self.from.is_none() {
            eprintln!("note: to replace a key in service, give --from a time by which both ends will have this one");
        }
        let key = FreshKey::new(kind);
        let (secret, rand) = (hex::encode(key.secret.expose()), hex::encode(key.rand));
        let dates = [("from", self.from), ("until", self.until)].into_iter();
        let dates: String = dates.filter_map(|(name, date)| Some(format!("{name} = {}\n", date?))).collect();
        Ok(format!("id = \"{}\"\nsecret = \"{secret}\"\nrand = \"{rand}\"\n{dates}", key.id))
    }
}

fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}

fn sip_uri(text: &str) -> Result<String, &'static str> {
    Uri::parse(text).filter(|uri| uri.is_sip()).map(|_| text.to_owned()).ok_or("write it like sip:alice@police.example")
}

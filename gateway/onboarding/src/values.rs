//! Values from flags and offers. One that has passed here is plain text in TOML and on a terminal.

use std::fs::File;
use std::io::Read;
use std::net::IpAddr;
use std::path::Path;

use ipnet::IpNet;
use mcptt_certs::file::{Chain, Contents};
use mcptt_config::draft;
use mcptt_policy::Fault;
use mcptt_sip::Uri;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::result::Result;

const LONGEST: usize = 255;
const MOST: usize = 32;

/// Turns a value into the form that is written.
pub(crate) type Form = fn(&str) -> std::result::Result<String, Fault>;

pub(crate) fn one(what: &str, text: &str, form: Form) -> Result<String> {
    let is_plain = |octet: u8| octet.is_ascii_graphic() && !br#""'\`{}#"#.contains(&octet);
    let checked = match (1..=LONGEST).contains(&text.len()) && text.bytes().all(is_plain) {
        true => form(text),
        false => Err(Fault::new(format!("a value has 1 to {LONGEST} ASCII characters, and no space, quote or brace"))),
    };
    Ok(checked.map_err(|fault| format!("{what} `{}`: {fault}", inert(text)))?)
}

pub(crate) fn each(what: &str, texts: &[String], form: Form) -> Result<Vec<String>> {
    if texts.len() > MOST {
        return Err(format!("{what} has more than {MOST} entries").into());
    }
    texts.iter().map(|text| one(what, text, form)).collect()
}

pub(crate) fn network(text: &str) -> std::result::Result<String, Fault> {
    let network = draft::network(text)?;
    Ok(if network.prefix_len() == network.max_prefix_len() { network.addr().to_string() } else { network.to_string() })
}

pub(crate) fn next_hop(text: &str) -> std::result::Result<String, Fault> {
    draft::next_hop(text).map(|hop| hop.to_string())
}

pub(crate) fn ports(text: &str) -> std::result::Result<String, Fault> {
    let ends = text.split_once('-').and_then(|(first, last)| first.parse::<u16>().ok().zip(last.parse::<u16>().ok()));
    ends.map(|(first, last)| format!("{first}-{last}")).ok_or_else(|| Fault::new("write it like `20000-29999`"))
}

/// Those of these that are networks or addresses.
pub(crate) fn networks(texts: &[String]) -> impl Iterator<Item = IpNet> {
    texts.iter().filter_map(|text| draft::network(text).ok())
}

pub(crate) fn host_of(uri: &str) -> String {
    Uri::parse(uri).and_then(|uri| uri.host()).map(|host| host.to_string()).unwrap_or_default()
}

pub(crate) fn address_of(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

/// A TOML array of values that have been checked.
pub(crate) fn list(values: &[String]) -> String {
    format!("[{}]", values.iter().map(|value| format!("\"{value}\"")).collect::<Vec<_>>().join(", "))
}

pub(crate) fn inert(text: &str) -> String {
    text.chars().take(LONGEST).map(|letter| if matches!(letter, ' '..='~') { letter } else { '?' }).collect()
}

/// A file that somebody has handed over.
pub(crate) fn read_bounded(path: &Path, most: u64) -> Result<Zeroizing<Vec<u8>>> {
    let (mut octets, name) = (Zeroizing::new(Vec::new()), inert(&path.to_string_lossy()));
    let size = File::open(path).and_then(|file| file.take(most + 1).read_to_end(&mut octets));
    if size.map_err(|error| format!("cannot read {name}: {error}"))? as u64 > most {
        return Err(format!("{name} is larger than {} KiB, so it is the wrong file", most / 1024).into());
    }
    Ok(octets)
}

/// The certificates of a file in any format.
pub(crate) fn read_certificates(path: &Path) -> Result<Chain> {
    let pem = Contents::read(&read_bounded(path, 1 << 20)?, None).and_then(|file| file.authorities_pem());
    Ok(Chain::from_pem(&pem.map_err(|error| format!("{} {error}", path.display()))?)?)
}

/// An error is the line and the reason.
pub(crate) fn from_toml<T: DeserializeOwned>(text: &str) -> std::result::Result<T, (usize, String)> {
    toml::from_str(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        (before.matches('\n').count() + 1, inert(error.message()))
    })
}

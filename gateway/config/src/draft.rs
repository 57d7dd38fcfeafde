//! For the commands that write the operator's files: trying a change before it is made, and judging single values.

use std::path::{Path, PathBuf};

use ipnet::IpNet;
use mcptt_certs::file::Identity;
use mcptt_policy::{Fault, reader};

use crate::address::{self, Domain, NextHop};
use crate::files::{Findings, Source};
use crate::gateway_file::{Libraries, load_from};
use crate::side::Side;
use crate::snapshot::{Config, Partner};
use crate::texts::Shelf;
use crate::tls_files::TlsFiles;

/// Loads a set-up as if some of its files had been replaced. Each is given by its name in `gateway.toml`, or
/// [`Shelf::MAIN`], and the file to read in its place.
pub fn load(path: &Path, drafts: &[(&str, PathBuf)], libraries: Libraries) -> Result<(Config, Findings), Findings> {
    let (shelf, mut findings) = (Shelf::disk(), Findings::default());
    // A shelf answers with what it has first read under a name.
    for (name, draft) in drafts {
        if let Err(fault) = shelf.read(name, draft).and_then(|_| shelf.read_octets(name, draft)) {
            findings.error(None, &fault);
        }
    }
    match load_from(shelf, path, libraries, &mut findings) {
        Some(config) if findings.errors() == 0 => Ok((config, findings)),
        _ => Err(findings),
    }
}

/// The certificate and private key of `[border]`.
pub fn border_identity(config: &Config) -> Option<Identity> {
    let (source, mut identity) = (Source::read(&config.path).ok()?, None);
    // The reader finds fault with every key that is not asked for here.
    let _ = reader::read(&source.text, |file| {
        let mut border = file.required("border").table()?;
        let files = TlsFiles::ours(&mut border, &source);
        identity = files.identity(border.optional("certificate"), border.optional("private_key"));
        Some(())
    });
    identity
}

/// Where a side's signalling and media come from.
pub fn networks_of(side: &Side) -> impl Iterator<Item = IpNet> {
    side.allow_from.iter().chain(&side.media_from).copied()
}

pub fn may_assert(partner: &Partner) -> &[Domain] {
    &partner.may_assert
}

/// The port that partners are told for a listener.
pub fn public_port(config: &Config, own: u16) -> u16 {
    config.border.advertise.as_ref().and_then(|advertise| advertise.port).unwrap_or(own)
}

pub fn domain(text: &str) -> Result<String, Fault> {
    Domain::parse(text).map(|domain| domain.as_str().to_owned())
}

pub fn network(text: &str) -> Result<IpNet, Fault> {
    address::network(text)
}

pub fn next_hop(text: &str) -> Result<NextHop, Fault> {
    NextHop::parse(text)
}

pub fn sip_uri(text: &str) -> Result<String, Fault> {
    address::sip_uri(text)
}

pub fn public_name(service: &crate::http::HttpService) -> &str {
    service.public.as_str()
}

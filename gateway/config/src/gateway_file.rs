//! `gateway.toml`.

use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_policy::reader::{self, Table, Value};
use mcptt_policy::{Fault, Function, Policy, Service};
use mcptt_sip::Uri;

use crate::address::{Domain, dns_server, network, sip_uri};
use crate::cluster::{ClusterCheck, ClusterSettings};
use crate::files::{Findings, Source};
use crate::hidden::Hidden;
use crate::http::{Http, PartnerHttp};
use crate::kms::KmsSettings;
use crate::limits::{Limits, Timeouts};
use crate::listeners::Listeners;
use crate::lists::some;
use crate::media::MediaSettings;
use crate::names::Names;
use crate::path::{PartnerName, SideId};
use crate::review::{self, review_chains};
use crate::side::Side;
use crate::snapshot::{Config, OwnNames, Partner, Psi};
use crate::texts::Shelf;
use crate::watching::{self, AdminSettings, AdminTls, HepSettings};
use crate::{key_file, review_dates};

pub(crate) fn load_from(shelf: Shelf, path: &Path, libraries: Libraries, findings: &mut Findings) -> Option<Config> {
    let source = Source::from_shelf(shelf.into(), Shelf::MAIN, path);
    let source = source.map_err(|fault| findings.error(None, &fault)).ok()?;
    let errors_before = findings.errors();
    let mut config = None;
    let result = reader::read(&source.text, |file| {
        config = read(file, &source, libraries, findings);
        // Another file's fault has been reported already, and is not this one's.
        (config.is_some() || findings.errors() > errors_before).then_some(())
    });
    findings.take(&source, result).and(config)
}

fn read(file: &mut Table<'_>, source: &Source, libraries: Libraries, findings: &mut Findings) -> Option<Config> {
    file.format(1);
    let uri = file.required("uri").parse(sip_uri);
    let workers = crate::threads::threads(file.optional("workers"));
    let limits = Limits::read(file.optional("limits").table());
    let timeouts = Timeouts::read(file.optional("timers").table());
    let dns_servers = file.optional("dns").table().and_then(|mut dns| some(dns.required("servers"), dns_server));
    let state = source.path_of(file.optional("state")).unwrap_or_else(|| source.path.with_file_name("state"));
    let media = file.optional("media").table().and_then(MediaSettings::read);
    let audit = watching::audit(file.optional("audit"), &state, source);
    let admin =
        file.optional("admin").table().and_then(|table| AdminSettings::read(table, source, libraries.admin_tls));
    let hep = file.optional("hep").table().and_then(|table| HepSettings::read(table, source));
    let cluster = file
        .optional("cluster")
        .table()
        .and_then(|table| ClusterSettings::read(table, source, libraries.check_cluster));
    let kms = file.optional("kms").table().and_then(|table| KmsSettings::read(table, source, findings)).map(Arc::new);

    let border = file.required("border").table().map(|mut table| Listeners::read(&mut table, None, source));
    let border = border.unwrap_or_default();
    let (mut hidden, mut show_media_addresses) = (None, false);
    let (http, mut hide) = (file.optional("http"), Vec::new());
    let local = file.required("local").table().and_then(|mut table| {
        hidden = read_hidden(table.optional("hide"), &mut hide);
        show_media_addresses = table.optional("show_media_addresses").boolean().unwrap_or(false);
        let listeners = Listeners::read(&mut table, border.credentials.as_ref(), source);
        Side::read(SideId::Local, &mut table, listeners, source)
    });
    let psis: Vec<_> = file.optional("psi").tables().into_iter().map(read_psi).collect();
    let entries = file.optional("partner").entries();
    let partners: Vec<_> = entries.iter().map(|entry| read_partner(*entry, &border, source, findings)).collect();

    let sides: Vec<_> = ["local"].into_iter().chain(entries.iter().map(|entry| entry.key())).collect();
    let key_source = source.named_by(file.required("keys")).map(|source| Source { is_secret: true, ..source })?;
    let mut keys = findings.take(&key_source, key_file::parse(&key_source.text, &sides))?;

    let (uri, mut local, mut partners) = (uri?, local?, partners.into_iter().collect::<Option<Vec<_>>>()?);
    partners.sort_by(|a, b| a.name.cmp(&b.name));
    for side in partners.iter_mut().map(|partner| &mut partner.side).chain([&mut local]) {
        side.keys = keys.rings.remove(side.id.as_str()).unwrap_or_default();
    }
    let psis: Arc<[Psi]> = psis.into_iter().collect::<Option<_>>()?;
    let (public, inside) =
        (Names::of(psis.iter().map(|psi| &psi.public)), Names::of(psis.iter().map(|psi| &psi.inside)));
    let mut config = Config {
        names: Arc::new(OwnNames { gateway: Names::of([&uri]), public, inside }),
        leaving: Vec::new(),
        path: source.path.clone(),
        texts: Default::default(),
        host: Uri::parse(&uri)?.host()?.to_string(),
        uri,
        local,
        border,
        partners: partners.into(),
        psis,
        http: None,
        dns_servers: dns_servers.unwrap_or_default(),
        hidden: hidden?.into(),
        show_media_addresses,
        seals: keys.seals.into(),
        media,
        state,
        secrets: keys.secrets,
        cluster,
        audit,
        admin,
        hep,
        kms,
        limits,
        timeouts,
        workers,
    };
    config.http = http.table().and_then(|table| Http::read(table, &config, &hide)).map(Into::into);
    review::review(&config, source, findings);
    review_chains(&config, source, findings);
    review_dates::review(&config, source, &key_source, Timestamp::now(), findings);
    config.texts = source.shelf.loaded();
    Some(config)
}

fn read_hidden(value: Value<'_>, as_written: &mut Vec<String>) -> Option<Hidden> {
    let (mut names, mut networks) = (Vec::new(), Vec::new());
    value.parse_each(|text| match Domain::parse(text) {
        Ok(name) => {
            names.push(name);
            Ok(())
        }
        Err(fault) if text.contains(char::is_alphabetic) && !text.contains(':') => Err(fault),
        Err(_) => network(text).map(|network| networks.push(network)),
    });
    let names: Vec<_> = names.iter().map(Domain::as_str).collect();
    as_written.extend(names.iter().map(ToString::to_string).chain(networks.iter().map(ToString::to_string)));
    Hidden::new(&names, networks).map_err(|error| value.fault(error.to_string())).ok()
}

fn read_psi(mut table: Table<'_>) -> Option<Psi> {
    let public = table.required("public").parse(sip_uri);
    let inside = table.required("inside").parse(sip_uri);
    let functions = [("controlling", Function::Controlling), ("participating", Function::Participating)];
    let function = table.required("function").one_of(&functions);
    let services = some(table.optional("services"), str::parse::<Service>);
    Some(Psi { public: public?, inside: inside?, function: function?, services: services.map(FromIterator::from_iter) })
}

fn read_partner(entry: Value<'_>, border: &Listeners, source: &Source, findings: &mut Findings) -> Option<Partner> {
    let is_plain = |octet: u8| octet.is_ascii_alphanumeric() || matches!(octet, b'-' | b'_');
    if entry.key() == "local" || !(1..=32).contains(&entry.key().len()) || !entry.key().bytes().all(is_plain) {
        let remedy = "use up to 32 letters, digits, `-` and `_`, and not `local`";
        entry.fault(Fault::new("this cannot be a partner's name").at(entry.key_span()).with_remedy(remedy));
    }
    let name = PartnerName::new(entry.key());
    let mut table = entry.table()?;
    let side = Side::read(SideId::Partner(name.clone()), &mut table, border.clone(), source);
    let uri = table.optional("uri").parse(sip_uri);
    let may_assert = table.optional("may_assert").parse_each(Domain::parse).unwrap_or_default();
    let pass_headers = table.optional("pass_headers").parse_each(passable_header).unwrap_or_default();
    let read_psi = |entry: Value<'_>| {
        let ours = sip_uri(entry.key()).map_err(|fault| entry.fault(fault.at(entry.key_span())));
        ours.ok().zip(entry.parse(sip_uri))
    };
    let psis: Vec<_> = table.optional("psi").entries().into_iter().filter_map(read_psi).collect();
    let http_next_hop = table.optional("http_next_hop");
    let policy_source = source.named_by(table.required("policy"))?;
    let policy = findings.take(&policy_source, Policy::parse(&policy_source.text));
    for warning in policy.iter().flat_map(|policy| policy.warnings(Timestamp::now())) {
        findings.warning(&policy_source, &warning);
    }
    let side = side?;
    let host = side.tls.as_ref().map_or(side.domains[0].as_str(), |tls| tls.trust.name());
    let uri = uri.unwrap_or_else(|| format!("sip:{host}"));
    let http = PartnerHttp::read(http_next_hop, &side, &policy_source.text);
    Some(Partner {
        name,
        side,
        uri,
        policy: policy?,
        load: Default::default(),
        tallies: Default::default(),
        stand_ins: Names::of(psis.iter().map(|(ours, _)| ours)),
        psis,
        may_assert,
        pass_headers,
        http,
    })
}

fn passable_header(name: &str) -> Result<String, Fault> {
    let name = mcptt_sip::header::long_name(name);
    if name.is_empty() || !name.bytes().all(|octet| octet.is_ascii_alphanumeric() || b"-_.".contains(&octet)) {
        return Err(Fault::new("this is not a header's name").with_remedy("write it like `P-Charging-Vector`"));
    }
    if mcptt_sip::belongs_to_leg(name) {
        return Err(Fault::new("each leg has its own value of this header, so it cannot pass").with_remedy("remove it"));
    }
    Ok(name.to_owned())
}

impl Config {
    /// Loads `gateway.toml` and every file that it names. The findings hold the warnings, or every fault.
    pub fn load(path: &Path, libraries: Libraries) -> Result<(Self, Findings), Findings> {
        let mut findings = Findings::default();
        match load_from(Shelf::disk(), path, libraries, &mut findings) {
            Some(config) if findings.errors() == 0 => Ok((config, findings)),
            _ => Err(findings),
        }
    }
}

/// What only the libraries of the admin interface and of Redis can judge. They do I/O, so the caller brings them.
#[derive(Clone, Copy)]
pub struct Libraries {
    pub admin_tls: AdminTls,
    pub check_cluster: ClusterCheck,
}

//! All that is public about a gateway, and that a partner needs.

use std::net::SocketAddr;

use mcptt_config::draft;
use mcptt_policy::Fault;
use serde::Deserialize;

use crate::result::Result;
use crate::values::{self, each, list, one};

#[derive(Clone, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(deny_unknown_fields)]
pub struct Terms {
    pub uri: String,
    pub tls_name: String,
    pub domains: Vec<String>,
    pub next_hop: Vec<String>,
    pub allow_from: Vec<String>,
    pub media_from: Vec<String>,
    pub media_ports: Option<String>,
    /// Public PSIs.
    pub controlling: Vec<String>,
    pub participating: Vec<String>,
    pub http_next_hop: Option<String>,
    /// The public names of its document servers.
    pub http_services: Vec<String>,
}

impl Terms {
    /// Each value in its one written form.
    pub(crate) fn checked(&self) -> Result<Self> {
        for (what, values) in
            [("domains", &self.domains), ("next_hop", &self.next_hop), ("allow_from", &self.allow_from)]
        {
            if values.is_empty() {
                return Err(format!("{what} is empty").into());
            }
        }
        let optional = |what, text: &Option<String>, form| text.as_ref().map(|text| one(what, text, form)).transpose();
        Ok(Self {
            uri: one("uri", &self.uri, draft::sip_uri)?,
            tls_name: one("tls_name", &self.tls_name, draft::domain)?,
            domains: each("domains", &self.domains, draft::domain)?,
            next_hop: each("next_hop", &self.next_hop, values::next_hop)?,
            allow_from: each("allow_from", &self.allow_from, values::network)?,
            media_from: each("media_from", &self.media_from, values::network)?,
            media_ports: optional("media_ports", &self.media_ports, values::ports)?,
            controlling: each("controlling", &self.controlling, draft::sip_uri)?,
            participating: each("participating", &self.participating, draft::sip_uri)?,
            http_next_hop: optional("http_next_hop", &self.http_next_hop, |text| {
                let socket = proxy(text).ok_or_else(|| Fault::new("write it like `https://192.0.2.1:8443`"))?;
                Ok(format!("https://{socket}"))
            })?,
            http_services: each("http_services", &self.http_services, draft::domain)?,
        })
    }

    /// As TOML. An offer's signature covers this very text, so it cannot change within a format.
    pub(crate) fn written(&self) -> String {
        let text = |value: &String| format!("\"{value}\"");
        let lines = [
            ("uri", Some(text(&self.uri))),
            ("tls_name", Some(text(&self.tls_name))),
            ("domains", Some(list(&self.domains))),
            ("next_hop", Some(list(&self.next_hop))),
            ("allow_from", Some(list(&self.allow_from))),
            ("media_from", Some(list(&self.media_from))),
            ("media_ports", self.media_ports.as_ref().map(text)),
            ("controlling", Some(list(&self.controlling))),
            ("participating", Some(list(&self.participating))),
            ("http_next_hop", self.http_next_hop.as_ref().map(text)),
            ("http_services", Some(list(&self.http_services))),
        ];
        lines.into_iter().filter_map(|(key, value)| Some(format!("{key} = {}\n", value?))).collect()
    }

    /// For a reader, one value a line.
    pub(crate) fn sheet(&self) -> Vec<String> {
        let rows: [(&str, &[String]); 11] = [
            ("Gateway's URI", std::slice::from_ref(&self.uri)),
            ("Domains", &self.domains),
            ("Takes SIP at", &self.next_hop),
            ("Sends SIP from", &self.allow_from),
            ("Media addresses", &self.media_from),
            ("Media ports, UDP", self.media_ports.as_slice()),
            ("Controlling PSI", &self.controlling),
            ("Participating PSI", &self.participating),
            ("HTTP proxy", self.http_next_hop.as_slice()),
            ("Document servers", &self.http_services),
            ("Name for TLS", std::slice::from_ref(&self.tls_name)),
        ];
        let lines = rows.into_iter().flat_map(|(label, values)| {
            values.iter().enumerate().map(move |(at, value)| row(if at == 0 { label } else { "" }, value))
        });
        lines.collect()
    }

    /// What to call the gateway in file names, unless the operator says.
    pub(crate) fn short_name(&self) -> &str {
        self.domains.first().and_then(|domain| domain.split('.').next()).unwrap_or_default()
    }
}

pub(crate) fn row(label: &str, value: impl std::fmt::Display) -> String {
    format!("  {label:<18} {value}")
}

pub(crate) fn proxy(url: &str) -> Option<SocketAddr> {
    url.strip_prefix("https://")?.parse().ok()
}

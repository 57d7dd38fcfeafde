//! A view of one Via value (RFC 3261 20.42).

use std::net::SocketAddr;

use crate::syntax::{Params, cut, cut_before, find, is_token, trim};
use crate::{Host, Transport};

/// One hop of a request's path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Via<'a> {
    /// The transport's name, which may be one that is not known here.
    pub transport: &'a str,
    /// The host of `sent-by`.
    pub host: Host<'a>,
    /// The port of `sent-by`.
    pub port: Option<u16>,
    /// `branch`, `received`, `rport` and any others.
    pub params: Params<'a>,
    hop: &'a str,
}

impl<'a> Via<'a> {
    /// Reads one value. White space may stand around each `/`, `:` and `;`.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (hop, params) = cut_before(text, b';');
        let (name, rest) = cut(hop, b'/')?;
        let (version, rest) = cut(rest, b'/')?;
        let (transport, sent_by) = trim(rest).split_at(find(trim(rest), *b" \t")?);
        if ![trim(name), trim(version), transport].into_iter().all(is_token) {
            return None;
        }
        let (host, port) = Host::with_port(trim(sent_by))?;
        Some(Self { transport, host, port, params: Params::parse(params)?, hop: trim(hop) })
    }

    /// The `branch` parameter.
    pub fn branch(&self) -> Option<&'a str> {
        self.params.get("branch")
    }

    /// Where the responses go to a request that came from `source` (RFC 3261 18.2.2, RFC 3581).
    ///
    /// The address is always the source's: `maddr` is not followed, so no response can be aimed at a third party.
    pub fn reply_address(&self, transport: Transport, source: SocketAddr) -> SocketAddr {
        let mut address = source;
        if transport.is_reliable() || !self.params.has("rport") {
            address.set_port(self.port.unwrap_or(transport.default_port()));
        }
        address
    }

    /// The value with `received` and `rport` filled in, if it needs either (RFC 3261 18.2.1, RFC 3581 4).
    pub(crate) fn stamped(&self, source: SocketAddr) -> Option<String> {
        let received = source.ip().to_canonical();
        let is_ours = |name: &str| name.eq_ignore_ascii_case("rport") || name.eq_ignore_ascii_case("received");
        if self.host.ip() == Some(received) && !self.params.iter().any(|param| is_ours(param.name)) {
            return None;
        }
        let others: String = self.params.iter().filter(|param| !is_ours(param.name)).map(|p| p.to_string()).collect();
        let port = if self.params.has("rport") { format!(";rport={}", source.port()) } else { String::new() };
        Some(format!("{}{others};received={received}{port}", self.hop))
    }
}

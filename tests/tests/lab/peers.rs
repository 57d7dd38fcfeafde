//! Kamailio and SIPp at a site.

use std::net::{SocketAddr, UdpSocket};

use mcptt_sip::{Limits, Message};
use mcptt_tests::lab::{Daemon, Site, until};

pub(crate) fn kamailio(site: &Site) -> Daemon {
    let (core, server, gateway) = (site.agency.core(), site.agency.server(), site.agency.gateway(0));
    site.core.write("/tmp/kamailio.cfg", include_str!("kamailio.cfg"));
    let routes = format!(r#"-A 'SERVER="sip:{server}"' -A 'GATEWAY="sip:{gateway}"'"#);
    let line = format!("kamailio -DD -E -Y /tmp -f /tmp/kamailio.cfg -l udp:{core} -l tcp:{core} {routes}");
    let proxy = Daemon::start(&site.core, "kamailio", &line);
    listening(site, core, 2);
    proxy
}

fn listening(site: &Site, address: SocketAddr, sockets: usize) {
    let count = || site.core.sh(&format!("ss --no-header -lntu src {address}")).lines().count();
    until(&format!("a listener at {address}"), || (count() == sockets).then_some(()));
}

/// SIPp as the site's MCPTT server, for one run of a scenario in `sipp/lab`.
pub(crate) struct Sipp<'a> {
    site: &'a Site,
    process: Daemon,
    /// Its Call-ID if it begins, and the name of its trace.
    id: String,
}

impl<'a> Sipp<'a> {
    /// One that waits for a request.
    pub(crate) fn answering(site: &'a Site, scenario: &str) -> Self {
        let sipp = Self::start(site, scenario, "");
        listening(site, site.agency.server(), 1);
        sipp
    }

    /// One that begins, by way of the site's core.
    pub(crate) fn asking(site: &'a Site, scenario: &str) -> Self {
        Self::start(site, scenario, &site.agency.core().to_string())
    }

    fn start(site: &'a Site, scenario: &str, towards: &str) -> Self {
        let source = format!("{}/sipp/lab/{scenario}.xml", env!("CARGO_MANIFEST_DIR"));
        site.core.write(&format!("/tmp/{scenario}.xml"), std::fs::read(&source).expect(&source));
        let (ours, theirs, ip) = (site.agency.name(), site.agency.partner().name(), site.agency.server().ip());
        let id = format!("{scenario}@as2.core.{ours}.example");
        let line = format!(
            "sipp -sf {scenario}.xml -m 1 -nostdin -i {ip} -p 5060 -cid_str {id} -key ours {ours} -key theirs {theirs} \
             -default_behaviors all,-abortunexp,-pingreply -trace_msg -message_file {id} {towards}"
        );
        Self { site, process: Daemon::start(&site.core, scenario, &line), id }
    }

    /// The first message that it has received with this CSeq method, among those of the `nth` such transaction.
    pub(crate) fn received(&self, method: &str, nth: usize) -> Message {
        until(&format!("{method} number {nth} at {}", self.id), || {
            let mut messages = self.messages();
            messages.retain(|message| message.headers().cseq().is_some_and(|(_, got)| got.as_str() == method));
            messages.retain(|message| !matches!(message, Message::Response(response) if !response.status.is_final()));
            messages.sort_by_key(|message| message.headers().cseq().map(|(number, _)| number));
            messages.dedup_by_key(|message| message.headers().cseq());
            messages.into_iter().nth(nth - 1)
        })
    }

    /// Lets the scenario go on.
    pub(crate) fn cue(&self) {
        let (server, id, number) = (self.site.agency.server(), &self.id, self.messages().len());
        let headers =
            format!("Via: SIP/2.0/UDP {server};branch=z9hG4bK{number}\r\nFrom: <sip:test>;tag=1\r\nTo: <sip:sipp>");
        let cue = format!(
            "INFO sip:sipp SIP/2.0\r\n{headers}\r\nCall-ID: {id}\r\nCSeq: {number} INFO\r\nContent-Length: 0\r\n\r\n"
        );
        self.site.core.within(|| UdpSocket::bind((server.ip(), 0))?.send_to(cue.as_bytes(), server)).expect("a cue");
    }

    /// Fails unless the scenario has run to its end.
    pub(crate) fn finish(&mut self) {
        assert!(self.process.exited().success(), "{} failed", self.id);
    }

    fn trace(&self) -> String {
        String::from_utf8_lossy(&self.site.core.read(&format!("/tmp/{}", self.id))).into_owned()
    }

    fn messages(&self) -> Vec<Message> {
        let message = |entry: &str| {
            let (length, rest) = entry.split_once("] bytes :\n\n")?;
            Message::parse(rest.get(..length.parse().ok()?)?.to_owned().into(), &Limits::default()).ok()
        };
        self.trace().split("message received [").skip(1).filter_map(message).collect()
    }
}

impl Drop for Sipp<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the messages of {} ---\n{}", self.id, self.trace());
        }
    }
}

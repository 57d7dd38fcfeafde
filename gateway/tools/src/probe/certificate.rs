//! The TLS handshake, and what its failure means.

use std::io;

use jiff::Timestamp;
use mcptt_config::{Path, Tls, ending};
use mcptt_transport::{PeerChain, Protocol, Scene, TlsFault};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsStream;

use super::steps::{Failed, Probe, Progress, Step};
use crate::report::{Line, Report};

impl Probe<'_> {
    pub(super) async fn handshake(
        &self,
        tls: &Tls,
        path: &Path,
        stream: TcpStream,
    ) -> Result<TlsStream<TcpStream>, Failed> {
        let outcome = timeout(self.config.timeouts.connect, Protocol::Sip.connect(tls, stream)).await;
        let stream =
            outcome.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())).map_err(|error| match TlsFault::within(
                &error,
            ) {
                Some(fault) if !fault.is_silence => self.fail(Step::Certificate, &fault.what, &fault.remedy),
                _ => self.fail(
                    Step::Certificate,
                    format!("the TLS handshake got no answer: {}", error.kind()),
                    self.be_admitted(path),
                ),
            })?;
        if let Some(ending) = PeerChain::of(&stream).expires().and_then(|end| ending(end, Timestamp::now())) {
            let warning = Line::Fact(format!("warning: their certificate {ending}"));
            (self.tell)(Progress::Details(&Report::of(warning)));
        }
        Ok(stream)
    }
}

/// `None` unless the partner has ended the connection with an alert.
pub(super) fn alert(tls: &Tls, error: &io::Error) -> Option<Line> {
    Scene { tls, is_incoming: false }.alert(error).map(|fault| Line::fault(fault.what, fault.remedy))
}

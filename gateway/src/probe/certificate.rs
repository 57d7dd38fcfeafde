//! The TLS handshake, and what its failure means.

use std::io;

use jiff::Timestamp;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsStream;

use super::{Failed, INDENT, Probe, Step};
use crate::config::{Tls, ending};
use crate::inspect::{Line, print};
use crate::net::tls::{Proof, Protocol};
use crate::side::Path;
use crate::tls_fault::{Scene, TlsFault};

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
                Some(fault) if !fault.is_silence => Step::Certificate.fail(&fault.what, &fault.remedy),
                _ => Step::Certificate
                    .fail(format!("the TLS handshake got no answer: {}", error.kind()), self.be_admitted(path)),
            })?;
        if let Some(ending) = Proof::of(&stream).expires().and_then(|end| ending(end, Timestamp::now())) {
            print(format!("{INDENT}warning: their certificate {ending}"));
        }
        Ok(stream)
    }
}

/// `None` unless the partner has ended the connection with an alert.
pub(super) fn alert(tls: &Tls, error: &io::Error) -> Option<Line> {
    Scene { tls, is_incoming: false }.alert(error).map(|fault| Line::fault(fault.what, fault.remedy))
}

//! Reading the file, which is one message, one key upload or a capture.

use std::path::Path;

use mcptt_sip::Limits;

use super::records::{Flow, Input, Record, start_of_message};
use super::{capture, upload};
use crate::message_file::{self, MessageFile};
use crate::words::Failure;

/// `other` gets each datagram that is not SIP.
pub(super) fn read(path: &Path, limits: &Limits, other: impl FnMut(Flow, &[u8])) -> Result<Input, Failure> {
    let octets = message_file::load(path)?;
    let message = || {
        let file = MessageFile::new(&octets).ok().filter(|file| start_of_message(file.text()) == Some(0))?;
        let (message, notes) = file.as_sent(limits);
        Some(Input { records: vec![Record { place: None, message }], notes, upload: None })
    };
    let upload = || {
        // Binary must not be taken for UTF-16.
        let content = if upload::looks_like_one(&octets) {
            octets.clone()
        } else {
            MessageFile::new(&octets).ok()?.text().into()
        };
        upload::looks_like_one(&content).then(|| Input { upload: Some(content.into()), ..Input::default() })
    };
    capture::read(&octets, limits, other).or_else(message).or_else(upload).ok_or_else(|| {
        format!("{} is neither a SIP message, a MIKEY message nor an uncompressed pcap or pcapng", path.display())
            .into()
    })
}

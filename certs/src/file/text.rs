//! PEM and bare base64, as editors, mail and shells leave them.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use zeroize::Zeroizing;

use super::ciphers::Secret;
use super::der::{self, ENCRYPTED_KEY};
use super::{FileError, Reader};

const BEGIN: &str = "-----BEGIN ";
const DASHES: &str = "-----";
const UNENDED: FileError = FileError::Damaged("a PEM block has no END line, so it was probably cut short");
const NOT_BASE64: FileError = FileError::Damaged("a PEM block is not base64");

impl Reader<'_> {
    pub(super) fn text(&mut self, octets: &[u8]) -> Result<(), FileError> {
        let text = ascii(octets);
        let mut has_blocks = false;
        let (mut last, mut is_comment) = (0, false);
        for (at, _) in text.match_indices(BEGIN) {
            let line = text[last..at].rsplit('\n').next().unwrap_or_default();
            let lead = line.trim_matches([' ', '\t', '>']);
            // An authority that has been commented out must not be trusted.
            is_comment = lead.starts_with(['#', ';', '/']) || is_comment && line.len() == at - last;
            last = at;
            if is_comment || !(lead.is_empty() || lead.ends_with(DASHES) || lead.ends_with(['"', '\''])) {
                self.note("a PEM block with other text before BEGIN on its line");
                continue;
            }
            let (label, rest) = text[at + BEGIN.len()..].split_once(DASHES).ok_or(UNENDED)?;
            let (body, _) = rest.split_once(DASHES).filter(|(_, end)| end.starts_with("END ")).ok_or(UNENDED)?;
            self.block(label, body)?;
            has_blocks = true;
        }
        if has_blocks {
            return Ok(());
        }
        match (decode(&text), stranger(&text)) {
            (Some(octets), _) if self.binary(&octets)? => {}
            (_, Some(kind)) => self.note(kind),
            _ if text.contains("-----END ") && !text.contains(BEGIN) => {
                return Err(FileError::Damaged("a PEM block has no BEGIN line"));
            }
            _ if text.trim().is_empty() || !self.found.others.is_empty() => {}
            _ if text.contains(|c: char| c.is_control() && !c.is_whitespace()) => self.note("data of no known format"),
            _ => self.note("text without a PEM block"),
        }
        Ok(())
    }

    fn block(&mut self, label: &str, body: &str) -> Result<(), FileError> {
        match label {
            "OPENSSH PRIVATE KEY" => self.note("an SSH key"),
            _ if label.starts_with("PGP") => self.note("PGP data"),
            _ if label.ends_with("PARAMETERS") => self.note("parameters for making keys"),
            _ if label.ends_with("PRIVATE KEY") && body.contains("DEK-Info:") => {
                let info =
                    body.split_once("DEK-Info:").and_then(|(_, rest)| rest.trim().split_once(char::is_whitespace));
                let (info, body) = info.ok_or(NOT_BASE64)?;
                let plain = self.opener.decrypt_traditional(ENCRYPTED_KEY, info, &decode(body).ok_or(NOT_BASE64)?);
                self.found.keys.push(plain.and_then(|plain| der::key(&plain)));
            }
            // The label is not believed further: Windows writes CERTIFICATE around PKCS#7, and certutil around anything.
            _ if ["CERTIFICATE", "KEY", "CRL", "PKCS", "CMS"].iter().any(|word| label.contains(word)) => {
                if !self.binary(&decode(body).ok_or(NOT_BASE64)?)? {
                    return Err(FileError::Damaged("a PEM block does not hold what its label says"));
                }
            }
            _ => self.note("a PEM block of an unknown kind"),
        }
        Ok(())
    }
}

pub(super) fn encode<'a>(label: &str, blocks: impl IntoIterator<Item = &'a [u8]>) -> String {
    let mut text = String::new();
    for block in blocks {
        text += &format!("{BEGIN}{label}{DASHES}\n");
        for line in block.chunks(48) {
            STANDARD.encode_string(line, &mut text);
            text.push('\n');
        }
        text += &format!("{DASHES}END {label}{DASHES}\n");
    }
    text
}

/// All that matters is ASCII. Dropping the rest reads UTF-16, byte-order marks, and files joined from several encodings.
fn ascii(octets: &[u8]) -> Zeroizing<String> {
    let (mut text, mut rest) = (Zeroizing::new(String::with_capacity(octets.len())), octets);
    while let Some(&octet) = rest.split_off_first() {
        match octet {
            0 | 0x1a | 0x80.. => {}
            b'\r' => text.push('\n'),
            // As in a JSON string.
            b'n' | b'r' if text.ends_with('\\') => {
                text.pop();
                text.push('\n');
            }
            _ => text.push(octet.into()),
        }
    }
    text
}

fn decode(text: &str) -> Option<Secret> {
    let digits =
        Secret::new(text.bytes().filter(|octet| !octet.is_ascii_whitespace() && !b">=".contains(octet)).collect());
    STANDARD_NO_PAD.decode(&*digits).ok().map(Secret::new)
}

fn stranger(text: &str) -> Option<&'static str> {
    let start = text.trim_start();
    let starts = |marks: &[&str]| marks.iter().any(|mark| start.starts_with(mark));
    Some(match () {
        () if starts(&["ssh-", "ecdsa-sha2-", "PuTTY-User-Key-File", "---- BEGIN SSH2"]) => "an SSH key",
        () if starts(&["<?xml"]) && !start.contains("<html") => "XML",
        () if starts(&["<"]) => "an HTML page, such as a failed download leaves",
        () if starts(&["{"]) => "JSON",
        () if starts(&["Certificate:"]) => "the description of a certificate, without the certificate itself",
        () => return None,
    })
}

//! A SIP message in a file: captured, copied out of a log, or typed.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use mcptt_config::decode;
use mcptt_sip::header::{CALL_ID, CONTENT_LENGTH, CONTENT_TYPE, CSEQ, FROM, TO, VIA, long_name};
use mcptt_sip::{Fault, Limits, Message, Request};

use crate::words::Failure;

/// The file is held in memory.
const MAX_MIB: u64 = 512;

pub(crate) struct MessageFile<'a>(Cow<'a, [u8]>);

/// What has been changed on the way.
type Notes = Vec<String>;

pub(crate) fn load(path: &Path) -> Result<Vec<u8>, Failure> {
    let mut octets = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take((MAX_MIB << 20) + 1).read_to_end(&mut octets))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if octets.len() as u64 > MAX_MIB << 20 {
        return Err(format!("{} is over {MAX_MIB} MiB; split it with `editcap -c`", path.display()).into());
    }
    Ok(octets)
}

impl<'a> MessageFile<'a> {
    pub(crate) fn new(octets: &'a [u8]) -> Result<Self, String> {
        // A body may be binary, so only a file that starts as UTF-16 is decoded.
        let is_utf16 = matches!(octets, [0xfe | 0xff | 0, ..] | [_, 0, ..]);
        Ok(Self(if is_utf16 { decode(octets)?.into_bytes().into() } else { octets.into() }))
    }

    pub(crate) fn text(&self) -> &[u8] {
        self.0.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.0).trim_ascii_start()
    }

    /// The octets as they were on the wire, for checking signatures. A log has taken the CRs out.
    pub(crate) fn as_sent(&self, limits: &Limits) -> (Result<Message, Fault>, Notes) {
        if self.text().contains(&b'\r') {
            return (parse(self.text().to_vec(), limits), Vec::new());
        }
        let (head, body) = self.split();
        let body = body.split(|&octet| octet == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..]);
        let note = "the file's lines end in LF alone, so they were read as CRLF, without Content-Length";
        (parse(join(&head, &body), limits), vec![note.into()])
    }

    /// The request as it is meant, whatever its Content-Length, and with the fields that only transactions need.
    pub(crate) fn as_request(&self, limits: &Limits) -> Result<(Request, Notes), String> {
        let (mut head, body) = self.split();
        let body = if body.trim_ascii().is_empty() { &[][..] } else { body };
        let start = head.first().ok_or("it is empty")?.clone();
        let mut words = start.split(' ');
        let (method, uri) = (words.next().unwrap_or(""), words.next().unwrap_or(""));
        for (name, value) in [
            (VIA, "SIP/2.0/UDP sender.invalid;branch=z9hG4bK1"),
            (FROM, "<sip:anonymous@anonymous.invalid>;tag=1"),
            (TO, &format!("<{uri}>")),
            (CALL_ID, "1"),
            (CSEQ, &format!("1 {method}")),
        ] {
            if head.iter().all(|line| value_of(line, name).is_none()) {
                head.push(format!("{name}: {value}"));
            }
        }
        let lengths = head.iter().filter_map(|line| value_of(line, CONTENT_LENGTH));
        let note = format!("Content-Length is not the body's {} octets; the whole body is read", body.len());
        let notes = lengths.filter(|length| length.parse() != Ok(body.len())).map(|_| note.clone()).collect();
        match parse(join(&head, body), limits) {
            Ok(Message::Request(request)) if !body.is_empty() && request.headers.get(CONTENT_TYPE).is_none() => {
                Err("it has a body but no Content-Type".into())
            }
            Ok(Message::Request(request)) => Ok((request, notes)),
            Ok(Message::Response(_)) => Err("it is a response, and rules judge requests".into()),
            Err(Fault::Malformed("header line")) => {
                Err("a header is not `Name: value`, or the empty line before the body is missing".into())
            }
            Err(fault) => Err(fault.to_string()),
        }
    }

    /// The lines of the head, and the body.
    fn split(&self) -> (Vec<String>, &[u8]) {
        let (text, mut read) = (self.text(), 0);
        let lines = text.split_inclusive(|&octet| octet == b'\n').inspect(|line| read += line.len());
        let head = lines.map(<[u8]>::trim_ascii_end).take_while(|line| !line.is_empty());
        (head.map(|line| String::from_utf8_lossy(line).into_owned()).collect(), &text[read..])
    }
}

/// With SIP's line ends, and no Content-Length.
fn join(head: &[String], body: &[u8]) -> Vec<u8> {
    let kept = head.iter().filter(|line| value_of(line, CONTENT_LENGTH).is_none());
    let head: String = kept.flat_map(|line| [line, "\r\n"]).collect();
    [head.as_bytes(), b"\r\n", body].concat()
}

fn value_of<'a>(line: &'a str, header: &str) -> Option<&'a str> {
    let (name, value) = line.split_once(':')?;
    long_name(name.trim_end()).eq_ignore_ascii_case(header).then(|| value.trim())
}

fn parse(octets: Vec<u8>, limits: &Limits) -> Result<Message, Fault> {
    Message::parse(octets.into(), limits).map_err(|malformed| malformed.fault)
}

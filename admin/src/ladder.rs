//! Puts a call's ladder together, when somebody asks for it.

use crate::CallId;
use crate::pages::Stored;
use crate::recent::MAX_TEXT;
use crate::view::{Ladder, Rung};

/// A longer ladder keeps its start and its end.
const MAX_RUNGS: usize = 400;

/// The Call-ID of a message, as far as one is kept.
pub(crate) fn leg(message: &[u8]) -> Option<&[u8]> {
    header(message, &["call-id", "i"]).map(|id| &id[..id.len().min(MAX_TEXT)])
}

pub(crate) fn assemble(call: CallId, mut found: Vec<Stored<'_>>) -> Ladder {
    let omitted = found.len().saturating_sub(MAX_RUNGS);
    if omitted > 0 {
        found.drain(MAX_RUNGS / 2..MAX_RUNGS / 2 + omitted);
    }
    let mut messages: Vec<Rung> = Vec::new();
    for stored in found {
        let mut rung = rung(stored);
        rung.is_repeat = messages.iter().any(|old| old.is_leaving == rung.is_leaving && old.text == rung.text);
        if rung.is_leaving && !rung.is_repeat {
            rung.counterpart = messages.iter().rposition(|earlier| became(earlier, &rung));
        }
        if let Some(before) = rung.counterpart {
            messages[before].counterpart = Some(messages.len());
        }
        messages.push(rung);
    }
    Ladder { call, messages, omitted }
}

/// Whether `after` is what the border made of `before`. 100 goes hop by hop.
fn became(before: &Rung, after: &Rung) -> bool {
    let is_waiting = !before.is_leaving && !before.is_repeat && before.counterpart.is_none();
    let has_crossed = (before.side == "local") != (after.side == "local");
    is_waiting
        && has_crossed
        && before.method == after.method
        && before.status == after.status
        && after.status != Some(100)
}

fn rung(Stored { packet, octets, length }: Stored<'_>) -> Rung {
    let text = String::from_utf8_lossy(octets).into_owned();
    let start_line = text.lines().next().unwrap_or_default();
    let status_and_reason = start_line.strip_prefix("SIP/2.0 ");
    let cseq = String::from_utf8_lossy(header(octets, &["cseq"]).unwrap_or_default());
    Rung {
        time: packet.time,
        side: packet.side.to_owned(),
        transport: packet.transport,
        local: packet.local,
        remote: packet.remote,
        is_leaving: packet.is_leaving,
        title: status_and_reason.or(start_line.split(' ').next()).unwrap_or_default().to_owned(),
        method: cseq.split_whitespace().nth(1).unwrap_or_default().to_owned(),
        status: status_and_reason.and_then(|rest| rest.get(..3)?.parse().ok()),
        length,
        is_cut: length > octets.len(),
        is_repeat: false,
        counterpart: None,
        text,
    }
}

/// The value of the first header with one of `names`. It reads what the SIP parser would refuse, too.
fn header<'a>(message: &'a [u8], names: &[&str]) -> Option<&'a [u8]> {
    let mut start = 0;
    let ends = memchr::memchr_iter(b'\n', message).chain([message.len()]);
    let lines = ends.map(|end| message[std::mem::replace(&mut start, end + 1)..end].trim_ascii());
    let mut lines = lines.take_while(|line| !line.is_empty());
    let value = lines.find_map(|line| {
        let (name, value) = line.split_at(memchr::memchr(b':', line)?);
        names.iter().any(|it| name.trim_ascii().eq_ignore_ascii_case(it.as_bytes())).then(|| value[1..].trim_ascii())
    })?;
    if value.is_empty() { lines.next() } else { Some(value) }
}

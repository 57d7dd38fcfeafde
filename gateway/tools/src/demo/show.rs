//! Ladders and messages as text.

use mcptt_sip::{Message, Method, Status};
use mcptt_xml::BodyKind;

use super::stage::{Hop, Stage};
use crate::words::Failure;

const COLUMNS: [&str; 4] = ["police server", "gw.police", "gw.fire", "fire server"];
const WIDTH: usize = 24;
const LINE: usize = 100;

/// A message that is passed straight on shares its line with its copy. 100 Trying and repetitions are left out.
pub(super) fn ladder(stage: &Stage, hops: &[Hop]) {
    let titles: String = COLUMNS.iter().map(|title| format!("{title:^WIDTH$} ")).collect();
    stage.say(format_args!("{}", titles[4..].trim_end()));
    let mut rows: Vec<Vec<&Hop>> = Vec::new();
    for (at, hop) in hops.iter().enumerate() {
        let is_trying = matches!(&hop.message, Message::Response(response) if response.status == Status::TRYING);
        if is_trying || hops[..at].iter().any(|earlier| earlier.from == hop.from && earlier.octets == hop.octets) {
            continue;
        }
        let continues = |last: &&Hop| last.to == hop.from && last.from != hop.to && label(last) == label(hop);
        match rows.iter_mut().rev().take(3).find(|row| row.last().is_some_and(continues)) {
            Some(row) => row.push(hop),
            None => rows.push(vec![hop]),
        }
    }
    for row in rows {
        let cells = (0..3).map(|left| match row.iter().find(|hop| hop.from.min(hop.to) == left) {
            Some(hop) if hop.from < hop.to => format!("{:-^1$}>|", format!(" {} ", label(hop)), WIDTH - 1),
            Some(hop) => format!("<{:-^1$}|", format!(" {} ", label(hop)), WIDTH - 1),
            None => format!("{:WIDTH$}|", ""),
        });
        stage.say(format_args!("{:>1$}{2}", "|", WIDTH / 2 - 3, cells.collect::<String>()));
    }
}

/// The first INVITE as the police server sent it, and as it left for the partner.
pub(super) fn before_and_after(stage: &Stage, hops: &[Hop]) -> Result<(), Failure> {
    for (from, title) in [(0, "Inside, under Alice's CSK:"), (1, "Between the gateways, under the shared SPK:")] {
        let invite = hops.iter().filter(|hop| hop.from == from).find_map(|hop| match &hop.message {
            Message::Request(request) if request.method == Method::INVITE => Some((hop, request)),
            _ => None,
        });
        let (hop, request) = invite.ok_or("no INVITE was sent")?;
        stage.say(format_args!("{}   {title}", if from == 0 { "" } else { "\n" }));
        line(stage, &format!("INVITE {} SIP/2.0", request.uri));
        let telling = ["Via", "From", "Call-ID", "Contact", "P-Asserted-Identity", "P-Charging-Vector", "User-Agent"];
        request
            .headers
            .only(&telling)
            .iter()
            .for_each(|(name, value)| line(stage, &format!("{name}: {}", shorten(value))));

        let opened = stage.open(hop)?;
        let sdp = opened.sdp().ok_or("no SDP was sent")?;
        let placing = sdp.sections().flat_map(|section| &section.lines).filter(|line| matches!(line.kind, 'o' | 'm'));
        placing.for_each(|placing| line(stage, &format!("{}={}", placing.kind, placing.value)));
        let info =
            opened.parts.iter().find(|part| part.kind() == Some(BodyKind::Info)).ok_or("no mcptt-info was sent")?;
        let wire = mcptt_xml::Document::parse(&info.octets, 64)?;
        let field = wire.elements().find(|element| element.local_name() == "mcptt-calling-user-id");
        let inner =
            |name| field.and_then(|field| field.descendants().find(|e| e.local_name() == name)).map(|e| e.value());
        let (key, cipher) = (inner("KeyName").unwrap_or_default(), inner("CipherValue").unwrap_or_default());
        let clear = opened.info("mcptt-calling-user-id").unwrap_or_default();
        line(stage, &format!("<mcptt-calling-user-id> key {key}: {} = {clear}", shorten(&cipher)));
    }
    Ok(())
}

fn label(hop: &Hop) -> String {
    match &hop.message {
        Message::Request(request) => request.method.to_string(),
        Message::Response(response) => format!("{} {}", response.status, response.reason),
    }
}

fn line(stage: &Stage, text: &str) {
    match text.char_indices().nth(LINE) {
        Some((end, _)) => stage.say(format_args!("     {}...", &text[..end])),
        None => stage.say(format_args!("     {text}")),
    }
}

/// Cuts each long run of random characters down to its start.
fn shorten(text: &str) -> String {
    let words = text.split_inclusive(['@', ';', ':', '.', ' ', '>']);
    words
        .map(|word| match (word.get(..12), word.char_indices().next_back()) {
            (Some(start), Some((_, last))) if word.len() > 32 && !word.contains('"') => {
                format!(
                    "{start}...{}",
                    if last.is_ascii_punctuation() && last != '=' { last.to_string() } else { String::new() }
                )
            }
            _ => word.to_owned(),
        })
        .collect()
}

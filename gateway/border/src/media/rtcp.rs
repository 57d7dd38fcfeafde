//! RTCP as far as the border must read it (RFC 3550 6). What is encrypted end to end cannot be read, and crosses.

use std::borrow::Cow;
use std::ops::Range;

use mcptt_config::Hidden;

use super::outcome::Dropped;

const SDES: u8 = 202;
const BYE: u8 = 203;
const APP: u8 = 204;

/// Tells RTCP from RTP (RFC 5761 4).
pub(super) fn is_rtcp(packet: &[u8]) -> bool {
    matches!(packet, [first, 192..=223, _, _, _, _, _, _, ..] if first >> 6 == 2)
}

/// The packets of a compound one, for as far as they are well formed.
pub(super) fn packets(compound: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let &[first, _, high, low] = compound.get(start..)?.first_chunk()?;
        let packet = start..start + 4 * (usize::from(u16::from_be_bytes([high, low])) + 1);
        start = packet.end;
        (first >> 6 == 2 && packet.end <= compound.len()).then_some(packet)
    })
}

/// The name of an APP packet.
pub(super) fn app_name(packet: &[u8]) -> Option<&[u8]> {
    packet.get(8..12).filter(|_| packet[1] == APP)
}

/// Checks RTCP that travels beside speech, and blanks what is `hidden` in it.
pub(super) fn check(compound: &mut [u8], hidden: Option<&Hidden>) -> Result<(), Dropped> {
    // Floor control on this port would pass by its keys and by policy.
    if packets(compound).any(|packet| app_name(&compound[packet]) == Some(b"MCPT")) {
        return Err(Dropped::Malformed);
    }
    hidden.map_or(Ok(()), |hidden| scrub(compound, hidden))
}

/// Overwrites each SDES item and BYE reason that shows something hidden. Lengths stay, and so nothing else moves.
pub(super) fn scrub(compound: &mut [u8], hidden: &Hidden) -> Result<(), Dropped> {
    let texts: Vec<_> = packets(compound).flat_map(|packet| texts(compound, packet)).collect();
    for text in texts {
        if hidden.is_in(&compound[text.clone()]) {
            compound[text].fill(b'x');
        }
    }
    if hidden.is_in(compound) { Err(Dropped::Leak) } else { Ok(()) }
}

/// The SDES items and BYE reasons.
pub(super) fn all_texts(compound: &[u8]) -> impl Iterator<Item = Cow<'_, str>> {
    packets(compound).flat_map(|packet| texts(compound, packet)).map(|text| String::from_utf8_lossy(&compound[text]))
}

fn texts(compound: &[u8], packet: Range<usize>) -> Vec<Range<usize>> {
    let (octets, mut texts) = (&compound[..packet.end], Vec::new());
    let counted =
        |at: usize| Some(at + 1..at + 1 + usize::from(*octets.get(at)?)).filter(|text| text.end <= packet.end);
    match octets[packet.start + 1] {
        BYE => texts.extend(counted(packet.start + 4 + 4 * usize::from(octets[packet.start] & 0x1f))),
        SDES => {
            let mut at = packet.start + 8;
            while let Some(&kind) = octets.get(at) {
                match counted(at + 1) {
                    // The end of a chunk: padding, and then the next one's SSRC.
                    _ if kind == 0 => at = (at + 1).next_multiple_of(4) + 4,
                    Some(text) => {
                        at = text.end;
                        texts.push(text);
                    }
                    None => break,
                }
            }
        }
        _ => {}
    }
    texts
}

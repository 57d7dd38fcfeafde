//! One direction of a TCP connection, put together from its segments.

use bytes::{Buf, BytesMut};
use mcptt_sip::{Fault, Frame, Framer, Limits, Message};

use super::records::start_of_message;

/// Segments in the order of the capture. They may be out of order, repeated, overlapping or missing.
#[derive(Default)]
pub(super) struct Stream {
    segments: Vec<Segment>,
}

struct Segment {
    packet: usize,
    sequence: u32,
    /// From the first segment's start. Unlike `sequence`, it does not wrap.
    offset: i64,
    octets: Vec<u8>,
}

/// Octets without a gap.
#[derive(Default)]
struct Run {
    octets: BytesMut,
    /// For each length that the run has had, the packet that completed it that far.
    completed: Vec<(usize, usize)>,
}

/// A message, after the number of the packet that completed it.
type Framed = (usize, Result<Message, Fault>);

impl Stream {
    pub(super) fn add(&mut self, packet: usize, sequence: u32, octets: &[u8]) {
        let after = |last: &Segment| last.offset + i64::from(sequence.wrapping_sub(last.sequence).cast_signed());
        let offset = self.segments.last().map_or(0, after);
        self.segments.push(Segment { packet, sequence, offset, octets: octets.to_vec() });
    }

    /// Whether it begins with a TLS record.
    pub(super) fn is_tls(&self) -> bool {
        self.segments.first().is_some_and(|first| matches!(first.octets[..], [20..=23, 3, 0..=4, ..]))
    }

    /// Its messages, and whether no SIP was lost. After a gap, reading goes on at the next start line.
    pub(super) fn messages(self, limits: &Limits) -> (Vec<Framed>, bool) {
        let runs = self.runs();
        let (mut messages, mut is_whole, mut is_sip) = (Vec::new(), runs.len() == 1, false);
        for Run { mut octets, completed } in runs {
            let length = octets.len();
            while let Some(start) = start_of_message(&octets) {
                is_sip = true;
                is_whole &= octets[..start].trim_ascii().is_empty();
                octets.advance(start);
                let message = match Framer::new(*limits).next(&mut octets) {
                    Some(Frame::Message(message)) => Ok(message),
                    Some(Frame::Malformed(malformed) | Frame::Lost(malformed)) => Err(malformed.fault),
                    Some(Frame::Ping) | None => {
                        is_whole = false;
                        break;
                    }
                };
                let at = completed.partition_point(|(reached, _)| *reached < length - octets.len());
                messages.push((completed.get(at).map_or(0, |(_, packet)| *packet), message));
            }
        }
        (messages, is_whole || !is_sip)
    }

    fn runs(mut self) -> Vec<Run> {
        self.segments.sort_by_key(|segment| segment.offset);
        let (mut runs, mut end) = (Vec::<Run>::new(), i64::MIN);
        for Segment { packet, offset, octets, .. } in self.segments {
            if offset > end {
                runs.push(Run::default());
                end = offset;
            }
            let new = usize::try_from(end - offset).ok().and_then(|known| octets.get(known..));
            if let Some((run, new)) = runs.last_mut().zip(new.filter(|new| !new.is_empty())) {
                run.octets.extend_from_slice(new);
                let latest = run.completed.last().map_or(packet, |(_, earlier)| packet.max(*earlier));
                run.completed.push((run.octets.len(), latest));
                end += new.len() as i64;
            }
        }
        runs
    }
}

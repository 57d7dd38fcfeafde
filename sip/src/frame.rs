//! Cutting a stream into messages (RFC 3261 18.3).

use bytes::{Buf, BytesMut};

use crate::header::CONTENT_LENGTH;
use crate::parse::{Head, NO_END_OF_HEAD, head_length, too_many_octets};
use crate::{Fault, Limits, Malformed, Message};

/// Finds the messages in one connection's octets. It never asks for more than [`Limits`] allows to be buffered.
pub struct Framer {
    limits: Limits,
    awaiting: Awaiting,
}

/// One unit of a stream.
#[derive(Debug)]
pub enum Frame {
    /// A message.
    Message(Message),
    /// A message that cannot be used. The stream goes on after it.
    Malformed(Malformed),
    /// A message whose end cannot be found. The connection must be closed.
    Lost(Malformed),
    /// A keep-alive of two CRLF, to be answered with one (RFC 5626 4.4.1).
    Ping,
}

enum Awaiting {
    Start { line_feeds: usize },
    EndOfHead { searched: usize },
    Body { head: Head, length: usize },
    EndOfRefusedBody { remaining: usize },
}

const START: Awaiting = Awaiting::Start { line_feeds: 0 };

impl Framer {
    /// A framer at the start of a stream.
    pub fn new(limits: Limits) -> Self {
        Self { limits, awaiting: START }
    }

    /// Whether a message has begun and not ended.
    pub fn is_mid_message(&self) -> bool {
        !matches!(self.awaiting, Awaiting::Start { .. })
    }

    /// The length of the body that is being waited for.
    pub fn awaited_body(&self) -> Option<usize> {
        match self.awaiting {
            Awaiting::Body { length, .. } => Some(length),
            _ => None,
        }
    }

    /// Refuses the message whose body is being waited for. The body is skipped as it comes.
    pub fn refuse_body(&mut self, fault: Fault) -> Option<Malformed> {
        let remaining = self.awaited_body()?;
        match std::mem::replace(&mut self.awaiting, Awaiting::EndOfRefusedBody { remaining }) {
            Awaiting::Body { head, .. } => Some(head.refuse(fault)),
            _ => None,
        }
    }

    /// Refuses the message that has begun in `buffer` and will not end, so that its sender can be told why.
    pub fn give_up(self, buffer: &[u8]) -> Option<Malformed> {
        match self.awaiting {
            Awaiting::EndOfHead { .. } => Some(Head::read(buffer, &self.limits).refuse(NO_END_OF_HEAD)),
            Awaiting::Body { head, .. } => Some(head.refuse(Fault::ShortBody)),
            Awaiting::Start { .. } | Awaiting::EndOfRefusedBody { .. } => None,
        }
    }

    /// Takes the next frame from the front of `buffer`, or returns `None` until more has been appended.
    pub fn next(&mut self, buffer: &mut BytesMut) -> Option<Frame> {
        loop {
            match &mut self.awaiting {
                Awaiting::Start { line_feeds } => match *buffer.first()? {
                    octet @ (b'\r' | b'\n') => {
                        buffer.advance(1);
                        *line_feeds += usize::from(octet == b'\n');
                        if *line_feeds == 2 {
                            *line_feeds = 0;
                            return Some(Frame::Ping);
                        }
                    }
                    _ => self.awaiting = Awaiting::EndOfHead { searched: 0 },
                },
                Awaiting::EndOfHead { searched } => {
                    let from = searched.saturating_sub(3);
                    *searched = buffer.len();
                    let length = head_length(&buffer[from..]).map(|length| from + length);
                    let length = length.or((buffer.len() > self.limits.header_bytes).then_some(buffer.len()))?;
                    if let Some(refused) = self.read_head(buffer, length) {
                        return Some(refused);
                    }
                }
                Awaiting::Body { length, .. } if buffer.len() < *length => return None,
                Awaiting::Body { .. } => {
                    let Awaiting::Body { head, length } = std::mem::replace(&mut self.awaiting, START) else {
                        return None;
                    };
                    let message = head.finish(buffer.split_to(length).freeze());
                    return Some(message.map_or_else(Frame::Malformed, Frame::Message));
                }
                Awaiting::EndOfRefusedBody { remaining } => {
                    let skipped = buffer.len().min(*remaining);
                    buffer.advance(skipped);
                    *remaining -= skipped;
                    if *remaining > 0 {
                        return None;
                    }
                    self.awaiting = START;
                }
            }
        }
    }

    fn read_head(&mut self, buffer: &mut BytesMut, head_length: usize) -> Option<Frame> {
        let head = Head::read(&buffer[..head_length], &self.limits);
        buffer.advance(head_length);
        self.awaiting = START;
        match head.content_length().map(|length| length.or((!head.announces_body()).then_some(0))) {
            Ok(Some(length)) if head_length <= self.limits.header_bytes && !head.is_end_unclear => {
                self.awaiting = Awaiting::Body { head, length };
                if head_length.saturating_add(length) <= self.limits.message_bytes {
                    return None;
                }
                self.refuse_body(too_many_octets(&self.limits)).map(Frame::Malformed)
            }
            Ok(_) => Some(Frame::Lost(head.refuse(Fault::Missing(CONTENT_LENGTH)))),
            Err(fault) => Some(Frame::Lost(head.refuse(fault))),
        }
    }
}

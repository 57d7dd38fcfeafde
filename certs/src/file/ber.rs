//! Just enough BER to walk a container. Windows and Java write indefinite lengths and strings in pieces, which the
//! DER libraries refuse.

use super::FileError::{self, Damaged};

pub(super) const INTEGER: u8 = 0x02;
pub(super) const BITS: u8 = 0x03;
pub(super) const OCTETS: u8 = 0x04;
pub(super) const OID: u8 = 0x06;
pub(super) const SEQUENCE: u8 = 0x30;
pub(super) const FIELD_0: u8 = 0xa0;
pub(super) const FIELD_1: u8 = 0xa1;
const CONSTRUCTED: u8 = 0x20;
const DEEPEST: u8 = 24;

pub(super) const BROKEN: FileError = Damaged("its DER is cut short or was changed, as by a transfer in text mode");

#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub(super) tag: u8,
    pub(super) body: &'a [u8],
    /// With its tag and length.
    pub(super) whole: &'a [u8],
}

impl<'a> Node<'a> {
    /// The first value, and what follows it.
    pub(super) fn split(input: &'a [u8]) -> Result<(Self, &'a [u8]), FileError> {
        Self::split_within(input, DEEPEST).ok_or(BROKEN)
    }

    pub(super) fn first(input: &'a [u8]) -> Result<Self, FileError> {
        Ok(Self::split(input)?.0)
    }

    fn split_within(input: &'a [u8], depth: u8) -> Option<(Self, &'a [u8])> {
        let (&[tag, length], after) = input.split_first_chunk()?;
        let (body, rest) = match length {
            0..0x80 => after.split_at_checked(length.into())?,
            0x80 if tag & CONSTRUCTED != 0 => {
                let mut rest = after;
                while !rest.starts_with(&[0, 0]) {
                    rest = Self::split_within(rest, depth.checked_sub(1)?)?.1;
                }
                (&after[..after.len() - rest.len()], &rest[2..])
            }
            0x81..=0x84 => {
                let (digits, after) = after.split_at_checked(usize::from(length & 0x7f))?;
                after.split_at_checked(digits.iter().fold(0, |sum, &digit| sum << 8 | usize::from(digit)))?
            }
            _ => return None,
        };
        Some((Self { tag, body, whole: &input[..input.len() - rest.len()] }, rest))
    }

    pub(super) fn children(self) -> Result<Vec<Self>, FileError> {
        if self.tag & CONSTRUCTED == 0 {
            return Err(BROKEN);
        }
        let (mut children, mut rest) = (Vec::new(), self.body);
        while !rest.is_empty() {
            let (child, after) = Self::split(rest)?;
            children.push(child);
            rest = after;
        }
        Ok(children)
    }

    /// The first `N` children.
    pub(super) fn fields<const N: usize>(self) -> Result<[Self; N], FileError> {
        self.children()?.first_chunk().copied().ok_or(BROKEN)
    }

    /// What an explicit tag wraps.
    pub(super) fn inner(self) -> Result<Self, FileError> {
        Ok(self.fields::<1>()?[0])
    }

    /// A string's content, with its pieces joined.
    pub(super) fn octets(self) -> Result<Vec<u8>, FileError> {
        self.octets_within(DEEPEST)
    }

    fn octets_within(self, depth: u8) -> Result<Vec<u8>, FileError> {
        if self.tag & CONSTRUCTED == 0 {
            return Ok(self.body.to_vec());
        }
        let depth = depth.checked_sub(1).ok_or(BROKEN)?;
        let pieces = self.children()?.into_iter().map(|piece| piece.octets_within(depth));
        Ok(pieces.collect::<Result<Vec<_>, _>>()?.concat())
    }

    pub(super) fn number(self) -> Result<u32, FileError> {
        let number = self.body.iter().try_fold(0u32, |sum, &digit| Some(sum.checked_mul(256)? | u32::from(digit)));
        number.filter(|_| self.tag == INTEGER).ok_or(BROKEN)
    }

    /// In dotted form.
    pub(super) fn oid(self) -> Result<String, FileError> {
        if self.tag != OID || !(1..=32).contains(&self.body.len()) {
            return Err(BROKEN);
        }
        let arcs = self.body.split_inclusive(|octet| octet & 0x80 == 0);
        let arcs = arcs.map(|arc| arc.iter().fold(0u64, |sum, &digit| sum << 7 | u64::from(digit & 0x7f)));
        let text = |(at, arc): (usize, u64)| match (at, (arc / 40).min(2)) {
            (0, top) => format!("{top}.{}", arc - top * 40),
            _ => format!(".{arc}"),
        };
        Ok(arcs.enumerate().map(text).collect())
    }

    /// A sequence that starts with an OID: that, and the value after it.
    pub(super) fn typed(self) -> Result<(String, Self), FileError> {
        let [kind, value] = self.fields()?;
        Ok((kind.oid()?, value))
    }
}

/// One value in DER.
pub(super) fn write(tag: u8, parts: &[&[u8]]) -> zeroize::Zeroizing<Vec<u8>> {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    let digits = &length.to_be_bytes()[length.leading_zeros() as usize / 8..];
    let head =
        if length < 0x80 { vec![tag, length as u8] } else { [&[tag, 0x80 | digits.len() as u8], digits].concat() };
    [&[&head[..]], parts].concat().concat().into()
}

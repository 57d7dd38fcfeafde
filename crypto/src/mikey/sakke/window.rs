//! Secret scalars as signed digits, and tables that are read by them in constant time.

use crypto_bigint::{Choice, CtEq, U1024};
use zeroize::Zeroizing;

/// The bits in a digit.
pub(super) const BITS: usize = 5;
/// The greatest digit.
const ROW: usize = 1 << (BITS - 1);
const DIGITS: usize = 1024 / BITS + 1;

/// An element of a group.
pub(super) trait Entry: Copy {
    /// Becomes `other` if `choice` is true, in constant time.
    fn take(&mut self, other: &Self, choice: Choice);
    fn inverse(&self) -> Self;
}

/// Digits from -16 to 16, the least first (Booth's recoding).
pub(super) fn digits(scalar: &U1024) -> Zeroizing<[i8; DIGITS]> {
    let octets: Zeroizing<[u8; 128]> = Zeroizing::new(scalar.to_le_bytes().into());
    let bit = |at: usize| octets.get(at / 8).map_or(0, |octet| (octet >> (at % 8) & 1).cast_signed());
    Zeroizing::new(std::array::from_fn(|digit| {
        let start = digit * BITS;
        let low = (0..BITS - 1).fold(0, |low, at| low | bit(start + at) << at);
        let carry = start.checked_sub(1).map_or(0, bit);
        low.wrapping_add(carry).wrapping_sub(bit(start + BITS - 1) << (BITS - 1))
    }))
}

/// One to sixteen times `base`.
pub(super) fn multiples<T: Copy>(base: T, add: impl Fn(&T, &T) -> T) -> [T; ROW] {
    let mut row = [base; ROW];
    for at in 1..ROW {
        row[at] = add(&row[at - 1], &base);
    }
    row
}

/// For each digit's place, the [`multiples`] of its weight.
pub(super) fn rows<T: Copy>(mut base: T, add: impl Fn(&T, &T) -> T) -> Vec<T> {
    let mut rows = Vec::with_capacity(DIGITS * ROW);
    for _ in 0..DIGITS {
        let row = multiples(base, &add);
        base = add(&row[ROW - 1], &row[ROW - 1]);
        rows.extend(row);
    }
    rows
}

/// The multiple for `digit`. It reads the whole row, so the cache does not tell which.
pub(super) fn look_up<T: Entry>(row: &[T; ROW], zero: T, digit: i8) -> T {
    let sign = digit >> 7;
    let size = (digit ^ sign).wrapping_sub(sign).cast_unsigned();
    let mut found = zero;
    for (entry, multiple) in row.iter().zip(1u8..) {
        found.take(entry, size.ct_eq(&multiple));
    }
    found.take(&found.inverse(), sign.ct_ne(&0));
    found
}

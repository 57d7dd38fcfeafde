//! Numbers modulo p and modulo q, in constant time.

use std::ops::{Add, Mul, Neg, Sub};

use crypto_bigint::modular::ConstMontyForm;
use crypto_bigint::{Choice, CtEq, CtLt, CtSelect, U1024, Word};
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::parameters::{G, P_HEX, PX, PY, Q_HEX};
use super::window::Entry;

mod moduli {
    #![allow(unreachable_pub, reason = "the macro makes its types public")]
    crypto_bigint::const_monty_params!(P, crypto_bigint::U1024, super::P_HEX);
    crypto_bigint::const_monty_params!(Q, crypto_bigint::U1024, super::Q_HEX);
}

/// A number modulo q.
pub(super) type Fq = ConstMontyForm<moduli::Q, { U1024::LIMBS }>;

/// A number modulo p. It is the library's but for adding, subtracting and choosing, which are over twice as fast here
/// and would otherwise be a fifth of a message's cost.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Fp(ConstMontyForm<moduli::P, { U1024::LIMBS }>);

type Words = [Word; U1024::LIMBS];

pub(super) const PRIME: U1024 = U1024::from_be_hex(P_HEX);
pub(super) const ORDER: U1024 = U1024::from_be_hex(Q_HEX);
pub(super) const GENERATOR_X: Fp = Fp::new(&PX);
pub(super) const GENERATOR_Y: Fp = Fp::new(&PY);
pub(super) const PAIRED_GENERATOR: Fp = Fp::new(&G);

/// The length of a number in octets.
pub(super) const LENGTH: usize = 128;

impl Fp {
    pub(super) const ZERO: Fp = Fp(ConstMontyForm::ZERO);
    pub(super) const ONE: Fp = Fp(ConstMontyForm::ONE);

    pub(super) const fn new(number: &U1024) -> Fp {
        Fp(ConstMontyForm::new(number))
    }

    pub(super) fn square(self) -> Fp {
        Fp(self.0.square())
    }

    pub(super) fn double(self) -> Fp {
        self + self
    }

    fn words(&self) -> &Words {
        self.0.as_montgomery().as_words()
    }

    /// Less a number from 0 to p.
    #[inline(never)]
    fn less(&self, other: &Words) -> Fp {
        let (mut words, borrow) = subtract(self.words(), other);
        let mask = mask(Choice::from_u8_lsb(borrow.into()));
        let correction = PRIME.as_words().map(|word| word & mask);
        let mut carry = false;
        for at in 0..words.len() {
            (words[at], carry) = words[at].carrying_add(correction[at], carry);
        }
        Fp(ConstMontyForm::from_montgomery(U1024::from_words(words)))
    }
}

#[inline(always)]
fn subtract(from: &Words, other: &Words) -> (Words, bool) {
    let (mut words, mut borrow) = ([0; _], false);
    for at in 0..words.len() {
        (words[at], borrow) = from[at].borrowing_sub(other[at], borrow);
    }
    (words, borrow)
}

/// All ones or all zeros, by a conditional move that the compiler cannot see through and make a branch of.
fn mask(choice: Choice) -> Word {
    Word::MIN.ct_select(&Word::MAX, choice)
}

impl Add for Fp {
    type Output = Fp;

    fn add(self, other: Fp) -> Fp {
        self.less(&subtract(PRIME.as_words(), other.words()).0)
    }
}

impl Sub for Fp {
    type Output = Fp;

    fn sub(self, other: Fp) -> Fp {
        self.less(other.words())
    }
}

impl Neg for Fp {
    type Output = Fp;

    fn neg(self) -> Fp {
        Fp::ZERO - self
    }
}

impl Mul for Fp {
    type Output = Fp;

    fn mul(self, other: Fp) -> Fp {
        Fp(self.0.mul(&other.0))
    }
}

impl CtEq for Fp {
    fn ct_eq(&self, other: &Fp) -> Choice {
        self.0.ct_eq(&other.0)
    }
}

impl DefaultIsZeroes for Fp {}

/// In a table it is a value of the pairing: the ratio t, which stands for 1 + it.
impl Entry for Fp {
    fn take(&mut self, other: &Fp, choice: Choice) {
        let mask = mask(choice);
        for (own, other) in self.0.as_montgomery_mut().as_mut_words().iter_mut().zip(other.words()) {
            *own ^= (*own ^ other) & mask;
        }
    }

    fn inverse(&self) -> Fp {
        -*self
    }
}

/// `None` unless the number is below p, so that each has one encoding.
pub(super) fn decode(octets: &[u8; LENGTH]) -> Option<Fp> {
    let number = Zeroizing::new(U1024::from_be_slice(octets));
    number.ct_lt(&PRIME).to_bool().then(|| Fp::new(&number))
}

pub(super) fn encode(number: &Fp) -> Zeroizing<[u8; LENGTH]> {
    Zeroizing::new(number.0.retrieve().to_be_bytes().into())
}

pub(super) fn triple(number: Fp) -> Fp {
    number.double() + number
}

/// The inverse, or zero for zero.
pub(super) fn invert(number: &Fp) -> Fp {
    Fp(number.0.invert().unwrap_or(ConstMontyForm::ZERO))
}

/// The inverses of numbers of which none is zero, for the price of one inversion.
pub(super) fn invert_all(
    numbers: impl ExactSizeIterator<Item = Fp> + DoubleEndedIterator + Clone,
) -> Zeroizing<Vec<Fp>> {
    let mut inverses = Zeroizing::new(Vec::with_capacity(numbers.len()));
    let mut product = Zeroizing::new(Fp::ONE);
    for number in numbers.clone() {
        inverses.push(*product);
        *product = *product * number;
    }
    *product = invert(&product);
    for (inverse, number) in inverses.iter_mut().zip(numbers).rev() {
        *inverse = *inverse * *product;
        *product = *product * number;
    }
    inverses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn adding_and_subtracting_agree_with_the_library() {
        let powers = [0, 1, 63, 64, 512, 1022, 1023].map(|bits| U1024::ONE.shl(bits));
        let edges = powers.iter().flat_map(|n| [*n, n.wrapping_sub(&U1024::ONE), PRIME.wrapping_sub(n)]);
        let numbers: Vec<_> = edges.chain([PRIME.shr(1), PX, PY, G]).map(ConstMontyForm::from_montgomery).collect();
        for (a, b) in numbers.iter().flat_map(|&a| numbers.iter().map(move |&b| (a, b))) {
            assert_eq!([Fp(a) + Fp(b), Fp(a) - Fp(b), -Fp(a)].map(|result| result.0), [a + b, a - b, -a]);
        }
    }
}

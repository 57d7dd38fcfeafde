//! Multiplying one fixed point by secrets.
//!
//! The sums are made on the Edwards curve -u² + v² = 1 + u²v², where one takes 7 multiplications, not 11. It is
//! our curve under u = cx/y and v = (x - s)/(x + s). Its addition law (Hisil, Wong, Carter and Dawson) has no special
//! case in a group of odd order.

use crypto_bigint::{Choice, U1024};
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::curve::{Point, Projective};
use super::field::{Fp, invert_all};
use super::window::{self, Entry};

/// A square root of -3.
const S: Fp = Fp::new(&U1024::from_be_hex(
    "6EC2065E3B96C6C3FA90E5A4A5B625F1CEC40E7F736F516E33E23042D0B9F81D\
     AC1140B6EBE07DA54DBB23DE919EB5D4B9D589B0B2A0120A6F530C25466A22A8\
     D62E1D53E4958B3E07C2581F698B6F23435F3B69A1602E31991C277DD463A215\
     3C83F9B4D34A34F5C394033673619D3F4D5228F190710176AB0564F63CB03931",
));
/// A square root of -2s.
const C: Fp = Fp::new(&U1024::from_be_hex(
    "4C32F1884EE6E53A303DC4C051913488681786E7A1B210F72AE8BCF61AA8F77C\
     55A3C3E4A46EDEBF8ABECB3F862D7F143D847F48D5C56D9CB40E3AA87A8F7FF6\
     F7C89627AED1ADF6A97D1AD7408170A84C58D51B3A7A2F0AEB21B5D78A245104\
     B788AC3736DC1ED20A838A8FD5AA89FCB4BB9515A3C86A84D17B5F5D6E2609FE",
));

/// The multiples of one public point of the subgroup, in 1.2 MiB, with which multiplying needs no doubling.
pub(super) struct Table(Vec<Addend>);

/// The point (u/z, v/z), with t = uv/z.
#[derive(Clone, Copy, Default)]
struct Extended {
    u: Fp,
    v: Fp,
    z: Fp,
    t: Fp,
}

impl DefaultIsZeroes for Extended {}

/// v + u, v - u and 2uv.
#[derive(Clone, Copy)]
struct Addend([Fp; 3]);

impl Table {
    pub(super) fn new(&Point { x, y }: &Point) -> Table {
        let base = Extended::from_fractions([C * x, y], [x - S, x + S]);
        let rows = window::rows(base, |one, other| one.add(&other.addend(), one.z * other.z));
        let inverses = invert_all(rows.iter().map(|point| point.z));
        Table(rows.iter().zip(inverses.iter()).map(|(point, z)| Addend(point.addend().0.map(|n| n * *z))).collect())
    }

    /// As [`Point::times`].
    pub(super) fn times(&self, scalar: &U1024) -> Projective {
        let mut sum = Zeroizing::new(Extended { u: Fp::ZERO, v: Fp::ONE, z: Fp::ONE, t: Fp::ZERO });
        for (row, &digit) in self.0.as_chunks().0.iter().zip(window::digits(scalar).iter()) {
            *sum = sum.add(&window::look_up(row, Addend([Fp::ONE, Fp::ONE, Fp::ZERO]), digit), sum.z);
        }
        let x = S * (sum.z + sum.v);
        Projective { x: x * sum.u, y: C * x * sum.z, z: (sum.z - sum.v) * sum.u }
    }
}

impl Extended {
    fn from_fractions([u, under_u]: [Fp; 2], [v, under_v]: [Fp; 2]) -> Extended {
        Extended { u: u * under_v, v: v * under_u, z: under_u * under_v, t: u * v }
    }

    /// Still to be divided by z.
    fn addend(&self) -> Addend {
        Addend([self.v + self.u, self.v - self.u, self.t.double()])
    }

    /// `zz` is the product of the two points' z.
    fn add(&self, &Addend([sum, difference, product]): &Addend, zz: Fp) -> Extended {
        let (a, b) = ((self.v - self.u) * difference, (self.v + self.u) * sum);
        let (c, d) = (self.t * product, zz.double());
        Extended::from_fractions([b - a, d + c], [b + a, d - c])
    }
}

impl Entry for Addend {
    fn take(&mut self, other: &Addend, choice: Choice) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| own.take(other, choice));
    }

    fn inverse(&self) -> Addend {
        Addend([self.0[1], self.0[0], -self.0[2]])
    }
}

//! The Tate-Lichtenbaum pairing (RFC 6508 3.2), and the group PF_p of its values (2.1).

use std::sync::LazyLock;

use crypto_bigint::U1024;
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::curve::Point;
use super::field::{Fp, PAIRED_GENERATOR, invert, invert_all};
use super::miller::{Factor, factors};
use super::window;

/// a + ib, of which only the ratio b/a counts.
#[derive(Clone, Copy, Default)]
struct Value {
    a: Fp,
    b: Fp,
}

impl DefaultIsZeroes for Value {}

impl Value {
    const ONE: Value = Value { a: Fp::ONE, b: Fp::ZERO };

    fn square(&self) -> Value {
        Value { a: (self.a + self.b) * (self.a - self.b), b: (self.a * self.b).double() }
    }

    fn times(&self, other: &Value) -> Value {
        let (aa, bb) = (self.a * other.a, self.b * other.b);
        Value { a: aa - bb, b: (self.a + self.b) * (other.a + other.b) - aa - bb }
    }

    fn ratio(&self) -> Zeroizing<Fp> {
        Zeroizing::new(self.b * invert(&self.a))
    }
}

/// g to the power of a secret. Only a sender needs it, and so its table.
pub(super) fn power_of_g(exponent: &U1024) -> Zeroizing<Fp> {
    static POWERS: LazyLock<Vec<Fp>> = LazyLock::new(|| {
        let powers = window::rows(Value { a: Fp::ONE, b: PAIRED_GENERATOR }, Value::times);
        let inverses = invert_all(powers.iter().map(|power| power.a));
        powers.iter().zip(inverses.iter()).map(|(power, inverse)| power.b * *inverse).collect()
    });
    let mut v = Zeroizing::new(Value::ONE);
    for (row, &digit) in POWERS.as_chunks().0.iter().zip(window::digits(exponent).iter()) {
        let t = window::look_up(row, Fp::ZERO, digit);
        *v = Value { a: v.a - v.b * t, b: v.b + v.a * t };
    }
    v.ratio()
}

/// The pairing with a fixed first argument, in 0.5 MiB that are as secret as that point.
pub(super) struct Pairing(Zeroizing<Vec<Factor>>);

impl Pairing {
    /// `None` if the point is outside the subgroup.
    pub(super) fn new(point: &Point) -> Option<Pairing> {
        factors(point).map(Pairing)
    }

    /// Its value for any point that [`Point::decode`] gives.
    pub(super) fn with(&self, other: &Point) -> Zeroizing<Fp> {
        // The factors are evaluated at the distorted point (x, iy). A real multiple of a value is the same value.
        let (x, y, over_y) = (-other.x, other.y, invert(&other.y));
        let (xx, xy, x_over_y) = (x.square(), x * y, other.x * over_y);
        let (xxx, xyy, x_over_yy) = (xx * x, xy * y, x_over_y * over_y);
        let mut v = Zeroizing::new(Value::ONE);
        for factor in self.0.iter() {
            *v = v.square();
            *v = match *factor {
                Factor::Line([slope, offset, product]) => {
                    let l = (slope + over_y) * (offset + x_over_y) - product - x_over_yy;
                    Value { a: v.a * l - v.b, b: v.b * l + v.a }
                }
                Factor::Curve { cubic, real: [a, b, rest], imaginary: [d, e, product] } => {
                    let real = (a + x) * (b + xx) + rest;
                    let imaginary = (d + y) * (e + xy) - product - xyy;
                    v.square().times(&Value { a: if cubic { real } else { real - xxx }, b: imaginary })
                }
            };
        }
        v.square().square().ratio()
    }
}

//! The Tate-Lichtenbaum pairing (RFC 6508 3.2), and the group PF_p of its values (2.1).

use std::sync::LazyLock;

use crypto_bigint::{Choice, CtAssign, U1024};
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::curve::{Point, Projective};
use super::field::{Fp, ORDER, PAIRED_GENERATOR, invert, invert_all, triple};
use super::window::{self, Entry};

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
        Value { a: self.a * other.a - self.b * other.b, b: self.a * other.b + self.b * other.a }
    }

    fn ratio(&self) -> Zeroizing<Fp> {
        Zeroizing::new(self.b * invert(&self.a))
    }
}

/// A ratio t, which stands for 1 + it.
impl Entry for Fp {
    fn take(&mut self, other: &Fp, choice: Choice) {
        self.ct_assign(other, choice);
    }

    fn inverse(&self) -> Fp {
        -self
    }
}

/// g to the power of a secret. Only a sender needs it, and so its table.
pub(super) fn power_of_g(exponent: &U1024) -> Zeroizing<Fp> {
    static POWERS: LazyLock<Vec<Fp>> = LazyLock::new(|| {
        let powers = window::rows(Value { a: Fp::ONE, b: PAIRED_GENERATOR }, Value::times);
        let inverses = invert_all(powers.iter().map(|power| power.a));
        powers.iter().zip(inverses.iter()).map(|(power, inverse)| power.b * inverse).collect()
    });
    let mut v = Zeroizing::new(Value::ONE);
    for (row, &digit) in POWERS.as_chunks().0.iter().zip(window::digits(exponent).iter()) {
        let t = window::look_up(row, Fp::ZERO, digit);
        *v = Value { a: v.a - v.b * t, b: v.b + v.a * t };
    }
    v.ratio()
}

/// A step of Miller's loop.
#[derive(Clone, Copy)]
enum Step {
    Double,
    Add,
    Subtract,
}

/// The steps from 1 to q - 1, by its non-adjacent form. They are public.
static STEPS: LazyLock<Vec<Step>> = LazyLock::new(|| {
    let once = ORDER.wrapping_sub(&U1024::ONE);
    let thrice = once.wrapping_add(&once).wrapping_add(&once);
    let mut steps = Vec::new();
    for at in (1..thrice.bit_width() - 1).rev() {
        steps.push(Step::Double);
        match (thrice.bit_vartime(at), once.bit_vartime(at)) {
            (true, false) => steps.push(Step::Add),
            (false, true) => steps.push(Step::Subtract),
            _ => {}
        }
    }
    steps
});

/// The line y = slope·x - offset.
#[derive(Clone, Copy, Default)]
struct Line {
    slope: Fp,
    offset: Fp,
}

impl DefaultIsZeroes for Line {}

/// The lines of Miller's loop for one first argument, in 340 KiB. They are as secret as that point.
pub(super) struct Lines(Zeroizing<Vec<Line>>);

impl Lines {
    /// `None` if the point is outside the subgroup.
    pub(super) fn new(point: &Point) -> Option<Lines> {
        let negative = Zeroizing::new(point.inverse());
        let addend = |step: &Step| match step {
            Step::Double => None,
            Step::Add => Some(point),
            Step::Subtract => Some(&*negative),
        };
        let mut path = Zeroizing::new(Vec::with_capacity(STEPS.len()));
        let mut sum = Zeroizing::new(Projective::from(point));
        for step in STEPS.iter() {
            path.push(*sum);
            *sum = addend(step).map_or_else(|| sum.add(&sum), |other| sum.add_point(other));
        }
        // q - 1 times a point is its negative only if its order is q. Then no line on the way is vertical.
        if !sum.is(&negative).to_bool() {
            return None;
        }
        let path = Zeroizing::new(Projective::to_points(&path));
        let steps = path.iter().zip(STEPS.iter().map(addend));
        let runs = invert_all(steps.clone().map(|(c, other)| other.map_or(c.y.double(), |other| c.x - other.x)));
        let lines = steps.zip(runs.iter()).map(|((c, other), run)| {
            let slope = other.map_or_else(|| triple(c.x.square() - Fp::ONE), |other| c.y - other.y) * run;
            Line { slope, offset: slope * c.x - c.y }
        });
        Some(Lines(Zeroizing::new(lines.collect())))
    }

    /// The pairing with any point that [`Point::decode`] gives.
    pub(super) fn pair(&self, other: &Point) -> Zeroizing<Fp> {
        // A line's value is slope·x + offset + iy. Divided by y it is l + i, which is cheaper to multiply by.
        let over_y = invert(&other.y);
        let x_over_y = other.x * over_y;
        let mut v = Zeroizing::new(Value::ONE);
        for (step, line) in STEPS.iter().zip(self.0.iter()) {
            if let Step::Double = step {
                *v = v.square();
            }
            let l = line.slope * x_over_y + line.offset * over_y;
            *v = Value { a: v.a * l - v.b, b: v.b * l + v.a };
        }
        v.square().square().ratio()
    }
}

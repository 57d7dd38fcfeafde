//! The part of Miller's loop that depends only on the pairing's first argument.
//!
//! The lines of two doublings, and of an addition after them, are multiplied out into one function of low degree
//! (Costello and Stebila). A sum of two products then takes one multiplication, as am + bn = (a + n)(b + m) - ab - mn
//! (Winograd), of which ab is stored here and mn is the same for the whole loop.

use std::sync::LazyLock;

use crypto_bigint::U1024;
use zeroize::{DefaultIsZeroes, Zeroize, Zeroizing};

use super::curve::{Point, Projective};
use super::field::{Fp, ORDER, invert_all, triple};

/// What the loop's value is multiplied by. Which kind comes where follows from q alone.
#[expect(clippy::large_enum_variant, reason = "most factors are the large one")]
pub(super) enum Factor {
    /// After one squaring: y - slope·x + offset, as slope, offset and their product.
    Line([Fp; 3]),
    /// After two: ax² + bx + c + y(dx + e), with x³ more if `cubic`, as a, b, c - ab and d, e, de.
    Curve { cubic: bool, real: [Fp; 3], imaginary: [Fp; 3] },
}

impl Zeroize for Factor {
    fn zeroize(&mut self) {
        match self {
            Factor::Line(numbers) => numbers.zeroize(),
            Factor::Curve { real, imaginary, .. } => real.iter_mut().chain(imaginary).for_each(Fp::zeroize),
        }
    }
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

/// The line y - slope·x + offset of a step, and the x of the point that the step starts from.
#[derive(Clone, Copy, Default)]
struct Line {
    slope: Fp,
    offset: Fp,
    start: Fp,
}

impl DefaultIsZeroes for Line {}

/// `None` if the point is outside the subgroup.
pub(super) fn factors(point: &Point) -> Option<Zeroizing<Vec<Factor>>> {
    use Step::{Add, Double, Subtract};
    let lines = lines(point)?;
    // With room enough, because growing would leave a copy behind.
    let mut factors = Zeroizing::new(Vec::with_capacity(STEPS.len() / 2));
    let mut at = 0;
    while at < STEPS.len() {
        // The form is non-adjacent, so two doublings can be kept for each addition.
        let count = match STEPS[at..] {
            [Double, Double, Add | Subtract, ..] => 3,
            [Double, Double, Double, Add | Subtract, ..] | [Double] => 1,
            _ => 2,
        };
        factors.push(match &lines[at..at + count] {
            [first, second, third @ ..] => merge(first, second, third.first()),
            _ => Factor::Line([lines[at].slope, lines[at].offset, lines[at].slope * lines[at].offset]),
        });
        at += count;
    }
    Some(factors)
}

fn lines(point: &Point) -> Option<Zeroizing<Vec<Line>>> {
    let negative = Zeroizing::new(Point { y: -point.y, ..*point });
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
        let slope = other.map_or_else(|| triple(c.x.square() - Fp::ONE), |other| c.y - other.y) * *run;
        Line { slope, offset: slope * c.x - c.y, start: c.x }
    });
    Some(Zeroizing::new(lines.collect()))
}

/// first² · second · third, less the vertical lines that divide it.
fn merge(first: &Line, second: &Line, third: Option<&Line>) -> Factor {
    let mut f = Zeroizing::new(Function::default());
    f.plain[0] = Fp::ONE;
    *f = f.times(first).times(first).times(second).over(second.start).over(second.start);
    if let Some(third) = third {
        *f = f.times(third).over(third.start);
    }
    let ([c, b, a, ..], [e, d, ..]) = (f.plain, f.by_y);
    Factor::Curve { cubic: third.is_some(), real: [a, b, c - a * b], imaginary: [d, e, d * e] }
}

/// plain(x) + y·by_y(x) on the curve, with the lowest coefficients first.
#[derive(Clone, Copy, Default)]
struct Function {
    plain: [Fp; 5],
    by_y: [Fp; 5],
}

impl DefaultIsZeroes for Function {}

impl Function {
    fn times(&self, line: &Line) -> Function {
        let lower = |of: &[Fp; 5], at: usize, by| at.checked_sub(by).map_or(Fp::ZERO, |at| of[at]);
        let scaled = |of: &[Fp; 5], at: usize| of[at] * line.offset - lower(of, at, 1) * line.slope;
        let by_y_squared = |at| lower(&self.by_y, at, 3) - triple(lower(&self.by_y, at, 1));
        Function {
            plain: std::array::from_fn(|at| scaled(&self.plain, at) + by_y_squared(at)),
            by_y: std::array::from_fn(|at| scaled(&self.by_y, at) + self.plain[at]),
        }
    }

    /// Divided by x - `root`, which leaves no remainder.
    fn over(&self, root: Fp) -> Function {
        let divide = |of: &[Fp; 5]| {
            let mut quotient = [Fp::ZERO; 5];
            for at in (0..4).rev() {
                quotient[at] = of[at + 1] + quotient[at + 1] * root;
            }
            quotient
        };
        Function { plain: divide(&self.plain), by_y: divide(&self.by_y) }
    }
}

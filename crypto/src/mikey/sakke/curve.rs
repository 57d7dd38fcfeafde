//! The curve y² = x³ - 3x. Its 4q points form a cyclic group, and SAKKE works in the subgroup of order q.

use crypto_bigint::{Choice, CtEq, U1024};
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::field::{self, Fp, GENERATOR_X, GENERATOR_Y, LENGTH, ORDER, invert, invert_all, triple};
use super::window::{self, Entry};

/// The octet 4, x and y.
pub(super) const POINT_LENGTH: usize = 1 + 2 * LENGTH;

/// A point of the curve other than infinity.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Point {
    pub(super) x: Fp,
    pub(super) y: Fp,
}

/// The point (x/z, y/z).
#[derive(Clone, Copy, Default)]
pub(super) struct Projective {
    pub(super) x: Fp,
    pub(super) y: Fp,
    pub(super) z: Fp,
}

impl DefaultIsZeroes for Point {}
impl DefaultIsZeroes for Projective {}

impl Point {
    pub(super) const GENERATOR: Point = Point { x: GENERATOR_X, y: GENERATOR_Y };

    /// `None` for what is not on the curve, and for the point of order 2. The rest may still be outside the subgroup.
    pub(super) fn decode(octets: &[u8]) -> Option<Point> {
        let ([x, y], []) = octets.strip_prefix(&[4])?.as_chunks() else { return None };
        let (x, y) = (field::decode(x)?, field::decode(y)?);
        let on_curve = y.square().ct_eq(&(x.square() * x - triple(x)));
        (on_curve & y.ct_ne(&Fp::ZERO)).to_bool().then_some(Point { x, y })
    }

    pub(super) fn encode(&self) -> Zeroizing<[u8; POINT_LENGTH]> {
        let mut octets = Zeroizing::new([4; POINT_LENGTH]);
        octets[1..=LENGTH].copy_from_slice(&*field::encode(&self.x));
        octets[LENGTH + 1..].copy_from_slice(&*field::encode(&self.y));
        octets
    }

    pub(super) fn is_in_group(&self) -> bool {
        // Outside the subgroup a sum can be (0, 0, 0), and then so is every later one. That is not infinity.
        let product = self.times(&ORDER);
        (product.z.ct_eq(&Fp::ZERO) & product.y.ct_ne(&Fp::ZERO)).to_bool()
    }

    /// The multiple by a number below 2^1024, in constant time.
    pub(super) fn times(&self, scalar: &U1024) -> Projective {
        let multiples = Zeroizing::new(window::multiples(Projective::from(self), Projective::add));
        window::digits(scalar).iter().rev().fold(Projective::INFINITY, |sum, &digit| {
            let shifted = (0..window::BITS).fold(sum, |sum, _| sum.add(&sum));
            shifted.add(&window::look_up(&multiples, Projective::INFINITY, digit))
        })
    }
}

impl Projective {
    pub(super) const INFINITY: Projective = Projective { x: Fp::ZERO, y: Fp::ONE, z: Fp::ZERO };

    /// The addition law of Renes, Costello and Batina. It has no special case in a group of odd order, not even
    /// doubling or infinity, so nothing branches.
    pub(super) fn add(&self, other: &Projective) -> Projective {
        let (xx, yy, zz) = (self.x * other.x, self.y * other.y, self.z * other.z);
        let xy = (self.x + self.y) * (other.x + other.y) - xx - yy;
        let yz = (self.y + self.z) * (other.y + other.z) - yy - zz;
        let xz = (self.x + self.z) * (other.x + other.z) - xx - zz;
        Projective::sum([xx, yy, zz], [xy, yz, xz])
    }

    pub(super) fn add_point(&self, other: &Point) -> Projective {
        let (xx, yy) = (self.x * other.x, self.y * other.y);
        let xy = (self.x + self.y) * (other.x + other.y) - xx - yy;
        Projective::sum([xx, yy, self.z], [xy, self.z * other.y + self.y, self.z * other.x + self.x])
    }

    /// From the products of like coordinates, and the sums of the products of unlike ones.
    fn sum([xx, yy, zz]: [Fp; 3], [xy, yz, xz]: [Fp; 3]) -> Projective {
        let xz = triple(xz);
        let (m, n, s, t) = (yy + xz, yy - xz, triple(xx + triple(zz)), triple(xx - zz));
        Projective { x: xy * m + yz * s, y: m * n - s * t, z: yz * n + xy * t }
    }

    pub(super) fn is(&self, point: &Point) -> Choice {
        self.x.ct_eq(&(point.x * self.z)) & self.y.ct_eq(&(point.y * self.z)) & self.z.ct_ne(&Fp::ZERO)
    }

    /// `None` for infinity.
    pub(super) fn to_point(self) -> Option<Point> {
        self.z.ct_ne(&Fp::ZERO).to_bool().then(|| self.scaled(&invert(&self.z)))
    }

    /// None of them may be infinity.
    pub(super) fn to_points(all: &[Projective]) -> Vec<Point> {
        let inverses = invert_all(all.iter().map(|point| point.z));
        all.iter().zip(inverses.iter()).map(|(point, inverse)| point.scaled(inverse)).collect()
    }

    fn scaled(&self, factor: &Fp) -> Point {
        Point { x: self.x * *factor, y: self.y * *factor }
    }
}

impl From<&Point> for Projective {
    fn from(point: &Point) -> Projective {
        Projective { x: point.x, y: point.y, z: Fp::ONE }
    }
}

impl Entry for Projective {
    fn take(&mut self, other: &Projective, choice: Choice) {
        self.x.take(&other.x, choice);
        self.y.take(&other.y, choice);
        self.z.take(&other.z, choice);
    }

    fn inverse(&self) -> Projective {
        Projective { y: -self.y, ..*self }
    }
}

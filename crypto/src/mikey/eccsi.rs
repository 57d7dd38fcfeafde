//! ECCSI (RFC 6507) on P-256 with SHA-256.

use p256::elliptic_curve::group::Group;
use p256::elliptic_curve::ops::{LinearCombination, Reduce};
use p256::elliptic_curve::point::AffineCoordinates;
use p256::elliptic_curve::{Field, PrimeField};
use p256::{AffinePoint, FieldBytes, ProjectivePoint, Scalar};
use zeroize::Zeroizing;

use super::hash;

/// r, s and the signer's PVT.
pub(super) type Signature = [u8; 64 + Point::LENGTH];

/// A KPAK or a PVT: a point of the curve other than infinity. The curve's order is prime, so it is in the group.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Point(AffinePoint);

/// A number from 1 to q - 1: the KSAK, an SSK, or an ephemeral value.
#[derive(Clone)]
pub(super) struct Secret(Zeroizing<Scalar>);

/// An SSK and its PVT.
#[derive(Clone)]
pub(super) struct SigningKey {
    pub(super) secret: Secret,
    pub(super) token: Point,
}

impl Point {
    pub(super) const LENGTH: usize = 65;

    pub(super) fn decode(octets: &[u8]) -> Option<Point> {
        let ([x, y], []) = octets.strip_prefix(&[4])?.as_chunks::<32>() else { return None };
        AffinePoint::from_coordinates(x.into(), y.into()).into_option().map(Point)
    }

    pub(super) fn encode(&self) -> [u8; Point::LENGTH] {
        let mut octets = [4; _];
        octets[1..33].copy_from_slice(&self.0.x());
        octets[33..].copy_from_slice(&self.0.y());
        octets
    }
}

impl Secret {
    pub(super) const LENGTH: usize = 32;

    pub(super) fn random() -> Secret {
        loop {
            if let Some(secret) = Secret::decode(&*Zeroizing::new(rand::random::<[u8; 32]>())) {
                return secret;
            }
        }
    }

    /// An integer has no fixed length (RFC 6090 6.2), so leading zeros may be missing or to spare.
    pub(super) fn decode(octets: &[u8]) -> Option<Secret> {
        let (spare, octets) = octets.split_at(octets.len().saturating_sub(Secret::LENGTH));
        let mut padded = Zeroizing::new([0; Secret::LENGTH]);
        padded[Secret::LENGTH - octets.len()..].copy_from_slice(octets);
        let number = Scalar::from_repr((*padded).into()).into_option();
        number.filter(|_| spare.iter().all(|&octet| octet == 0)).and_then(Secret::new)
    }

    fn new(number: Scalar) -> Option<Secret> {
        (!bool::from(number.is_zero())).then(|| Secret(Zeroizing::new(number)))
    }

    pub(super) fn encode(&self) -> Zeroizing<[u8; Secret::LENGTH]> {
        Zeroizing::new(self.0.to_repr().into())
    }

    pub(super) fn public(&self) -> Point {
        Point(ProjectivePoint::mul_by_generator(&self.0).to_affine())
    }
}

impl SigningKey {
    /// 5.1.1. `None` if the KMS must try another `v`.
    pub(super) fn issue(ksak: &Secret, kpak: &Point, identifier: &[u8], v: &Secret) -> Option<SigningKey> {
        let token = v.public();
        let hs = Secret::new(reduce(identity_hash(kpak, identifier, &token)))?;
        Some(SigningKey { secret: Secret::new(*ksak.0 + *hs.0 * *v.0)?, token })
    }

    /// 5.1.2.
    pub(super) fn is_valid(&self, kpak: &Point, identifier: &[u8]) -> bool {
        let hs = reduce(identity_hash(kpak, identifier, &self.token));
        (self.token.0 * hs + kpak.0).to_affine() == self.secret.public().0
    }

    /// 5.2.1. `j` must never be used again. `None` if the signer must try another.
    pub(super) fn sign(&self, kpak: &Point, identifier: &[u8], message: &[u8], j: &Secret) -> Option<Signature> {
        let r: [u8; 32] = j.public().0.x().into();
        let he = hash(&[&identity_hash(kpak, identifier, &self.token), &r, message]);
        let divisor = Zeroizing::new(reduce(he) + reduce(r) * *self.secret.0);
        let s = *Zeroizing::new(Field::invert(&*divisor).into_option()?) * *j.0;
        [&r[..], &s.to_repr(), &self.token.encode()].concat().try_into().ok()
    }
}

/// 5.2.2. Nothing here is secret.
pub(super) fn verify(kpak: &Point, identifier: &[u8], message: &[u8], signature: &Signature) -> bool {
    let ([r, s], []) = signature[..64].as_chunks::<32>() else { return false };
    let (Some(s), Some(token)) = (Secret::decode(s), Point::decode(&signature[64..])) else { return false };
    let hs = identity_hash(kpak, identifier, &token);
    let he = hash(&[&hs, r, message]);
    // With r at zero the signer's key would drop out of J = [s]([HE]G + [r]([HS]PVT + KPAK)).
    let Some(sr) = Secret::new(*s.0 * reduce(*r)) else { return false };
    let j = ProjectivePoint::lincomb_vartime(&[
        (ProjectivePoint::GENERATOR, *s.0 * reduce(he)),
        (token.0.into(), *sr.0 * reduce(hs)),
        (kpak.0.into(), *sr.0),
    ]);
    !bool::from(j.is_identity()) && j.to_affine().x() == *r
}

/// HS.
fn identity_hash(kpak: &Point, identifier: &[u8], token: &Point) -> [u8; 32] {
    hash(&[&Point(AffinePoint::GENERATOR).encode(), &kpak.encode(), identifier, &token.encode()])
}

fn reduce(octets: [u8; 32]) -> Scalar {
    Scalar::reduce(&FieldBytes::from(octets))
}

//! Points that no honest party makes, and scalars at the edges.

use super::field::{ORDER, PRIME, invert};
use super::*;

const ID: &[u8] = b"receiver";

/// (0, 0), and the two points of order 4, whose x is a root of -3.
fn small_points() -> [Point; 3] {
    let root = |n: Fp| {
        let exponent = ORDER; // (p + 1) / 4
        (0..1024).rev().fold(Fp::ONE, |r, at| if exponent.bit_vartime(at) { r.square() * n } else { r.square() })
    };
    let x = root(-field::triple(Fp::ONE));
    let on_curve = |x: Fp| Point::decode(&*Point { x, y: root(x.square() * x - field::triple(x)) }.encode());
    let four = on_curve(x).or_else(|| on_curve(-x)).unwrap();
    let two = Point { x: Fp::ZERO, y: Fp::ZERO };
    assert!(Projective::from(&four).add_point(&four).is(&two).to_bool());
    [two, four, Point { y: -four.y, ..four }]
}

fn plus(a: &Point, b: &Point) -> Point {
    let slope = (a.y - b.y) * invert(&(a.x - b.x));
    let x = slope.square() - a.x - b.x;
    Point::decode(&*Point { x, y: slope * (a.x - x) - a.y }.encode()).unwrap()
}

#[test]
fn points_outside_the_group_are_refused_and_tell_nothing() {
    let master = MasterSecret::new(b"master");
    let (public, rsk) = (master.public_key().unwrap(), master.issue(ID).unwrap());
    let address = || Address::new(&public, ID).unwrap();
    let opener = Opener::new(address(), &rsk).unwrap();
    let data = address().encapsulate(&Xpk::new([7; 16])).unwrap();
    let r = Point::decode(&data[..POINT_LENGTH]).unwrap();
    let open = |point: Point| {
        let mut data = data;
        data[..POINT_LENGTH].copy_from_slice(&*point.encode());
        opener.open(&data).err()
    };
    assert_eq!(open(r), None);
    assert_eq!(open(Point { y: -r.y, ..r }), Some(Unauthentic::Decryption));
    assert_eq!(open(Point { y: r.y + Fp::ONE, ..r }), Some(Unauthentic::Point));
    for (small, error) in
        small_points().into_iter().zip([Unauthentic::Point, Unauthentic::Decryption, Unauthentic::Decryption])
    {
        assert_eq!(open(small), Some(error));
        assert_eq!(open(plus(&r, &small)), Some(Unauthentic::Decryption));
        assert!(opener.pairing.with(&plus(&r, &small)) == opener.pairing.with(&r));
        for key in [small, plus(&public.0, &small)] {
            assert!(PublicKey::decode(&*key.encode()).is_none());
        }
        for key in [small, plus(&rsk.0, &small)] {
            assert!(Pairing::new(&key).is_none());
        }
    }
}

#[test]
fn a_point_has_one_encoding() {
    let good = *Point::GENERATOR.encode();
    assert!(Point::decode(&good).is_some());
    let mut beyond = good;
    let y = U1024::from_be_slice(&good[1 + LENGTH..]).wrapping_add(&PRIME);
    beyond[1 + LENGTH..].copy_from_slice(&y.to_be_bytes());
    for bad in [&beyond[..], &good[1..], &good[..256], &[&good[..], &[0]].concat(), &[&[6], &good[1..]].concat(), &[0]]
    {
        assert!(Point::decode(bad).is_none());
    }
}

#[test]
fn the_tables_agree_with_multiplying_and_pairing() {
    let (table, pairing) = (Table::new(&Point::GENERATOR), Pairing::new(&Point::GENERATOR).unwrap());
    let small = [1, 15, 16, 17, 31, 32, 496, 512].map(U1024::from_u32);
    for scalar in small.into_iter().chain([ORDER.wrapping_sub(&U1024::ONE), PRIME, U1024::MAX]) {
        let point = Point::GENERATOR.times(&scalar).to_point().unwrap();
        assert!(table.times(&scalar).is(&point).to_bool(), "{scalar}");
        assert!(pairing.with(&point) == power_of_g(&scalar), "{scalar}");
    }
    for scalar in [U1024::ZERO, ORDER] {
        assert!(table.times(&scalar).to_point().is_none() && Point::GENERATOR.times(&scalar).to_point().is_none());
    }
}

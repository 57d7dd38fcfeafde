//! SAKKE (RFC 6508) with parameter set 1 of RFC 6509.
//!
//! No branch and no address depends on a secret. What is kept, and each named secret, is wiped when dropped. Copies
//! that the compiler leaves on the stack are beyond the reach of safe Rust.

mod curve;
mod field;
mod miller;
mod pairing;
mod parameters;
mod table;
#[cfg(test)]
mod tests;
mod window;

use crypto_bigint::{CtEq, U1024};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use self::curve::{POINT_LENGTH, Point, Projective};
use self::field::{Fp, Fq, LENGTH, PAIRED_GENERATOR};
use self::pairing::{Pairing, power_of_g};
use self::table::Table;
use super::Unauthentic;
use crate::Xpk;

/// The encapsulated data: the point R, and the masked key H.
pub(super) type Data = [u8; POINT_LENGTH + 16];

/// The KMS's master secret z.
pub(super) struct MasterSecret(Zeroizing<Fq>);

/// The KMS's public key Z, which is in the subgroup.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct PublicKey(Point);

/// A receiver's secret key, the RSK, which is on the curve. [`Opener::new`] checks the rest.
#[derive(Clone)]
pub(super) struct SecretKey(Zeroizing<Point>);

/// A receiver's identifier b and its point \[b\]P + Z.
pub(super) struct Address {
    identifier: Vec<u8>,
    point: Point,
    table: Option<Table>,
}

/// An RSK that is valid for its address, made ready to receive.
pub(super) struct Opener {
    address: Address,
    pairing: Pairing,
}

impl MasterSecret {
    /// From at most 128 octets, which are reduced modulo q.
    pub(super) fn new(octets: &[u8]) -> MasterSecret {
        MasterSecret(scalar(octets))
    }

    /// `None` if the secret is zero.
    pub(super) fn public_key(&self) -> Option<PublicKey> {
        Point::GENERATOR.times(&Zeroizing::new(self.0.retrieve())).to_point().map(PublicKey)
    }

    /// 6.1.1. `None` for the one identifier that is the secret's negative.
    pub(super) fn issue(&self, identifier: &[u8]) -> Option<SecretKey> {
        let inverse = Zeroizing::new((*self.0 + *scalar(identifier)).invert().into_option()?.retrieve());
        Some(SecretKey(Zeroizing::new(Point::GENERATOR.times(&inverse).to_point()?)))
    }
}

impl PublicKey {
    pub(super) fn decode(octets: &[u8]) -> Option<PublicKey> {
        Point::decode(octets).filter(Point::is_in_group).map(PublicKey)
    }

    pub(super) fn encode(&self) -> [u8; POINT_LENGTH] {
        *self.0.encode()
    }
}

impl SecretKey {
    pub(super) const LENGTH: usize = POINT_LENGTH;

    pub(super) fn decode(octets: &[u8]) -> Option<SecretKey> {
        Point::decode(octets).map(|point| SecretKey(Zeroizing::new(point)))
    }

    pub(super) fn encode(&self) -> Zeroizing<[u8; POINT_LENGTH]> {
        self.0.encode()
    }
}

impl Address {
    /// `None` for the one identifier that can have no key.
    pub(super) fn new(public: &PublicKey, identifier: &[u8]) -> Option<Address> {
        let point = Point::GENERATOR.times(&scalar(identifier).retrieve()).add_point(&public.0).to_point()?;
        Some(Address { identifier: identifier.to_vec(), point, table: None })
    }

    /// The same, made ready for many messages.
    pub(super) fn with_table(self) -> Address {
        Address { table: Some(Table::new(&self.point)), ..self }
    }

    /// 6.2.1. `None` for a key that hashes to zero.
    pub(super) fn encapsulate(&self, key: &Xpk) -> Option<Data> {
        let r = self.exponent(key);
        let mut data = [0; _];
        data[..POINT_LENGTH].copy_from_slice(&*self.times(&r).to_point()?.encode());
        data[POINT_LENGTH..].copy_from_slice(mask(key.expose(), &power_of_g(&r)).expose());
        Some(data)
    }

    fn exponent(&self, key: &Xpk) -> Zeroizing<U1024> {
        let hashed = hash_to_range::<LENGTH>(&[key.expose(), &self.identifier]);
        Zeroizing::new(scalar(&*hashed).retrieve())
    }

    fn times(&self, r: &U1024) -> Projective {
        self.table.as_ref().map_or_else(|| self.point.times(r), |table| table.times(r))
    }
}

impl Opener {
    /// 6.1.2. `None` unless the key is in the subgroup and is the address's.
    pub(super) fn new(address: Address, key: &SecretKey) -> Option<Opener> {
        let pairing = Pairing::new(&key.0)?;
        let valid = pairing.with(&address.point).ct_eq(&PAIRED_GENERATOR).to_bool();
        valid.then(|| Opener { address: address.with_table(), pairing })
    }

    /// 6.2.2, with the pairing's arguments swapped, which on the subgroup changes nothing.
    ///
    /// R needs no multiplication by q to show that it is in the subgroup. Any point of the curve is R' + T, with R' in
    /// the subgroup and 4T at infinity. Miller's loop runs over the RSK, whose order is q, and R is only where its
    /// lines are evaluated. None of them is zero there, because R's y is not. In that argument the pairing ignores
    /// multiples of q, and T is one. So the value is that for R', which the sender could have sent as well, and the
    /// RSK never multiplies a point of small order. The last comparison is with a point of the subgroup, so it fails
    /// whenever there is a T, whatever the RSK, after the same work and with the same error as for a wrong H.
    pub(super) fn open(&self, data: &Data) -> Result<Xpk, Unauthentic> {
        let (point, masked) = data.split_last_chunk().ok_or(Unauthentic::Point)?;
        let point = Point::decode(point).ok_or(Unauthentic::Point)?;
        let key = mask(masked, &self.pairing.with(&point));
        let expected = Zeroizing::new(self.address.times(&self.address.exponent(&key)));
        if expected.is(&point).to_bool() { Ok(key) } else { Err(Unauthentic::Decryption) }
    }
}

/// At most 128 octets as a number modulo q.
fn scalar(octets: &[u8]) -> Zeroizing<Fq> {
    let mut padded = Zeroizing::new([0; LENGTH]);
    padded[LENGTH - octets.len()..].copy_from_slice(octets);
    Zeroizing::new(Fq::new(&U1024::from_be_slice(&*padded)))
}

/// Puts the mask that comes from the pairing's value on a key, or takes it off.
fn mask(key: &[u8; 16], value: &Fp) -> Xpk {
    let hashed = hash_to_range::<32>(&[&*field::encode(value)]);
    Xpk::new(std::array::from_fn(|at| key[at] ^ hashed[16 + at]))
}

/// HashToIntegerRange (5.1), before its reduction.
fn hash_to_range<const N: usize>(parts: &[&[u8]]) -> Zeroizing<[u8; N]> {
    let seed = Zeroizing::new(super::hash(parts));
    let (mut output, mut chain) = (Zeroizing::new([0; N]), [0; 32]);
    for block in output.as_chunks_mut().0 {
        chain = Sha256::digest(chain).into();
        *block = super::hash(&[&chain, &*seed]);
    }
    output
}

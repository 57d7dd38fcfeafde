//! The numbers of parameter set 1 (RFC 6509 appendix A), and the two fields that they make.

use crypto_bigint::modular::ConstMontyForm;
use crypto_bigint::{CtLt, U1024};
use zeroize::Zeroizing;

/// The prime p, which is 4q - 1.
const P: &str = "\
    997ABB1F0A563FDA65C61198DAD0657A416C0CE19CB48261BE9AE358B3E01A2E\
    F40AAB27E2FC0F1B228730D531A59CB0E791B39FF7C88A19356D27F4A666A6D0\
    E26C6487326B4CD4512AC5CD65681CE1B6AFF4A831852A82A7CF3C521C3C09AA\
    9F94D6AF56971F1FFCE3E82389857DB080C5DF10AC7ACE87666D807AFEA85FEB";
/// The prime q.
const Q: &str = "\
    265EAEC7C2958FF69971846636B4195E905B0338672D20986FA6B8D62CF8068B\
    BD02AAC9F8BF03C6C8A1CC354C69672C39E46CE7FDF222864D5B49FD2999A9B4\
    389B1921CC9AD335144AB173595A07386DABFD2A0C614AA0A9F3CF14870F026A\
    A7E535ABD5A5C7C7FF38FA08E2615F6C203177C42B1EB3A1D99B601EBFAA17FB";
/// The generator's x.
const PX: &str = "\
    53FC09EE332C29AD0A7990053ED9B52A2B1A2FD60AEC69C698B2F204B6FF7CBF\
    B5EDB6C0F6CE2308AB10DB9030B09E1043D5F22CDB9DFA55718BD9E7406CE890\
    9760AF765DD5BCCB337C86548B72F2E1A702C3397A60DE74A7C1514DBA66910D\
    D5CFB4CC80728D87EE9163A5B63F73EC80EC46C4967E0979880DC8ABEAE63895";
/// The generator's y.
const PY: &str = "\
    0A8249063F6009F1F9F1F0533634A135D3E82016029906963D778D821E141178\
    F5EA69F4654EC2B9E7F7F5E5F0DE55F66B598CCF9A140B2E416CFF0CA9E032B9\
    70DAE117AD547C6CCAD696B5B7652FE0AC6F1E80164AA989492D979FC5A4D5F2\
    13515AD7E9CB99A980BDAD5AD5BB4636ADB9B5706A67DCDE75573FD71BEF16D7";
/// The pairing of the generator with itself.
const G: &str = "\
    66FC2A432B6EA392148F15867D623068C6A87BD1FB94C41E27FABE658E015A87\
    371E94744C96FEDA449AE9563F8BC446CBFDA85D5D00EF577072DA8F541721BE\
    EE0FAED1828EAB90B99DFB0138C7843355DF0460B4A9FD74B4F1A32BCAFA1FFA\
    D682C033A7942BCCE3720F20B9B7B0403C8CAE87B7A0042ACDE0FAB36461EA46";

mod moduli {
    #![allow(unreachable_pub, reason = "the macro makes its types public")]
    crypto_bigint::const_monty_params!(P, crypto_bigint::U1024, super::P);
    crypto_bigint::const_monty_params!(Q, crypto_bigint::U1024, super::Q);
}

/// A number modulo p.
pub(super) type Fp = ConstMontyForm<moduli::P, { U1024::LIMBS }>;
/// A number modulo q.
pub(super) type Fq = ConstMontyForm<moduli::Q, { U1024::LIMBS }>;

pub(super) const PRIME: U1024 = U1024::from_be_hex(P);
pub(super) const ORDER: U1024 = U1024::from_be_hex(Q);
pub(super) const GENERATOR_X: Fp = Fp::new(&U1024::from_be_hex(PX));
pub(super) const GENERATOR_Y: Fp = Fp::new(&U1024::from_be_hex(PY));
pub(super) const PAIRED_GENERATOR: Fp = Fp::new(&U1024::from_be_hex(G));

/// The length of a number in octets.
pub(super) const LENGTH: usize = 128;

/// `None` unless the number is below p, so that each has one encoding.
pub(super) fn decode(octets: &[u8; LENGTH]) -> Option<Fp> {
    let number = Zeroizing::new(U1024::from_be_slice(octets));
    number.ct_lt(&PRIME).to_bool().then(|| Fp::new(&number))
}

pub(super) fn encode(number: &Fp) -> Zeroizing<[u8; LENGTH]> {
    Zeroizing::new(number.retrieve().to_be_bytes().into())
}

pub(super) fn triple(number: Fp) -> Fp {
    number.double() + number
}

/// The inverse, or zero for zero.
pub(super) fn invert(number: &Fp) -> Fp {
    number.invert().unwrap_or(Fp::ZERO)
}

/// The inverses of numbers of which none is zero, for the price of one inversion.
pub(super) fn invert_all(
    numbers: impl ExactSizeIterator<Item = Fp> + DoubleEndedIterator + Clone,
) -> Zeroizing<Vec<Fp>> {
    let mut inverses = Zeroizing::new(Vec::with_capacity(numbers.len()));
    let mut product = Zeroizing::new(Fp::ONE);
    for number in numbers.clone() {
        inverses.push(*product);
        *product *= number;
    }
    *product = invert(&product);
    for (inverse, number) in inverses.iter_mut().zip(numbers).rev() {
        *inverse *= *product;
        *product *= number;
    }
    inverses
}

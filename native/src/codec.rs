//! Words and points as the EVM writes them. Decoding validates.

use ark_bn254::{Fq, Fr, G1Affine, G1Projective};
use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{BigInt, PrimeField, Zero};
use pyo3::PyErr;
use pyo3::exceptions::PyValueError;

use crate::plain::Plain;

pub const WORD: usize = 32;
pub const POINT: usize = 2 * WORD;

/// Why an argument is refused. It never holds the argument, which may be secret.
pub struct Refusal(pub &'static str);

pub type Checked<T> = Result<T, Refusal>;

impl From<Refusal> for PyErr {
    fn from(refusal: Refusal) -> Self {
        PyValueError::new_err(refusal.0)
    }
}

pub fn require(holds: bool, otherwise: &'static str) -> Checked<()> {
    holds.then_some(()).ok_or(Refusal(otherwise))
}

pub fn same_length(left: usize, right: usize) -> Checked<()> {
    require(left == right, "The vectors differ in length.")
}

fn items<const SIZE: usize>(data: &[u8]) -> Checked<&[[u8; SIZE]]> {
    let (whole, rest) = data.as_chunks();
    require(rest.is_empty(), "The data ends inside an item.")?;
    Ok(whole)
}

fn number(word: &[u8; WORD]) -> BigInt<4> {
    let mut limbs = [0; 4];
    for (limb, bytes) in limbs.iter_mut().rev().zip(word.as_chunks().0) {
        *limb = u64::from_be_bytes(*bytes);
    }
    BigInt(limbs)
}

/// Exactly `COUNT` coordinates.
pub fn coordinates<const COUNT: usize>(data: &[u8]) -> Checked<[Fq; COUNT]> {
    same_length(data.len(), COUNT * WORD)?;
    let mut values = [Fq::zero(); COUNT];
    for (value, word) in values.iter_mut().zip(items(data)?) {
        *value = Fq::from_bigint(number(word)).ok_or(Refusal(
            "A point's coordinate is not below the field prime.",
        ))?;
    }
    Ok(values)
}

/// All zeros is the identity.
fn unchecked_point(data: &[u8]) -> Checked<G1Affine> {
    let [x, y] = coordinates(data)?;
    let is_identity = x.is_zero() && y.is_zero();
    Ok(if is_identity {
        G1Affine::identity()
    } else {
        G1Affine::new_unchecked(x, y)
    })
}

/// The curve has prime order, so each of its points is in G1.
pub fn on_curve(point: G1Affine) -> Checked<G1Affine> {
    require(
        point.is_on_curve(),
        "A point is not on the curve alt_bn128.",
    )?;
    Ok(point)
}

pub fn point(data: &[u8]) -> Checked<G1Affine> {
    on_curve(unchecked_point(data)?)
}

/// They may be off the curve, so whatever is made of them must pass `on_curve`.
pub fn unchecked_points(data: &[u8]) -> Checked<impl Iterator<Item = Checked<G1Affine>>> {
    Ok(items::<POINT>(data)?.iter().map(|p| unchecked_point(p)))
}

pub fn points(data: &[u8]) -> Checked<Vec<G1Affine>> {
    unchecked_points(data)?.map(|p| on_curve(p?)).collect()
}

fn plain(word: &[u8; WORD]) -> Checked<Plain> {
    Plain::new(number(word)).ok_or(Refusal("A scalar is not below the group order."))
}

pub fn plain_scalar(data: &[u8]) -> Checked<Plain> {
    plain(
        data.try_into()
            .or(Err(Refusal("A scalar takes 32 bytes.")))?,
    )
}

pub fn plain_scalars(data: &[u8]) -> Checked<Vec<Plain>> {
    items(data)?.iter().map(plain).collect()
}

pub fn scalar(data: &[u8]) -> Checked<Fr> {
    plain_scalar(data).map(Fr::from)
}

pub fn scalars(data: &[u8]) -> Checked<Vec<Fr>> {
    items(data)?
        .iter()
        .map(|s| plain(s).map(Fr::from))
        .collect()
}

pub fn pack(values: impl IntoIterator<Item = impl Into<BigInt<4>>>) -> Vec<u8> {
    let values = values.into_iter();
    let mut data = Vec::with_capacity(WORD * values.size_hint().0);
    for value in values {
        for limb in value.into().0.iter().rev() {
            data.extend_from_slice(&limb.to_be_bytes());
        }
    }
    data
}

pub fn pack_affine(points: &[G1Affine]) -> Vec<u8> {
    let pairs = points.iter().map(|point| point.xy().unwrap_or_default());
    pack(pairs.flat_map(|(x, y)| [x, y]))
}

/// All the points share one inversion.
pub fn pack_points(points: &[G1Projective]) -> Vec<u8> {
    pack_affine(&G1Projective::normalize_batch(points))
}

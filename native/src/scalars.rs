//! Vectors of numbers modulo the group order.

use std::collections::{BTreeMap, HashMap};
use std::iter::successors;

use ark_bn254::Fr;
use ark_ff::AdditiveGroup;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::codec::{self, Checked, WORD, pack, plain_scalars, require, same_length};
use crate::plain::Plain;
use crate::ranges::{Expansion, Range};
use crate::work;

const MAX_POWERS: usize = 1 << 24;

/// Raises ValueError unless these are packed scalars, each below the order.
#[pyfunction]
pub fn check_scalars(py: Python<'_>, scalars: &[u8]) -> PyResult<()> {
    work::linear(py, scalars.len(), || plain_scalars(scalars).map(drop))
}

/// `left[i] + factor · right[i]`.
#[pyfunction]
pub fn add_multiple(py: Python<'_>, left: &[u8], right: &[u8], factor: &[u8]) -> PyResult<Vec<u8>> {
    let factor = codec::scalar(factor)?;
    work::linear(py, left.len() + right.len(), || {
        pairwise(left, right, |a, b| a + b * factor)
    })
}

/// `left[i] · right[i]`.
#[pyfunction]
pub fn multiply_scalars(py: Python<'_>, left: &[u8], right: &[u8]) -> PyResult<Vec<u8>> {
    work::linear(py, left.len() + right.len(), || {
        pairwise(left, right, |a, b| a * b.into())
    })
}

/// `factor · scalars[i]`.
#[pyfunction]
pub fn scale_scalars(py: Python<'_>, scalars: &[u8], factor: &[u8]) -> PyResult<Vec<u8>> {
    let factor = codec::scalar(factor)?;
    work::linear(py, scalars.len(), || {
        Ok(pack(
            plain_scalars(scalars)?.into_iter().map(|a| a * factor),
        ))
    })
}

/// `first · base^i` for `i < count`.
#[pyfunction]
pub fn powers(py: Python<'_>, base: &[u8], count: usize, first: &[u8]) -> PyResult<Vec<u8>> {
    require(count <= MAX_POWERS, "There are at most 2^24 powers.")?;
    let (base, first) = (codec::scalar(base)?, codec::plain_scalar(first)?);
    let powers = successors(Some(first), move |power| Some(*power * base));
    work::linear(py, count * WORD, || Ok(pack(powers.take(count))))
}

/// `Σ x^i · coefficients[i]`.
#[pyfunction]
pub fn evaluate(py: Python<'_>, coefficients: &[u8], x: &[u8]) -> PyResult<Vec<u8>> {
    work::linear(py, coefficients.len(), || {
        let (coefficients, x) = (plain_scalars(coefficients)?, codec::scalar(x)?);
        let from_the_top = coefficients.into_iter().rev();
        Ok(pack([from_the_top.fold(Plain::ZERO, |sum, a| sum * x + a)]))
    })
}

/// `Π (values[i] − j·step)` over `j = 0 ... bounds[i]`. A bound is one byte.
#[pyfunction]
pub fn range_products(
    py: Python<'_>,
    values: &[u8],
    bounds: &[u8],
    step: &[u8],
) -> PyResult<Vec<u8>> {
    work::long(py, || {
        let (values, step) = (codec::scalars(values)?, codec::scalar(step)?);
        same_length(values.len(), bounds.len())?;
        let mut ranges = BTreeMap::new();
        Ok(pack(values.into_iter().zip(bounds).map(
            |(value, &bound)| {
                let range = ranges.entry(bound);
                range.or_insert_with(|| Range::new(bound, step)).at(value)
            },
        )))
    })
}

/// The coefficients in X, lowest first, of `Σ weight_i · Π (values[i] − j + X·slopes[i])` over
/// `j = 0 ... bounds[i]`, where `weight_i = Σ X^n · weights[n][i]`.
///
/// Their number is the largest bound, and one, and one for each vector of weights.
#[pyfunction]
pub fn range_polynomial(
    py: Python<'_>,
    values: &[u8],
    slopes: &[u8],
    bounds: &[u8],
    weights: Vec<PyBackedBytes>,
) -> PyResult<Vec<u8>> {
    work::long(py, || {
        let (values, slopes) = (codec::scalars(values)?, codec::scalars(slopes)?);
        let weights = weights.iter().map(|vector| codec::scalars(vector));
        let weights = weights.collect::<Checked<Vec<_>>>()?;
        for length in weights
            .iter()
            .map(Vec::len)
            .chain([slopes.len(), bounds.len()])
        {
            same_length(values.len(), length)?;
        }
        let largest = bounds.iter().copied().max().unwrap_or(0);
        let mut sums = vec![Fr::ZERO; usize::from(largest) + 1 + weights.len()];
        let (mut expansions, mut known) = (BTreeMap::new(), HashMap::new());
        for (i, ((value, slope), &bound)) in values.into_iter().zip(slopes).zip(bounds).enumerate()
        {
            let factors = known.entry((value, bound)).or_insert_with(|| {
                let expansion = expansions.entry(bound);
                expansion.or_insert_with(|| Expansion::new(bound)).at(value)
            });
            for (n, vector) in weights.iter().enumerate() {
                let mut weight = vector[i];
                for (sum, factor) in sums[n..].iter_mut().zip(&*factors) {
                    *sum += weight * factor;
                    weight *= slope;
                }
            }
        }
        Ok(pack(sums))
    })
}

fn pairwise(left: &[u8], right: &[u8], join: impl Fn(Plain, Plain) -> Plain) -> Checked<Vec<u8>> {
    same_length(left.len(), right.len())?;
    let pairs = plain_scalars(left)?.into_iter().zip(plain_scalars(right)?);
    Ok(pack(pairs.map(|(a, b)| join(a, b))))
}

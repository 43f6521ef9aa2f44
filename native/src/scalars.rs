//! Vectors of numbers modulo the group order.

use std::collections::HashMap;
use std::iter::successors;

use ark_bn254::Fr;
use ark_ff::{AdditiveGroup, Field};
use pyo3::prelude::*;

use crate::codec::{self, Checked, WORD, pack, require, same_length};
use crate::work;

const MAX_POWERS: usize = 1 << 24;

/// Raises ValueError unless these are packed scalars, each below the order.
#[pyfunction]
pub fn check_scalars(py: Python<'_>, scalars: &[u8]) -> PyResult<()> {
    work::linear(py, scalars.len(), || codec::scalars(scalars).map(drop))
}

/// `left[i] + right[i]`.
#[pyfunction]
pub fn add_scalars(py: Python<'_>, left: &[u8], right: &[u8]) -> PyResult<Vec<u8>> {
    work::linear(py, left.len() + right.len(), || {
        pairwise(left, right, |a, b| a + b)
    })
}

/// `left[i] · right[i]`.
#[pyfunction]
pub fn multiply_scalars(py: Python<'_>, left: &[u8], right: &[u8]) -> PyResult<Vec<u8>> {
    work::linear(py, left.len() + right.len(), || {
        pairwise(left, right, |a, b| a * b)
    })
}

/// `first · base^i` for `i < count`.
#[pyfunction]
pub fn powers(py: Python<'_>, base: &[u8], count: usize, first: &[u8]) -> PyResult<Vec<u8>> {
    require(count <= MAX_POWERS, "There are at most 2^24 powers.")?;
    let (base, first) = (codec::scalar(base)?, codec::scalar(first)?);
    let powers = successors(Some(first), move |power| Some(*power * base));
    work::linear(py, count * WORD, || Ok(pack(powers.take(count))))
}

/// `Σ x^i · coefficients[i]`.
#[pyfunction]
pub fn evaluate(py: Python<'_>, coefficients: &[u8], x: &[u8]) -> PyResult<Vec<u8>> {
    work::linear(py, coefficients.len(), || {
        let (coefficients, x) = (codec::scalars(coefficients)?, codec::scalar(x)?);
        Ok(pack([coefficients
            .iter()
            .rfold(Fr::ZERO, |sum, a| sum * x + a)]))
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
        Ok(pack(values.into_iter().zip(bounds).map(
            |(value, &bound)| {
                let factors = successors(Some(value), |factor| Some(*factor - step));
                factors.take(usize::from(bound) + 1).product::<Fr>()
            },
        )))
    })
}

/// The coefficients in X, lowest first, of `Σ weights[i] · Π (values[i] − j + X·slopes[i])` over
/// `j = 0 ... bounds[i]`. There are two more than the largest bound.
#[pyfunction]
pub fn range_polynomial(
    py: Python<'_>,
    values: &[u8],
    slopes: &[u8],
    bounds: &[u8],
    weights: &[u8],
) -> PyResult<Vec<u8>> {
    work::long(py, || {
        let [values, slopes, weights] = [values, slopes, weights].map(codec::scalars);
        let (values, slopes, weights) = (values?, slopes?, weights?);
        for length in [slopes.len(), bounds.len(), weights.len()] {
            same_length(values.len(), length)?;
        }
        let largest = bounds.iter().copied().max().unwrap_or(0);
        let mut sums = vec![Fr::ZERO; usize::from(largest) + 2];
        let mut known = HashMap::new();
        for (((value, slope), mut weight), &bound) in
            values.into_iter().zip(slopes).zip(weights).zip(bounds)
        {
            let factors = known
                .entry((value, bound))
                .or_insert_with(|| expanded(value, bound));
            for (sum, factor) in sums.iter_mut().zip(factors) {
                *sum += weight * *factor;
                weight *= slope;
            }
        }
        Ok(pack(sums))
    })
}

/// The coefficients of `Π (value − j + X)`.
fn expanded(value: Fr, bound: u8) -> Vec<Fr> {
    let mut coefficients = vec![Fr::ONE];
    for j in 0..=bound {
        let (constant, mut below) = (value - Fr::from(j), Fr::ZERO);
        coefficients.push(Fr::ZERO);
        for coefficient in &mut coefficients {
            (*coefficient, below) = (*coefficient * constant + below, *coefficient);
        }
    }
    coefficients
}

fn pairwise(left: &[u8], right: &[u8], join: impl Fn(Fr, Fr) -> Fr) -> Checked<Vec<u8>> {
    same_length(left.len(), right.len())?;
    let pairs = codec::scalars(left)?
        .into_iter()
        .zip(codec::scalars(right)?);
    Ok(pack(pairs.map(|(a, b)| join(a, b))))
}

//! Vectors of numbers modulo the group order.

use std::collections::HashMap;
use std::iter::successors;

use ark_bn254::Fr;
use ark_ff::{AdditiveGroup, Field};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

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
        let mut known = HashMap::new();
        for (i, ((value, slope), &bound)) in values.into_iter().zip(slopes).zip(bounds).enumerate()
        {
            let factors = known
                .entry((value, bound))
                .or_insert_with(|| expanded(value, bound));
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

/// The coefficients of `Π (value − j + X)`.
fn expanded(mut value: Fr, bound: u8) -> Vec<Fr> {
    let mut coefficients: Vec<Fr> = Vec::with_capacity(usize::from(bound) + 2);
    // The leading coefficient, which is always one, joins them at the end.
    for _ in 0..=bound {
        let mut below = Fr::ZERO;
        for coefficient in &mut coefficients {
            (*coefficient, below) = (value * *coefficient + below, *coefficient);
        }
        coefficients.push(value + below);
        value -= Fr::ONE;
    }
    coefficients.push(Fr::ONE);
    coefficients
}

fn pairwise(left: &[u8], right: &[u8], join: impl Fn(Fr, Fr) -> Fr) -> Checked<Vec<u8>> {
    same_length(left.len(), right.len())?;
    let pairs = codec::scalars(left)?
        .into_iter()
        .zip(codec::scalars(right)?);
    Ok(pack(pairs.map(|(a, b)| join(a, b))))
}

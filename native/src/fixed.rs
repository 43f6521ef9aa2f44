//! Tables for points that are multiplied again and again.

use std::iter::successors;

use ark_bn254::{G1Affine, G1Projective};
use ark_ec::CurveGroup;
use ark_ff::AdditiveGroup;
use pyo3::prelude::*;

use crate::buckets::{Buckets, Digits};
use crate::plain::Plain;
use crate::{codec, work};

const STEP: usize = 4;
const ROWS: usize = 64;

/// The multiples `16^j · point`, which leave a multiplication no doubling to do.
///
/// It takes 4 KiB, and building it costs about one plain multiplication.
#[pyclass(frozen)]
pub struct FixedBase(Vec<G1Affine>);

/// A table for each of the packed points.
#[pyfunction]
pub fn fixed_bases(py: Python<'_>, points: &[u8]) -> PyResult<Vec<FixedBase>> {
    let table = |point: G1Affine| {
        let doubles = successors(Some(G1Projective::from(point)), |p| Some(p.double()));
        let rows: Vec<_> = doubles.step_by(STEP).take(ROWS).collect();
        FixedBase(G1Projective::normalize_batch(&rows))
    };
    work::long(py, || {
        Ok(codec::points(points)?.into_iter().map(table).collect())
    })
}

/// All digits of all scalars go into one set of buckets.
pub fn multiexp(terms: &[(&FixedBase, Plain)]) -> G1Projective {
    let cost = |&rows: &usize| Buckets::cost(rows * STEP, terms.len() * ROWS.div_ceil(rows));
    let rows = (1..=3).min_by_key(cost).unwrap_or(1);
    let mut buckets = Buckets::new(rows * STEP);
    for (table, scalar) in terms {
        let mut digits = Digits::new(*scalar);
        for (row, point) in table.0.iter().enumerate().step_by(rows) {
            buckets.add(digits.take(row * STEP, rows * STEP), point);
        }
    }
    buckets.total()
}

//! Vectors of G1.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::ptr;

use ark_bn254::{G1Affine, G1Projective};
use ark_ec::CurveGroup;
use ark_ff::{BigInteger, PrimeField};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::buckets::{self, Sum};
use crate::codec::{self, Checked, POINT, same_length};
use crate::fixed::{self, FixedBase};
use crate::plain::Plain;
use crate::work;

/// Raises ValueError unless these are packed points of the curve.
#[pyfunction]
pub fn check_points(py: Python<'_>, points: &[u8]) -> PyResult<()> {
    work::linear(py, points.len(), || codec::points(points).map(drop))
}

/// The point with this x and an even y, if there is one.
#[pyfunction]
pub fn lift_x(x: &[u8]) -> PyResult<Option<Vec<u8>>> {
    let [x] = codec::coordinates(x)?;
    Ok(G1Affine::get_ys_from_x_unchecked(x)
        .map(|(y, other)| codec::pack([x, if y.into_bigint().is_even() { y } else { other }])))
}

/// The rows of packed points, added up column by column.
///
/// It is for rows that were validated before, and checks only that the sums are on the curve:
/// checking each point again would take a quarter longer.
#[pyfunction]
pub fn sum_rows(py: Python<'_>, rows: Vec<PyBackedBytes>) -> PyResult<Vec<u8>> {
    let width = rows.first().map_or(0, |row| row.len());
    work::linear(py, width.saturating_mul(rows.len()), || {
        let mut sums = vec![Sum::ZERO; width / POINT];
        for row in &rows {
            same_length(row.len(), width)?;
            for (sum, point) in sums.iter_mut().zip(codec::unchecked_points(row)?) {
                *sum += point?;
            }
        }
        let sums: Vec<_> = sums.into_iter().map(G1Projective::from).collect();
        let sums = G1Projective::normalize_batch(&sums)
            .into_iter()
            .map(codec::on_curve);
        Ok(codec::pack_affine(&sums.collect::<Checked<Vec<_>>>()?))
    })
}

/// The sum of each point times its scalar, and of each table's point times its own.
#[pyfunction]
pub fn multiexp(
    py: Python<'_>,
    points: &[u8],
    scalars: &[u8],
    tables: Vec<Py<FixedBase>>,
    table_scalars: &[u8],
) -> PyResult<Vec<u8>> {
    work::long(py, || {
        let plain = merged(terms(codec::points(points)?, scalars)?, |point| *point);
        let tables = terms(tables.iter().map(Py::get).collect(), table_scalars)?;
        let tables = merged(tables, |table| ptr::from_ref(*table));
        Ok(codec::pack_points(&[
            buckets::multiexp(&plain) + fixed::multiexp(&tables)
        ]))
    })
}

/// Each point times its scalar.
#[pyfunction]
pub fn scale_each(py: Python<'_>, points: &[u8], scalars: &[u8]) -> PyResult<Vec<u8>> {
    work::long(py, || {
        Ok(each(
            &terms(codec::points(points)?, scalars)?,
            buckets::multiexp,
        ))
    })
}

/// Each table's point times its scalar.
#[pyfunction]
pub fn scale_tables(
    py: Python<'_>,
    tables: Vec<Py<FixedBase>>,
    scalars: &[u8],
) -> PyResult<Vec<u8>> {
    work::long(py, || {
        let tables = tables.iter().map(Py::get).collect();
        Ok(each(&terms(tables, scalars)?, fixed::multiexp))
    })
}

fn terms<Base>(bases: Vec<Base>, scalars: &[u8]) -> Checked<Vec<(Base, Plain)>> {
    let scalars = codec::plain_scalars(scalars)?;
    same_length(bases.len(), scalars.len())?;
    Ok(bases.into_iter().zip(scalars).collect())
}

fn each<Term>(terms: &[Term], sum: impl Fn(&[Term]) -> G1Projective) -> Vec<u8> {
    codec::pack_points(&terms.chunks(1).map(sum).collect::<Vec<_>>())
}

/// One term for each base: the equations of a batch share most of theirs.
fn merged<Base, Key: Eq + Hash>(
    terms: Vec<(Base, Plain)>,
    key: impl Fn(&Base) -> Key,
) -> Vec<(Base, Plain)> {
    let mut sums: HashMap<Key, (Base, Plain)> = HashMap::with_capacity(terms.len());
    for (base, scalar) in terms {
        match sums.entry(key(&base)) {
            Entry::Occupied(mut known) => known.get_mut().1 += scalar,
            Entry::Vacant(new) => drop(new.insert((base, scalar))),
        }
    }
    sums.into_values().collect()
}

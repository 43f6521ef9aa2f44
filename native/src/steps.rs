//! The two walks of baby-step giant-step.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use ark_bn254::{Fq, G1Affine};
use ark_ff::batch_inversion;
use pyo3::prelude::*;

use crate::buckets::Sum;
use crate::codec::{self, require};
use crate::work;

const MAX_STEPS: u32 = 1 << 24;
/// Points that share an inversion.
const ROW: u32 = 1024;

/// The keys are uniform, and no caller can choose them, so each is its own hash.
#[derive(Default)]
struct Unhashed(u64);

impl Hasher for Unhashed {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, key: &[u8]) {
        self.0 = u64::from_le_bytes(key.try_into().unwrap_or_default());
    }
}

type Table = HashMap<u64, u32, BuildHasherDefault<Unhashed>>;

/// Which of `0·base ... size·base` has a given x. It keeps 64 bits of each, so check every hit.
#[pyclass(frozen)]
pub struct BabySteps(Table);

#[pymethods]
impl BabySteps {
    #[new]
    fn new(py: Python<'_>, base: &[u8], size: u32) -> PyResult<Self> {
        work::long(py, || {
            require(size < MAX_STEPS, "A table has fewer than 2^24 steps.")?;
            let base = codec::point(base)?;
            let mut table = Table::with_capacity_and_hasher(size as usize + 1, Default::default());
            walk(G1Affine::identity(), base, size + 1, |j, key| {
                table.insert(key, j);
            });
            Ok(Self(table))
        })
    }

    /// Every `(i, j)` with `i < count` for which `start + i·step` has the x of `j·base`.
    ///
    /// It takes all `count` steps, whatever it finds.
    fn search(
        &self,
        py: Python<'_>,
        start: &[u8],
        step: &[u8],
        count: u32,
    ) -> PyResult<Vec<(u32, u32)>> {
        work::long(py, || {
            require(count <= MAX_STEPS, "A search has at most 2^24 steps.")?;
            let mut hits = Vec::new();
            walk(
                codec::point(start)?,
                codec::point(step)?,
                count,
                |i, key| {
                    hits.extend(self.0.get(&key).map(|&j| (i, j)));
                },
            );
            Ok(hits)
        })
    }
}

/// Visits `start + i·step` with 64 bits of the library's form of its x, which are zero for the identity.
fn walk(start: G1Affine, step: G1Affine, count: u32, mut visit: impl FnMut(u32, u64)) {
    let mut point = Sum::from(start);
    for first in (0..count).step_by(ROW as usize) {
        let row = first..count.min(first + ROW);
        let next = |_| {
            let fraction = (point.x, point.zz); // The library keeps x as this fraction.
            point += step;
            fraction
        };
        let (numerators, mut denominators): (Vec<Fq>, Vec<Fq>) = row.clone().map(next).unzip();
        batch_inversion(&mut denominators);
        // Apart from the visits, so that the table's cache misses overlap.
        let keys: Vec<_> = numerators.into_iter().zip(denominators).map(key).collect();
        row.zip(keys).for_each(|(i, key)| visit(i, key));
    }
}

fn key((numerator, inverse): (Fq, Fq)) -> u64 {
    (numerator * inverse).0.0[0]
}

//! The polynomial `Π (value − j·step)` over `j = 0 ... bound`, which is zero on a range.
//!
//! Its roots pair up around their middle. In the distance `t` from there it is `Π (t² − gap²)`,
//! times `t` if a root is left over. That halves the multiplications.

use ark_bn254::Fr;
use ark_ff::{AdditiveGroup, Field, MontFp};

const HALF: Fr =
    MontFp!("10944121435919637611123202872628637544274182200208017171849102093287904247809");

pub struct Range {
    middle: Fr,
    squared_gaps: Vec<Fr>,
    is_odd: bool,
}

impl Range {
    pub fn new(bound: u8, step: Fr) -> Self {
        let middle = Fr::from(bound) * step * HALF;
        let gaps = (0..bound.div_ceil(2)).map(|j| middle - Fr::from(j) * step);
        Self {
            middle,
            squared_gaps: gaps.map(|gap| gap.square()).collect(),
            is_odd: bound.is_multiple_of(2),
        }
    }

    pub fn at(&self, value: Fr) -> Fr {
        let t = value - self.middle;
        let square = t.square();
        let factors = self.squared_gaps.iter().map(|gap| square - gap);
        let factors = factors.chain(self.is_odd.then_some(t));
        factors.reduce(|a, b| a * b).unwrap_or(Fr::ONE)
    }
}

/// The same at `value + X`, for a step of one, as a polynomial in X.
pub struct Expansion {
    middle: Fr,
    /// The coefficient of each power of X, as a polynomial in `t`, lowest first. Each is even or odd.
    rows: Vec<Vec<Fr>>,
}

impl Expansion {
    pub fn new(bound: u8) -> Self {
        let range = Range::new(bound, Fr::ONE);
        let mut row = vec![Fr::ZERO; range.is_odd.into()];
        row.push(Fr::ONE);
        for gap in &range.squared_gaps {
            row.splice(..0, [Fr::ZERO; 2]);
            for n in 2..row.len() {
                let lower = row[n] * gap;
                row[n - 2] -= lower;
            }
        }
        // Row k holds C(n, k) times the coefficient of tⁿ, for each n from k on.
        let (mut rows, mut binomials) = (Vec::new(), vec![Fr::ONE; row.len()]);
        for k in 0..row.len() {
            rows.push(
                row[k..]
                    .iter()
                    .zip(&binomials)
                    .map(|(a, b)| *a * b)
                    .collect(),
            );
            for n in 1..binomials.len() {
                let below = binomials[n - 1];
                binomials[n] += below;
            }
        }
        Self {
            middle: range.middle,
            rows,
        }
    }

    /// The coefficients, lowest first.
    pub fn at(&self, value: Fr) -> Vec<Fr> {
        let t = value - self.middle;
        let square = t.square();
        let evaluate = |row: &Vec<Fr>| {
            let from_the_top = row.iter().rev().step_by(2).copied();
            let even = from_the_top
                .reduce(|sum, a| sum * square + a)
                .unwrap_or_default();
            if row.len().is_multiple_of(2) {
                even * t
            } else {
                even
            }
        };
        self.rows.iter().map(evaluate).collect()
    }
}

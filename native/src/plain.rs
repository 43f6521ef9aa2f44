//! Scalars that skip the conversion into the library's Montgomery form, and the one back.
//!
//! Each conversion costs a multiplication, which is all that most work on vectors needs. Given the
//! number `a` unconverted, the library takes it for `a / R`. Sums of such elements, and their
//! products with converted ones, carry the same factor, so their numbers are the true results.

use std::ops::{Add, AddAssign, Mul, Neg};

use ark_bn254::Fr;
use ark_ff::{AdditiveGroup, BigInt, PrimeField};

#[derive(Clone, Copy)]
pub struct Plain(Fr);

impl Plain {
    pub const ZERO: Self = Self(Fr::ZERO);

    /// None unless it is below the order.
    pub fn new(number: BigInt<4>) -> Option<Self> {
        (number < Fr::MODULUS).then_some(Self(Fr::new_unchecked(number)))
    }
}

impl From<Plain> for BigInt<4> {
    fn from(scalar: Plain) -> Self {
        scalar.0.0
    }
}

impl From<Plain> for Fr {
    fn from(scalar: Plain) -> Self {
        Self::from(BigInt::from(scalar))
    }
}

impl Add for Plain {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl AddAssign for Plain {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl Neg for Plain {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Mul<Fr> for Plain {
    type Output = Self;

    fn mul(self, factor: Fr) -> Self {
        Self(self.0 * factor)
    }
}

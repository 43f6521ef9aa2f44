//! Pippenger's method with signed digits, over the library's additions and doublings.

use ark_bn254::{Fr, G1Affine, G1Projective, g1};
use ark_ec::short_weierstrass::Bucket;
use ark_ff::{AdditiveGroup, BigInt, BigInteger, Zero};

use crate::plain::Plain;

pub type Sum = Bucket<g1::Config>;

/// Below this many long scalars, the library's multiplication of each point is faster.
const FEW: usize = 5;

/// Of `scalar` and `-scalar` the shorter, read from the lowest digit up.
pub struct Digits {
    size: BigInt<4>,
    sign: i32,
    carry: i32,
}

impl Digits {
    pub fn new(scalar: Plain) -> Self {
        let (plain, negated) = (BigInt::from(scalar), BigInt::from(-scalar));
        let (size, sign) = if negated < plain {
            (negated, -1)
        } else {
            (plain, 1)
        };
        Self {
            size,
            sign,
            carry: 0,
        }
    }

    /// With room for the last carry. At most 254.
    pub fn bits(&self) -> usize {
        self.size.num_bits() as usize + 1
    }

    /// The digit at `bit`, of at most half of `2^width`. Calls go up from 0 in steps of `width`.
    pub fn take(&mut self, bit: usize, width: usize) -> i32 {
        let limb = |index: usize| u128::from(self.size.0.get(index).copied().unwrap_or(0));
        let window = (limb(bit / 64) | limb(bit / 64 + 1) << 64) >> (bit % 64);
        let digit = (window & ((1 << width) - 1)) as i32 + self.carry;
        self.carry = i32::from(digit > 1 << (width - 1));
        self.sign * (digit - (self.carry << width))
    }
}

/// The sum of `digit · point`, for digits of one width.
pub struct Buckets(Vec<Sum>);

impl Buckets {
    pub fn new(width: usize) -> Self {
        Self(vec![Sum::ZERO; 1 << (width - 1)])
    }

    /// In additions of an affine point, for so many digits.
    pub fn cost(width: usize, digits: usize) -> usize {
        digits + (1 << width)
    }

    pub fn add(&mut self, digit: i32, point: &G1Affine) {
        let index = (digit.unsigned_abs() as usize).wrapping_sub(1);
        match self.0.get_mut(index) {
            Some(bucket) if digit > 0 => *bucket += point,
            Some(bucket) => *bucket -= point,
            None => {} // The digit is zero.
        }
    }

    pub fn total(self) -> G1Projective {
        let (mut running, mut total) = (Sum::ZERO, Sum::ZERO);
        for bucket in self.0.iter().rev() {
            running += bucket;
            total += &running;
        }
        total.into()
    }
}

/// The library's own routine has twice the buckets that signed digits need, and a wider window.
pub fn multiexp(terms: &[(G1Affine, Plain)]) -> G1Projective {
    let mut digits: Vec<_> = terms.iter().map(|(_, k)| Digits::new(*k)).collect();
    let bits = digits.iter().map(Digits::bits).max().unwrap_or(0);
    if terms.len() < FEW && bits > 128 {
        return terms
            .iter()
            .map(|(p, k)| G1Projective::from(*p) * Fr::from(*k))
            .sum();
    }
    let cost = |&width: &usize| bits.div_ceil(width) * Buckets::cost(width, terms.len());
    let width = (2..=16).min_by_key(cost).unwrap_or(2);
    let windows = (0..bits).step_by(width).map(|bit| {
        let mut buckets = Buckets::new(width);
        for ((point, _), digits) in terms.iter().zip(&mut digits) {
            buckets.add(digits.take(bit, width), point);
        }
        buckets.total()
    });
    let windows: Vec<_> = windows.collect();
    let shifted = |total: G1Projective| (0..width).fold(total, |point, _| point.double());
    let sum = |total, window: &G1Projective| shifted(total) + window;
    windows.iter().rev().fold(G1Projective::zero(), sum)
}

//! Many additions of affine points that share one inversion, at 6 multiplications each and not 10.

use ark_bn254::{Fq, G1Affine};
use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{Field, Zero};

/// From this many additions on, they pay for the inversion.
const WORTH_AN_INVERSION: usize = 48;

/// Halves each group by adding its points in pairs, while that pays. No point is the identity.
pub fn shorten(groups: &mut [Vec<G1Affine>]) {
    let mut before = Vec::new();
    while groups.iter().map(|group| group.len() / 2).sum::<usize>() >= WORTH_AN_INVERSION {
        // Montgomery's trick: the product of the runs before each, and then one inverse of all.
        let mut product = Fq::ONE;
        for pair in groups.iter().flat_map(|group| group.chunks_exact(2)) {
            before.push(product);
            if pair[0].x != pair[1].x {
                product *= pair[1].x - pair[0].x;
            }
        }
        let mut inverse = product.inverse().unwrap_or_default();
        for group in groups.iter_mut().rev() {
            let (pairs, mut cancelled) = (group.len() / 2, false);
            // Backwards, with each sum in the place of its first point.
            for pair in group[..2 * pairs].rchunks_exact_mut(2) {
                let (p, q, earlier) = (pair[0], pair[1], before.pop().unwrap_or_default());
                let run = q.x - p.x;
                if run.is_zero() {
                    // A doubling or a cancellation, which the chord's formula does not cover.
                    pair[0] = (p + q).into_affine();
                    cancelled |= pair[0].is_zero();
                } else {
                    let slope = (q.y - p.y) * (inverse * earlier);
                    let x = slope.square() - p.x - q.x;
                    pair[0] = G1Affine::new_unchecked(x, slope * (p.x - x) - p.y);
                    inverse *= run;
                }
            }
            let kept = group.len() - pairs;
            for index in 1..kept {
                group[index] = group[2 * index];
            }
            group.truncate(kept);
            if cancelled {
                group.retain(|point| !point.is_zero());
            }
        }
    }
}

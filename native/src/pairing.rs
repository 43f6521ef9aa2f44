//! G2, in the layout of EIP-197, and the pairing check.

use ark_bn254::{Bn254, Fq2, G2Affine};
use ark_ec::pairing::Pairing;
use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::Zero;
use pyo3::prelude::*;

use crate::codec::{self, require, same_length};
use crate::work;

/// A point of G2, with the lines of its Miller loop.
#[pyclass(frozen)]
pub struct G2Element {
    point: G2Affine,
    lines: <Bn254 as Pairing>::G2Prepared,
}

/// Raises ValueError unless the point is on the curve and in the subgroup.
#[pyfunction]
pub fn decode_g2(py: Python<'_>, point: &[u8]) -> PyResult<G2Element> {
    work::long(py, || {
        let [x_imaginary, x_real, y_imaginary, y_real] = codec::coordinates(point)?;
        let (x, y) = (Fq2::new(x_real, x_imaginary), Fq2::new(y_real, y_imaginary));
        let point = if x.is_zero() && y.is_zero() {
            G2Affine::identity()
        } else {
            G2Affine::new_unchecked(x, y)
        };
        require(
            point.is_on_curve() && point.is_in_correct_subgroup_assuming_on_curve(),
            "A G2 point is off the curve or outside the prime-order subgroup.",
        )?;
        Ok(G2Element {
            point,
            lines: point.into(),
        })
    })
}

/// The encoding of `scalar · element`.
#[pyfunction]
pub fn scale_g2(py: Python<'_>, element: &G2Element, scalar: &[u8]) -> PyResult<Vec<u8>> {
    work::long(py, || {
        let product = (element.point * codec::scalar(scalar)?).into_affine();
        let (x, y) = product.xy().unwrap_or_default();
        Ok(codec::pack([x.c1, x.c0, y.c1, y.c0]))
    })
}

/// The check of precompile 0x08, for packed points of G1 and as many elements of G2.
#[pyfunction]
pub fn pairing_product_is_one(
    py: Python<'_>,
    points: &[u8],
    elements: Vec<Py<G2Element>>,
) -> PyResult<bool> {
    work::long(py, || {
        let points = codec::points(points)?;
        same_length(points.len(), elements.len())?;
        let lines = elements.iter().map(|element| element.get().lines.clone());
        let product = Bn254::final_exponentiation(Bn254::multi_miller_loop(points, lines));
        // The library writes this group as a sum, so its zero is one.
        Ok(product.is_some_and(|product| product.is_zero()))
    })
}

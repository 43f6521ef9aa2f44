//! Curve and vector arithmetic on alt_bn128, in bulk. All field and group operations are arkworks'.
//!
//! Points and scalars cross the boundary packed, as the EVM writes them, and are validated on
//! the way in. The crate starts no thread, takes no lock and changes no object, so it survives a fork.
//! `themis_client/crypto/reference` has a twin of each function.

mod buckets;
mod codec;
mod fixed;
mod pairing;
mod plain;
mod points;
mod ranges;
mod scalars;
mod steps;
mod work;

/// Whether this processor can run the build with the feature `adx`.
#[pyo3::pyfunction]
fn has_adx() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("adx") && is_x86_feature_detected!("bmi2");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

#[cfg_attr(feature = "adx", pyo3::pymodule(name = "_native_adx"))]
#[cfg_attr(not(feature = "adx"), pyo3::pymodule)]
mod _native {
    #[pymodule_export]
    use crate::{
        fixed::{FixedBase, fixed_bases},
        has_adx,
        pairing::{G2Element, decode_g2, pairing_product_is_one, scale_g2},
        points::{check_points, lift_x, multiexp, scale_each, scale_tables, sum_rows},
        scalars::{
            add_multiple, check_scalars, evaluate, multiply_scalars, powers, range_polynomial,
            range_products, scale_scalars,
        },
        steps::BabySteps,
    };
}

//! Curve and vector arithmetic on alt_bn128, in bulk. The field and the group are arkworks',
//! but for the additions in `pairs`.
//!
//! Points and scalars cross the boundary packed, as the EVM writes them, and are validated on
//! the way in. The crate starts no thread, takes no lock and changes no object, so it survives a fork.
//! `themis_client/crypto/reference` has a twin of each function.

mod buckets;
mod codec;
mod fixed;
mod pairing;
mod pairs;
mod points;
mod scalars;
mod steps;
mod work;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        fixed::{FixedBase, fixed_bases},
        pairing::{G2Element, decode_g2, pairing_product_is_one, scale_g2},
        points::{check_points, lift_x, multiexp, scale_each, scale_tables, sum_rows},
        scalars::{
            add_scalars, check_scalars, evaluate, multiply_scalars, powers, range_polynomial,
            range_products,
        },
        steps::BabySteps,
    };
}

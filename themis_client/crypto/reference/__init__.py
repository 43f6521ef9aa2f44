"""The twin of the native core, on py_ecc: its fallback, and its oracle in the tests."""

from themis_client.crypto.reference.pairing import (
    G2Element,
    decode_g2,
    pairing_product_is_one,
    scale_g2,
)
from themis_client.crypto.reference.points import (
    FixedBase,
    check_points,
    fixed_bases,
    lift_x,
    multiexp,
    scale_each,
    scale_tables,
    sum_rows,
)
from themis_client.crypto.reference.scalars import (
    add_multiple,
    check_scalars,
    evaluate,
    multiply_scalars,
    powers,
    range_polynomial,
    range_products,
    scale_scalars,
)
from themis_client.crypto.reference.steps import BabySteps

__all__ = [
    "BabySteps",
    "FixedBase",
    "G2Element",
    "add_multiple",
    "check_points",
    "check_scalars",
    "decode_g2",
    "evaluate",
    "fixed_bases",
    "has_adx",
    "lift_x",
    "multiexp",
    "multiply_scalars",
    "pairing_product_is_one",
    "powers",
    "range_polynomial",
    "range_products",
    "scale_each",
    "scale_g2",
    "scale_scalars",
    "scale_tables",
    "sum_rows",
]


def has_adx() -> bool:
    """It has no second build."""
    return False

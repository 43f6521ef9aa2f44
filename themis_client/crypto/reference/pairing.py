"""G2, in the layout of EIP-197, and the pairing check."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from py_ecc import optimized_bn128 as bn128

from themis_client.crypto.reference import codec
from themis_client.crypto.reference.affine import to_triple


class G2Element(NamedTuple):
    """A point of G2, in py_ecc's form."""

    triple: Any


def decode_g2(point: bytes) -> G2Element:
    x_imaginary, x_real, y_imaginary, y_real = codec.coordinates(point)
    if not any(point):
        return G2Element(bn128.Z2)
    triple = bn128.FQ2((x_real, x_imaginary)), bn128.FQ2((y_real, y_imaginary)), bn128.FQ2.one()
    if bn128.is_on_curve(triple, bn128.b2) and bn128.is_inf(bn128.multiply(triple, codec.ORDER)):
        return G2Element(triple)
    raise ValueError("A G2 point is off the curve or outside the prime-order subgroup.")


def scale_g2(element: G2Element, scalar: bytes) -> bytes:
    product = bn128.multiply(element.triple, codec.scalar(scalar))
    if bn128.is_inf(product):
        return bytes(128)
    return codec.pack_points((int(c.coeffs[1]), int(c.coeffs[0])) for c in bn128.normalize(product))


def pairing_product_is_one(points: bytes, elements: Sequence[G2Element]) -> bool:
    product = bn128.FQ12.one()
    for point, element in zip(codec.points(points), elements, strict=True):
        product *= bn128.pairing(element.triple, to_triple(point), final_exponentiate=False)
    return bool(bn128.final_exponentiate(product) == bn128.FQ12.one())

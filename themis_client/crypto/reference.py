"""The portable curve back end, on py_ecc: the fallback for `native`, and its oracle in tests."""

from collections.abc import Sequence
from typing import Any

from py_ecc import optimized_bn128 as bn128

from themis_client.crypto.windows import bucket_sum

NAME = "reference"


class _Element:
    """Gives py_ecc's projective triples the operators that native points have."""

    __slots__ = ("triple",)

    def __init__(self, triple: Any) -> None:
        self.triple = triple

    def __add__(self, other: "_Element") -> "_Element":
        return _Element(bn128.add(self.triple, other.triple))

    def __sub__(self, other: "_Element") -> "_Element":
        return self + -other

    def __neg__(self) -> "_Element":
        return _Element(bn128.neg(self.triple))

    def __mul__(self, scalar: int) -> "_Element":
        return _Element(bn128.multiply(self.triple, scalar))

    def __eq__(self, other: Any) -> bool:
        if self.is_zero() or other.is_zero():
            return self.is_zero() and bool(other.is_zero())
        return bool(bn128.eq(self.triple, other.triple))

    def is_zero(self) -> bool:
        return bool(bn128.is_inf(self.triple))


ZERO: Any = _Element(bn128.Z1)
ZERO_G2: Any = _Element(bn128.Z2)


def from_affine(x: int, y: int) -> Any:
    return _Element((bn128.FQ(x), bn128.FQ(y), bn128.FQ.one()))


def to_affine(point: Any) -> tuple[int, int]:
    if point.is_zero():
        return 0, 0
    x, y = bn128.normalize(point.triple)
    return int(x), int(y)


def multiexp(points: Sequence[Any], scalars: Sequence[int]) -> Any:
    return bucket_sum(points, scalars, ZERO)


def scale_each(points: Sequence[Any], scalars: Sequence[int]) -> list[Any]:
    return [point * scalar for point, scalar in zip(points, scalars, strict=True)]


def g2_from_affine(x: tuple[int, int], y: tuple[int, int]) -> Any | None:
    """Return None unless the point is in G2. Coordinates are (real, imaginary) and reduced."""
    point = _Element((bn128.FQ2(x), bn128.FQ2(y), bn128.FQ2.one()))
    if bn128.is_on_curve(point.triple, bn128.b2) and (point * bn128.curve_order).is_zero():
        return point
    return None


def g2_to_affine(point: Any) -> tuple[tuple[int, int], tuple[int, int]]:
    """The identity comes back as zeros."""
    if point.is_zero():
        return (0, 0), (0, 0)
    x, y = bn128.normalize(point.triple)
    return (int(x.coeffs[0]), int(x.coeffs[1])), (int(y.coeffs[0]), int(y.coeffs[1]))


def pairing_product_is_one(pairs: Sequence[tuple[Any, Any]]) -> bool:
    product = bn128.FQ12.one()
    for p, q in pairs:
        product *= bn128.pairing(q.triple, p.triple, final_exponentiate=False)
    return bool(bn128.final_exponentiate(product) == bn128.FQ12.one())

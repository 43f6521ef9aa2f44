"""Polynomials and digits modulo the group order."""

from collections.abc import Sequence

from themis_client.crypto.backend import core
from themis_client.crypto.scalars import ORDER, Scalars, word


def powers(base: int, count: int, first: int = 1) -> Scalars:
    """first, first·base, first·base², ..."""
    return Scalars(core.powers(word(base), count, word(first)))


def evaluate(coefficients: Sequence[int], x: int) -> int:
    """Σ xⁱ·coefficients[i]."""
    return int.from_bytes(core.evaluate(Scalars.of(coefficients).to_bytes(), word(x)))


def range_products(values: Sequence[int], bounds: Sequence[int], step: int) -> Scalars:
    """For each value, Π (value - j·step) over j = 0 ... its bound."""
    return Scalars(core.range_products(Scalars.of(values).to_bytes(), bytes(bounds), word(step)))


def range_polynomial(
    values: Sequence[int], slopes: Sequence[int], bounds: Sequence[int], *weights: Sequence[int]
) -> Scalars:
    """The coefficients in X, lowest first, of Σ weightᵢ·Π_(j=0..boundᵢ) (valueᵢ - j + X·slopeᵢ).

    Each weight is itself a polynomial in X: `weights` has a vector for each of its coefficients.
    """
    v, s, *w = (Scalars.of(vector).to_bytes() for vector in (values, slopes, *weights))
    return Scalars(core.range_polynomial(v, s, bytes(bounds), w))


def to_digits(value: int, count: int) -> list[int]:
    """The lowest base-16 digits, least significant first."""
    return [value >> 4 * k & 15 for k in range(count)]


def from_digits(digits: Sequence[int]) -> int:
    return evaluate(digits, 16)


def lagrange_at_zero(xs: Sequence[int]) -> list[int]:
    """The weights that turn a polynomial's values at `xs` into its constant term."""
    weights = []
    for x in xs:
        numerator = denominator = 1
        for other in xs:
            if other != x:
                numerator, denominator = numerator * other, denominator * (other - x)
        weights.append(numerator * pow(denominator, -1, ORDER) % ORDER)
    return weights

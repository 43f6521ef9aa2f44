"""Polynomials and digits modulo the group order."""

from collections.abc import Sequence

from themis_client.crypto.curve import ORDER


def powers(base: int, count: int, first: int = 1) -> list[int]:
    """first, first·base, first·base², ..."""
    result = []
    for _ in range(count):
        result.append(first)
        first = first * base % ORDER
    return result


def evaluate(coefficients: Sequence[int], x: int) -> int:
    """Σ xⁱ·coefficients[i]."""
    result = 0
    for coefficient in reversed(coefficients):
        result = (result * x + coefficient) % ORDER
    return result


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

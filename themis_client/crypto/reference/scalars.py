"""Vectors of numbers modulo the group order, straight from their definitions."""

from collections.abc import Sequence
from itertools import accumulate, repeat
from math import prod

from themis_client.crypto.reference import codec
from themis_client.crypto.reference.codec import ORDER, pack_scalars, scalar


def check_scalars(scalars: bytes) -> None:
    codec.scalars(scalars)


def add_multiple(left: bytes, right: bytes, factor: bytes) -> bytes:
    times, pairs = scalar(factor), zip(codec.scalars(left), codec.scalars(right), strict=True)
    return pack_scalars(a + times * b for a, b in pairs)


def scale_scalars(scalars: bytes, factor: bytes) -> bytes:
    return add_multiple(bytes(len(scalars)), scalars, factor)


def multiply_scalars(left: bytes, right: bytes) -> bytes:
    return pack_scalars(map(prod, zip(codec.scalars(left), codec.scalars(right), strict=True)))


def powers(base: bytes, count: int, first: bytes) -> bytes:
    factors = [scalar(first), *repeat(scalar(base), count)]
    return pack_scalars(accumulate(factors[:count], lambda a, b: a * b % ORDER))


def evaluate(coefficients: bytes, x: bytes) -> bytes:
    result, at = 0, scalar(x)
    for coefficient in reversed(codec.scalars(coefficients)):
        result = (result * at + coefficient) % ORDER
    return pack_scalars([result])


def range_products(values: bytes, bounds: bytes, step: bytes) -> bytes:
    stride, pairs = scalar(step), zip(codec.scalars(values), bounds, strict=True)
    return pack_scalars(prod(v - j * stride for j in range(bound + 1)) for v, bound in pairs)


def range_polynomial(
    values: bytes, slopes: bytes, bounds: bytes, weights: Sequence[bytes]
) -> bytes:
    sums = [0] * (max(bounds, default=0) + 1 + len(weights))
    vectors = map(codec.scalars, [values, slopes, *weights])
    for bound, value, slope, *term in zip(bounds, *vectors, strict=True):
        for j in range(bound + 1):
            shifted = zip([*term, 0], [0, *term], strict=True)
            term = [((value - j) * same + slope * lower) % ORDER for same, lower in shifted]
        for power, coefficient in enumerate(term):
            sums[power] += coefficient
    return pack_scalars(sums)

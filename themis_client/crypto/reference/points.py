"""Vectors of G1."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from py_ecc import optimized_bn128 as bn128

from themis_client.crypto.reference import codec
from themis_client.crypto.reference.affine import add_rows, to_affine, to_triple
from themis_client.crypto.reference.codec import ORDER, PRIME, Affine


class FixedBase(NamedTuple):
    """A point that is multiplied often.

    Only the point: here a table would take longer to build than it saves.
    """

    point: Affine


def check_points(points: bytes) -> None:
    codec.points(points)


def lift_x(x: bytes) -> bytes | None:
    (value,) = codec.coordinates(x)
    square = (value**3 + 3) % PRIME
    y = pow(square, (PRIME + 1) // 4, PRIME)
    if y * y % PRIME != square:
        return None
    return codec.pack_points([(value, PRIME - y if y & 1 else y)])


def sum_rows(rows: Sequence[bytes]) -> bytes:
    first, *rest = map(codec.points, rows or [b""])
    return codec.pack_points(reduce(add_rows, rest, first))


def fixed_bases(points: bytes) -> list[FixedBase]:
    return list(map(FixedBase, codec.points(points)))


def multiexp(
    points: bytes, scalars: bytes, tables: Sequence[FixedBase], table_scalars: bytes
) -> bytes:
    merged = Counter[Affine]()
    for point, scalar in [
        *zip(codec.points(points), codec.scalars(scalars), strict=True),
        *zip([table.point for table in tables], codec.scalars(table_scalars), strict=True),
    ]:
        merged[point] += scalar
    return codec.pack_points([_bucket_sum(merged.items())])


def scale_each(points: bytes, scalars: bytes) -> bytes:
    terms = zip(codec.points(points), codec.scalars(scalars), strict=True)
    return codec.pack_points(_bucket_sum([term]) for term in terms)


def scale_tables(tables: Sequence[FixedBase], scalars: bytes) -> bytes:
    return scale_each(codec.pack_points(table.point for table in tables), scalars)


def _bucket_sum(terms: Iterable[tuple[Affine, int]]) -> Affine:
    """Pippenger's method. A short negative scalar stays short, with its point negated."""
    signed = [(to_triple(point), scalar % ORDER) for point, scalar in terms]
    signed = [(bn128.neg(p), ORDER - k) if 2 * k > ORDER else (p, k) for p, k in signed]
    width = max(1, len(signed).bit_length() - 3)
    mask, total = (1 << width) - 1, bn128.Z1
    for shift in reversed(range(0, max((k for _, k in signed), default=0).bit_length(), width)):
        buckets = [bn128.Z1] * (mask + 1)
        for point, scalar in signed:
            if digit := scalar >> shift & mask:
                buckets[digit] = bn128.add(buckets[digit], point)
        total, running = bn128.multiply(total, mask + 1), bn128.Z1
        for bucket in buckets[:0:-1]:
            running = bn128.add(running, bucket)
            total = bn128.add(total, running)
    return to_affine(total)

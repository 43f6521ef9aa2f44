"""Small discrete logarithms, by baby-step giant-step."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import isqrt

from themis_client.crypto.affine import Affine, add_rows
from themis_client.crypto.curve import IDENTITY, G, Point
from themis_client.crypto.encoding import coordinates
from themis_client.errors import ProofError

_ROW = 256
_MAX_TABLE = 2**20
# A table is keyed by the low bits of x, to save memory. Every hit is checked.
_KEY_MASK = 2**60 - 1


def discrete_logs(points: Sequence[Point], bound: int) -> list[int]:
    """For each point, the v in 0 ... bound with point = v·G.

    The search never stops early, so how long it takes tells an observer `bound` and not v.
    """
    size = min(_MAX_TABLE, 1 << isqrt(bound * len(points)).bit_length())
    return [_search(point, bound, size) for point in points]


def _search(point: Point, bound: int, size: int) -> int:
    # A point and its negative share their x, so each step covers -size ... size.
    table, stride = _baby_steps(size), 2 * size + 1
    candidates = []
    for step, (x, _) in enumerate(_walk(point, G * -stride, (bound + size) // stride + 1)):
        offset = table.get(x & _KEY_MASK)
        if offset is not None:
            candidates += [step * stride + offset, step * stride - offset]
    found = [value for value in candidates if G * value == point and 0 <= value <= bound]
    if not found:
        raise ProofError("The ciphertext holds no value in range: it is for another key.")
    return found[0]


@lru_cache(maxsize=4)
def _baby_steps(size: int) -> dict[int, int]:
    return {x & _KEY_MASK: j for j, (x, _) in enumerate(_walk(IDENTITY, G, size + 1))}


def _walk(start: Point, step: Point, count: int) -> Iterator[Affine]:
    """start + i·step for i < count."""
    row = [coordinates(start)]
    while len(row) < min(count, _ROW):
        row += add_rows(row, [coordinates(step * len(row))] * len(row))
    leap = [coordinates(step * len(row))] * len(row)
    yield from row[:count]
    for done in range(len(row), count, len(row)):
        row = add_rows(row, leap)
        yield from row[: count - done]

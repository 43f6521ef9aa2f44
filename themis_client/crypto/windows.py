"""Windowed multiplication over any group whose elements support `+` and `* int`."""

from collections.abc import Sequence
from typing import Any


def bucket_sum(points: Sequence[Any], scalars: Sequence[int], zero: Any) -> Any:
    """Pippenger's method for the sum of scalars[i] * points[i]. Scalars are not negative."""
    width = max(2, len(points).bit_length() - 3)
    mask = (1 << width) - 1
    total = zero
    for shift in reversed(range(0, max(scalars, default=0).bit_length(), width)):
        buckets = [zero] * (mask + 1)
        for point, scalar in zip(points, scalars, strict=True):
            if digit := scalar >> shift & mask:
                buckets[digit] += point
        total *= mask + 1
        running = zero
        for bucket in buckets[:0:-1]:
            running += bucket
            total += running
    return total


class FixedBase:
    """Every byte's multiple of one point, which turns a multiplication into 32 additions."""

    def __init__(self, base: Any, zero: Any) -> None:
        self._zero = zero
        self._rows = []
        for _ in range(32):
            row = [zero]
            for _ in range(255):
                row.append(row[-1] + base)
            self._rows.append(row)
            base = row[-1] + base

    def multiply(self, scalar: int) -> Any:
        return sum(map(list.__getitem__, self._rows, scalar.to_bytes(32, "little")), self._zero)

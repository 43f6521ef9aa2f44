"""Small discrete logarithms, by baby-step giant-step."""

from collections.abc import Sequence
from functools import lru_cache
from math import isqrt

from themis_client.crypto.backend import core
from themis_client.crypto.curve import G, Point
from themis_client.errors import ProofError

# The most that fits 2^20 places of the core's hash table, which then takes 13 MiB.
_MAX_TABLE = 900_000


def discrete_logs(points: Sequence[Point], bound: int) -> list[int]:
    """For each point, the v in 0 ... bound with point = v·G.

    The search never stops early, so how long it takes tells an observer `bound` and not v.
    """
    size = min(_MAX_TABLE, isqrt(bound * len(points) // 2) + 1)
    # A point and its negative share their x, so each step covers -size ... size.
    table, stride = _baby_steps(size), 2 * size + 1
    step, count = (G * -stride).to_bytes(), (bound + size) // stride + 1

    def logarithm(point: Point) -> int:
        hits = table.search(point.to_bytes(), step, count)
        candidates = [i * stride + sign * j for i, j in hits for sign in (1, -1)]
        found = [value for value in candidates if G * value == point and 0 <= value <= bound]
        if not found:
            raise ProofError("The ciphertext holds no value in range: it is for another key.")
        return found[0]

    return list(map(logarithm, points))


@lru_cache(maxsize=2)
def _baby_steps(size: int) -> core.BabySteps:
    return core.BabySteps(G.to_bytes(), size)

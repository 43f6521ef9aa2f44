"""J and H_0 ... H_511. Mirrors contracts/lib/Generators.sol."""

from collections.abc import Sequence
from functools import cache, lru_cache

from themis_client.crypto.curve import G, Point, Points, hash_to_curve, terms, total

J = hash_to_curve(b"themis/blinding-base", b"").fixed()


@cache
def _slot_base(index: int) -> Point:
    return hash_to_curve(b"themis/slot-base", index.to_bytes(32)).fixed()


@lru_cache(maxsize=256)
def slot_bases(count: int, first: int = 0) -> Points:
    return Points.of(map(_slot_base, range(first, first + count)))


def commit(value: int, blinding: int) -> Point:
    """value·G + blinding·J."""
    return total([(G, value), (J, blinding)])


def commit_vector(values: Sequence[int], blinding: int, first: int = 0) -> Point:
    """Σ values[i]·H_(first+i) + blinding·J."""
    return total([*terms(slot_bases(len(values), first), values), (J, blinding)])

"""J and H_0 ... H_511. Mirrors contracts/lib/Generators.sol."""

from collections.abc import Sequence
from functools import cache

from themis_client.crypto.curve import G, Point, hash_to_curve, multiexp

J = hash_to_curve(b"themis/blinding-base", b"")


@cache
def _slot_base(index: int) -> Point:
    return hash_to_curve(b"themis/slot-base", index.to_bytes(32))


def slot_bases(count: int, first: int = 0) -> list[Point]:
    return [_slot_base(index) for index in range(first, first + count)]


def commit(value: int, blinding: int) -> Point:
    """value·G + blinding·J."""
    return G * value + J * blinding


def commit_vector(values: Sequence[int], blinding: int, first: int = 0) -> Point:
    """Σ values[i]·H_(first+i) + blinding·J."""
    return multiexp(slot_bases(len(values), first), values) + J * blinding

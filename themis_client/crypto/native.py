"""The fast curve back end: arkworks through zksnake. No other file imports that package.

The library panics on coordinates that are off the curve, so callers validate G1 points first.
Its batch routines run on a thread pool that does not survive a fork, so a forked child takes
serial routes in their place.
"""

import os
from collections.abc import Sequence
from typing import Any

from zksnake._algebra import ec_bn254

from themis_client.crypto.windows import bucket_sum

NAME = "native"
ZERO: Any = ec_bn254.PointG1.identity()
ZERO_G2: Any = ec_bn254.g2() * 0

# The library's Miller loop hands work to its pool above this many pairs.
_SERIAL_PAIRS = 4
_forked = False


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def from_affine(x: int, y: int) -> Any:
    """Costs about one multiplication: the library repeats a subgroup check that G1 cannot fail."""
    return ec_bn254.PointG1(x, y)


def to_affine(point: Any) -> tuple[int, int]:
    if point.is_zero():
        return 0, 0
    # The text form costs one field inversion; reading .x and .y costs two.
    x, y = str(point)[1:-1].split(",")
    return int(x), int(y)


def multiexp(points: Sequence[Any], scalars: Sequence[int]) -> Any:
    if len(points) == 1 or (len(points) < 4 and max(scalars) < 1 << 32):
        return sum((point * scalar for point, scalar in zip(points, scalars, strict=True)), ZERO)
    if _forked:
        return bucket_sum(points, scalars, ZERO)
    return ec_bn254.multiscalar_mul_g1(points, scalars)


def scale_each(points: Sequence[Any], scalars: Sequence[int]) -> list[Any]:
    if _forked or len(points) < 4:
        return [point * scalar for point, scalar in zip(points, scalars, strict=True)]
    return list(ec_bn254.batch_multi_scalar_g1(points, scalars))


def g2_from_affine(x: tuple[int, int], y: tuple[int, int]) -> Any | None:
    """Return None unless the point is in G2. Coordinates are (real, imaginary) and reduced."""
    # Decompression reports a bad point as an error, where the constructor would panic.
    try:
        point = ec_bn254.PointG2.from_bytes(b"".join(part.to_bytes(32, "little") for part in x))
    except ValueError:
        return None
    return next((candidate for candidate in (point, -point) if tuple(candidate.y) == y), None)


def g2_to_affine(point: Any) -> tuple[tuple[int, int], tuple[int, int]]:
    """The identity comes back as zeros."""
    (x_real, x_imaginary), (y_real, y_imaginary) = point.x, point.y
    return (x_real, x_imaginary), (y_real, y_imaginary)


def pairing_product_is_one(pairs: Sequence[tuple[Any, Any]]) -> bool:
    if _forked and len(pairs) > _SERIAL_PAIRS:
        from themis_client.crypto import reference

        return reference.pairing_product_is_one(
            [
                (reference.from_affine(*to_affine(p)), reference.g2_from_affine(*g2_to_affine(q)))
                for p, q in pairs
            ]
        )
    product = ec_bn254.multi_pairing([p for p, _ in pairs], [q for _, q in pairs])
    return bool(product == _ONE)


_ONE = ec_bn254.multi_pairing([], [])

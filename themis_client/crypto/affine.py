"""Many point additions at once, on plain coordinates.

Moving a point into or out of the curve back end costs far more than adding it. Work that is all
additions (the tally's sums, discrete logarithms) therefore stays here, where a whole row of
additions shares one field inversion.
"""

from collections.abc import Sequence

from themis_client.crypto.curve import FIELD_PRIME
from themis_client.crypto.encoding import coordinates, point_at

Affine = tuple[int, int]
ZERO: Affine = (0, 0)


def add_rows(left: Sequence[Affine], right: Sequence[Affine]) -> list[Affine]:
    """left[i] + right[i], for points that are on the curve."""
    p = FIELD_PRIME
    prefixes, product = [], 1
    for (x1, _), (x2, _) in zip(left, right, strict=True):
        prefixes.append(product)
        if x1 and x2 and x1 != x2:
            product = product * (x2 - x1) % p
    inverse = pow(product, -1, p)

    sums = []
    for (x1, y1), (x2, y2), prefix in zip(left[::-1], right[::-1], prefixes[::-1], strict=True):
        if x1 and x2 and x1 != x2:
            slope = (y2 - y1) * (inverse * prefix % p) % p
            inverse = inverse * (x2 - x1) % p
            x = (slope * slope - x1 - x2) % p
            sums.append((x, (slope * (x1 - x) - y1) % p))
        elif x1 and x2:
            sums.append(coordinates(point_at((x1, y1)) + point_at((x2, y2))))
        else:  # Only the identity has x = 0.
            sums.append((x1 | x2, y1 | y2))
    return sums[::-1]


def unpack_row(data: bytes) -> list[Affine]:
    """Packed points that a contract has already validated."""
    words = [int.from_bytes(data[start : start + 32]) for start in range(0, len(data), 32)]
    return list(zip(words[::2], words[1::2], strict=True))

"""Between plain coordinates and py_ecc's triples, and many additions with one inversion."""

from collections.abc import Sequence
from typing import Any

from py_ecc import optimized_bn128 as bn128

from themis_client.crypto.reference.codec import PRIME, Affine


def to_triple(point: Affine) -> Any:
    x, y = point
    return (bn128.FQ(x), bn128.FQ(y), bn128.FQ.one()) if x else bn128.Z1


def to_affine(triple: Any) -> Affine:
    if bn128.is_inf(triple):
        return 0, 0
    x, y = bn128.normalize(triple)
    return int(x), int(y)


def add_rows(left: Sequence[Affine], right: Sequence[Affine]) -> list[Affine]:
    """left[i] + right[i]. With an inversion each, a tally or a decryption would crawl."""
    p = PRIME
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
            sums.append(to_affine(bn128.add(to_triple((x1, y1)), to_triple((x2, y2)))))
        else:  # Only the identity has x = 0.
            sums.append((x1 | x2, y1 | y2))
    return sums[::-1]

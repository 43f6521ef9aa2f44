"""Words and points as the EVM writes them. Decoding validates."""

from collections.abc import Iterable

from py_ecc.optimized_bn128 import curve_order, field_modulus

ORDER: int = curve_order
PRIME: int = field_modulus
Affine = tuple[int, int]


def _words(data: bytes, bound: int, problem: str) -> list[int]:
    if len(data) % 32:
        raise ValueError("The data ends inside an item.")
    words = [int.from_bytes(data[start : start + 32]) for start in range(0, len(data), 32)]
    if max(words, default=0) >= bound:
        raise ValueError(problem)
    return words


def coordinates(data: bytes) -> list[int]:
    return _words(data, PRIME, "A point's coordinate is not below the field prime.")


def points(data: bytes) -> list[Affine]:
    """The identity is (0, 0)."""
    words = coordinates(data)
    pairs = list(zip(words[::2], words[1::2], strict=True))
    if any((x or y) and (y * y - x * x * x - 3) % PRIME for x, y in pairs):
        raise ValueError("A point is not on the curve alt_bn128.")
    return pairs


def scalars(data: bytes) -> list[int]:
    return _words(data, ORDER, "A scalar is not below the group order.")


def scalar(data: bytes) -> int:
    (value,) = scalars(data)
    return value


def pack_scalars(values: Iterable[int]) -> bytes:
    return b"".join((value % ORDER).to_bytes(32) for value in values)


def pack_points(pairs: Iterable[Affine]) -> bytes:
    return b"".join((x << 256 | y).to_bytes(64) for x, y in pairs)

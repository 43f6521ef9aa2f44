"""The groups G1 and G2 of alt_bn128, encoded as the EVM's precompiles expect them.

Neither back end runs in constant time.
"""

import functools
import logging
import os
import secrets
from collections.abc import Sequence
from typing import Any, Protocol, final

from sha3 import keccak_256

from themis_client.crypto.windows import FixedBase
from themis_client.errors import DecodeError, InputError

ORDER = 21888242871839275222246405745257275088548364400416034343698204186575808495617
FIELD_PRIME = 21888242871839275222246405745257275088696311157297823662689037894645226208583

# Scalars above this are short negative numbers: negating the point keeps them short.
_NEGATIVE = ORDER - (1 << 192)
# From this many products of one base on, building its table pays.
_TABLE_BREAK_EVEN = 128

_Fp2 = tuple[int, int]


class _Backend(Protocol):
    """What `native` and `reference` offer. Their elements have `+ - * ==` and `is_zero()`."""

    NAME: str
    ZERO: Any
    ZERO_G2: Any

    def from_affine(self, x: int, y: int) -> Any: ...
    def to_affine(self, point: Any) -> tuple[int, int]: ...
    def multiexp(self, points: Sequence[Any], scalars: Sequence[int]) -> Any: ...
    def scale_each(self, points: Sequence[Any], scalars: Sequence[int]) -> list[Any]: ...
    def g2_from_affine(self, x: _Fp2, y: _Fp2) -> Any | None: ...
    def g2_to_affine(self, point: Any) -> tuple[_Fp2, _Fp2]: ...
    def pairing_product_is_one(self, pairs: Sequence[tuple[Any, Any]]) -> bool: ...


def _choose_backend() -> _Backend:
    choice = os.environ.get("THEMIS_CURVE_BACKEND", "")
    if choice not in ("", "native", "reference"):
        raise InputError(f"THEMIS_CURVE_BACKEND is {choice!r}. Use 'native' or 'reference'.")
    if choice != "reference":
        try:
            from themis_client.crypto import native
        except ImportError as error:
            if choice == "native":
                raise InputError("The native curve back end needs zksnake: install it.") from error
            logging.getLogger("themis_client").warning(
                "zksnake is not installed, so curve arithmetic runs on py_ecc, which is far "
                "slower. Python 3.11 to 3.13 have the fast back end."
            )
        else:
            return native
    from themis_client.crypto import reference

    return reference


_backend = _choose_backend()
BACKEND = _backend.NAME


@final
class Point:
    """An immutable element of G1.

    It holds its encoding, its back-end element or both, and derives the missing one on first
    use: a point that is only decoded, compared and hashed never reaches the back end.
    """

    __slots__ = ("_bytes", "_element")

    def __init__(self, element: Any, encoding: bytes | None = None) -> None:
        """Internal. Points come from `from_bytes`, `hash_to_curve` and arithmetic."""
        self._element = element
        self._bytes = encoding

    @classmethod
    def from_bytes(cls, data: bytes) -> "Point":
        """Decode and validate x || y. All zeros is the identity."""
        if len(data) != 64:
            raise DecodeError(f"A curve point takes 64 bytes, not {len(data)}.")
        x, y = int.from_bytes(data[:32]), int.from_bytes(data[32:])
        if x >= FIELD_PRIME or y >= FIELD_PRIME:
            raise DecodeError("A point's coordinate is not below the field prime.")
        if not (x or y):
            return IDENTITY
        if (y * y - x * x * x - 3) % FIELD_PRIME:
            raise DecodeError("A point is not on the curve alt_bn128.")
        return cls(None, bytes(data))

    def to_bytes(self) -> bytes:
        if self._bytes is None:
            x, y = _backend.to_affine(self._element)
            self._bytes = (x << 256 | y).to_bytes(64)
        return self._bytes

    def _load(self) -> Any:
        if self._element is None:
            data = self.to_bytes()
            x, y = int.from_bytes(data[:32]), int.from_bytes(data[32:])
            self._element = _backend.from_affine(x, y)
        return self._element

    @property
    def is_identity(self) -> bool:
        return self._element is not None and bool(self._element.is_zero())

    def __add__(self, other: "Point") -> "Point":
        if not isinstance(other, Point):
            return NotImplemented
        return Point(self._load() + other._load())

    def __sub__(self, other: "Point") -> "Point":
        if not isinstance(other, Point):
            return NotImplemented
        return Point(self._load() - other._load())

    def __neg__(self) -> "Point":
        return Point(-self._load())

    def __mul__(self, scalar: int) -> "Point":
        if not isinstance(scalar, int):
            return NotImplemented
        scalar %= ORDER
        if scalar > _NEGATIVE:
            return Point(-self._load() * (ORDER - scalar))
        if self is G and scalar >> 32:
            return Point(_generator_table().multiply(scalar))
        return Point(self._load() * scalar)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Point):
            return NotImplemented
        if self._element is None or other._element is None:
            return self.to_bytes() == other.to_bytes()
        return bool(self._element == other._element)

    def __hash__(self) -> int:
        return hash(self.to_bytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return Point.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        # A point can be a shared secret, so its value stays out of logs and tracebacks.
        return "<Point identity>" if self.is_identity else "<Point>"


IDENTITY = Point(_backend.ZERO, bytes(64))
G = Point.from_bytes((1).to_bytes(32) + (2).to_bytes(32))


@functools.cache
def _generator_table() -> FixedBase:
    return FixedBase(G._load(), _backend.ZERO)


def _terms(points: Sequence[Point], scalars: Sequence[int]) -> tuple[list[Any], list[int]]:
    """Back-end operands, with reduced scalars and without loading a point that counts for nil."""
    if len(points) != len(scalars):
        raise InputError(f"{len(points)} points need as many scalars, not {len(scalars)}.")
    elements, reduced = [], []
    for point, scalar in zip(points, scalars, strict=True):
        scalar %= ORDER
        if scalar > _NEGATIVE:
            elements.append(-point._load())
            reduced.append(ORDER - scalar)
        else:
            elements.append(point._load() if scalar else _backend.ZERO)
            reduced.append(scalar)
    return elements, reduced


def multiexp(points: Sequence[Point], scalars: Sequence[int]) -> Point:
    """The sum of scalars[i] * points[i]."""
    elements, reduced = _terms(points, scalars)
    return Point(_backend.multiexp(elements, reduced)) if elements else IDENTITY


def scale_each(points: Sequence[Point], scalars: Sequence[int]) -> list[Point]:
    """The products scalars[i] * points[i]."""
    elements, reduced = _terms(points, scalars)
    if points and all(point is points[0] for point in points):
        if points[0] is G:
            return [G * scalar for scalar in scalars]
        if len(points) >= _TABLE_BREAK_EVEN and max(reduced) >> 128:
            table = FixedBase(points[0]._load(), _backend.ZERO)
            return [Point(table.multiply(scalar % ORDER)) for scalar in scalars]
    return [Point(element) for element in _backend.scale_each(elements, reduced)]


def random_scalar() -> int:
    """Uniform in 1 ... ORDER - 1, from the operating system's random source."""
    return secrets.randbelow(ORDER - 1) + 1


def keccak(data: bytes) -> bytes:
    digest: bytes = keccak_256(data).digest()
    return digest


def hash_to_curve(tag: bytes, data: bytes) -> Point:
    """Try-and-increment with even y, exactly as the contracts do it."""
    seed = keccak(keccak(tag) + data)
    counter = 0
    while True:
        x = int.from_bytes(keccak(seed + counter.to_bytes(32))) % FIELD_PRIME
        square = (x * x * x + 3) % FIELD_PRIME
        y = pow(square, (FIELD_PRIME + 1) // 4, FIELD_PRIME)
        if y * y % FIELD_PRIME == square:
            return Point(None, x.to_bytes(32) + (FIELD_PRIME - y if y & 1 else y).to_bytes(32))
        counter += 1


@final
class G2Point:
    """An immutable element of G2."""

    __slots__ = ("_element",)

    def __init__(self, element: Any) -> None:
        """Internal. Points come from `from_bytes` and arithmetic."""
        self._element = element

    @classmethod
    def from_bytes(cls, data: bytes) -> "G2Point":
        """Decode EIP-197's layout (imaginary parts first), checking curve and subgroup."""
        if len(data) != 128:
            raise DecodeError(f"A G2 point takes 128 bytes, not {len(data)}.")
        words = [int.from_bytes(data[start : start + 32]) for start in range(0, 128, 32)]
        if max(words) >= FIELD_PRIME:
            raise DecodeError("A G2 point's coordinate is not below the field prime.")
        if not any(words):
            return cls(_backend.ZERO_G2)
        element = _backend.g2_from_affine((words[1], words[0]), (words[3], words[2]))
        if element is None:
            raise DecodeError("A G2 point is off the curve or outside the prime-order subgroup.")
        return cls(element)

    def to_bytes(self) -> bytes:
        x, y = _backend.g2_to_affine(self._element)
        return b"".join(word.to_bytes(32) for word in (x[1], x[0], y[1], y[0]))

    @property
    def is_identity(self) -> bool:
        return bool(self._element.is_zero())

    def __mul__(self, scalar: int) -> "G2Point":
        if not isinstance(scalar, int):
            return NotImplemented
        return G2Point(self._element * (scalar % ORDER))

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, G2Point):
            return NotImplemented
        return bool(self._element == other._element)

    def __hash__(self) -> int:
        return hash(self.to_bytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return G2Point.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return "<G2Point identity>" if self.is_identity else "<G2Point>"


G2 = G2Point.from_bytes(
    (11559732032986387107991004021392285783925812861821192530917403151452391805634).to_bytes(32)
    + (10857046999023057135944570762232829481370756359578518086990519993285655852781).to_bytes(32)
    + (4082367875863433681332203403145435568316851327593401208105741076214120093531).to_bytes(32)
    + (8495653923123431417604973247489272438418190587263600148770280649306958101930).to_bytes(32)
)


def pairing_product_is_one(pairs: Sequence[tuple[Point, G2Point]]) -> bool:
    """The check of precompile 0x08."""
    return _backend.pairing_product_is_one(
        [(p._load(), q._element) for p, q in pairs if not (p.is_identity or q.is_identity)]
    )

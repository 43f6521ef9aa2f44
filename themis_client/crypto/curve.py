"""The groups G1 and G2 of alt_bn128, encoded as the EVM's precompiles expect them.

Neither back end runs in constant time.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import count
from typing import Any, final

from sha3 import keccak_256

from themis_client.crypto.backend import BACKEND as BACKEND
from themis_client.crypto.backend import core
from themis_client.crypto.packed import Packed
from themis_client.crypto.scalars import ORDER as ORDER
from themis_client.crypto.scalars import Scalars, word
from themis_client.crypto.scalars import random_scalar as random_scalar
from themis_client.errors import DecodeError

FIELD_PRIME = 21888242871839275222246405745257275088696311157297823662689037894645226208583


def _valid(data: bytes) -> bytes:
    try:
        core.check_points(data := bytes(data))
    except ValueError as error:
        raise DecodeError(str(error)) from None
    return data


@final
class Point:
    """An immutable element of G1."""

    __slots__ = ("_bytes", "_is_fixed", "_table")

    def __init__(self, valid: bytes, is_fixed: bool = False) -> None:
        """Internal. Points come from `from_bytes`, `hash_to_curve` and arithmetic."""
        self._bytes, self._is_fixed = valid, is_fixed
        self._table: core.FixedBase | None = None

    @classmethod
    def from_bytes(cls, data: bytes) -> "Point":
        """Decode and validate x || y. All zeros is the identity."""
        if len(data) != 64:
            raise DecodeError(f"A curve point takes 64 bytes, not {len(data)}.")
        return cls(_valid(data))

    def to_bytes(self) -> bytes:
        return self._bytes

    def fixed(self) -> "Point":
        """The same point, which builds a table at its first product. That pays from the second."""
        return Point(self._bytes, is_fixed=True)

    def _tables(self) -> list[core.FixedBase]:
        if self._is_fixed and self._table is None:
            (self._table,) = core.fixed_bases(self._bytes)
        return [] if self._table is None else [self._table]

    @property
    def is_identity(self) -> bool:
        return not any(self._bytes)

    def __add__(self, other: "Point") -> "Point":
        if not isinstance(other, Point):
            return NotImplemented
        return Point(core.sum_rows([self._bytes, other._bytes]))

    def __sub__(self, other: "Point") -> "Point":
        if not isinstance(other, Point):
            return NotImplemented
        return total([(self, 1), (other, -1)])

    def __neg__(self) -> "Point":
        return self * -1

    def __mul__(self, scalar: int) -> "Point":
        return total([(self, scalar)]) if isinstance(scalar, int) else NotImplemented

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return self._bytes == other._bytes if isinstance(other, Point) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Point.from_bytes, (self._bytes,)

    def __repr__(self) -> str:
        # A point can be a shared secret, so its value stays out of logs and tracebacks.
        return "<Point identity>" if self.is_identity else "<Point>"


@final
class Points(Packed[Point]):
    """One that is made `of` fixed points uses their tables."""

    __slots__ = ("_fixed", "_own_tables")
    _SIZE = 64

    def __init__(self, valid: bytes, fixed: Sequence[Point] = ()) -> None:
        super().__init__(valid)
        self._fixed = fixed
        self._own_tables: list[core.FixedBase] = []

    @staticmethod
    def _item(data: bytes) -> Point:
        return Point(data)

    @classmethod
    def of(cls, points: Iterable[Point]) -> "Points":
        if isinstance(points, Points):
            return points
        items = tuple(points)
        fixed = items if all(point._is_fixed for point in items) else ()
        return cls(b"".join([point._bytes for point in items]), fixed)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Points":
        return cls(_valid(data))

    @classmethod
    def sum_of(cls, rows: Sequence[bytes]) -> "Points":
        """Add up packed rows that a contract has validated, column by column."""
        try:
            return cls(core.sum_rows(rows))
        except ValueError as error:
            raise DecodeError(str(error)) from None

    def _tables(self) -> list[core.FixedBase]:
        if self._fixed and not self._own_tables:
            self._own_tables = [table for point in self._fixed for table in point._tables()]
        return self._own_tables

    def __add__(self, other: "Points") -> "Points":
        if not isinstance(other, Points):
            return NotImplemented
        self.require_length(len(other))
        return Points.sum_of([self._bytes, other._bytes])


IDENTITY = Point(bytes(64))
G = Point((1).to_bytes(32) + (2).to_bytes(32)).fixed()

Term = tuple[Point, int] | tuple[Points, Scalars]


def terms(points: Iterable[Point], scalars: Iterable[int]) -> list[Term]:
    """Σ scalars[i]·points[i], as one term."""
    bases, factors = Points.of(points), Scalars.of(scalars)
    bases.require_length(len(factors))
    return [(bases, factors)]


def total(summands: Iterable[Term]) -> Point:
    """One multi-scalar sum over all the terms."""
    points, scalars, tables, table_scalars = [], [], [], []
    for base, factor in summands:
        words = word(factor) if isinstance(factor, int) else factor.to_bytes()
        if own := base._tables():
            tables += own
            table_scalars.append(words)
        else:
            points.append(base._bytes)
            scalars.append(words)
    join = b"".join
    return Point(core.multiexp(join(points), join(scalars), tables, join(table_scalars)))


def multiexp(points: Sequence[Point], scalars: Sequence[int]) -> Point:
    """The sum of scalars[i] * points[i]."""
    return total(terms(points, scalars))


def scale_each(points: Sequence[Point], scalars: Sequence[int]) -> Points:
    """The products scalars[i] * points[i]."""
    bases, words = Points.of(points), Scalars.of(scalars).to_bytes()
    bases.require_length(len(scalars))
    if tables := bases._tables():
        return Points(core.scale_tables(tables, words))
    return Points(core.scale_each(bases._bytes, words))


def keccak(data: bytes) -> bytes:
    digest: bytes = keccak_256(data).digest()
    return digest


def hash_to_curve(tag: bytes, data: bytes) -> Point:
    """Try-and-increment with even y, exactly as the contracts do it."""
    seed = keccak(keccak(tag) + data)
    xs = (int.from_bytes(keccak(seed + counter.to_bytes(32))) % FIELD_PRIME for counter in count())
    return Point(next(filter(None, (core.lift_x(x.to_bytes(32)) for x in xs))))


@lru_cache(maxsize=64)
def _g2_element(data: bytes) -> core.G2Element:
    """Checking the subgroup is costly, and the same few keys come again and again."""
    return core.decode_g2(data)


@final
class G2Point:
    """An immutable element of G2."""

    __slots__ = ("_bytes",)

    def __init__(self, valid: bytes) -> None:
        """Internal. Points come from `from_bytes` and arithmetic."""
        self._bytes = valid

    @classmethod
    def from_bytes(cls, data: bytes) -> "G2Point":
        """Decode EIP-197's layout (imaginary parts first), checking curve and subgroup."""
        if len(data) != 128:
            raise DecodeError(f"A G2 point takes 128 bytes, not {len(data)}.")
        try:
            _g2_element(data := bytes(data))
        except ValueError as error:
            raise DecodeError(str(error)) from None
        return cls(data)

    def to_bytes(self) -> bytes:
        return self._bytes

    @property
    def is_identity(self) -> bool:
        return not any(self._bytes)

    def __mul__(self, scalar: int) -> "G2Point":
        if not isinstance(scalar, int):
            return NotImplemented
        return G2Point(core.scale_g2(_g2_element(self._bytes), word(scalar)))

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return self._bytes == other._bytes if isinstance(other, G2Point) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return G2Point.from_bytes, (self._bytes,)

    def __repr__(self) -> str:
        return "<G2Point identity>" if self.is_identity else "<G2Point>"


G2 = G2Point(
    (11559732032986387107991004021392285783925812861821192530917403151452391805634).to_bytes(32)
    + (10857046999023057135944570762232829481370756359578518086990519993285655852781).to_bytes(32)
    + (4082367875863433681332203403145435568316851327593401208105741076214120093531).to_bytes(32)
    + (8495653923123431417604973247489272438418190587263600148770280649306958101930).to_bytes(32)
)


def pairing_product_is_one(pairs: Sequence[tuple[Point, G2Point]]) -> bool:
    """The check of precompile 0x08."""
    points = b"".join(p._bytes for p, _ in pairs)
    return core.pairing_product_is_one(points, [_g2_element(q._bytes) for _, q in pairs])

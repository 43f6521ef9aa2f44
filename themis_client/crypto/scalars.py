"""Numbers modulo the order of alt_bn128's groups, and vectors of them."""

import secrets
from collections.abc import Iterable
from typing import final

from themis_client.crypto.backend import core
from themis_client.crypto.packed import Packed
from themis_client.errors import DecodeError

ORDER = 21888242871839275222246405745257275088548364400416034343698204186575808495617


def random_scalar() -> int:
    """Uniform in 1 ... ORDER - 1, from the operating system's random source."""
    return secrets.randbelow(ORDER - 1) + 1


def word(scalar: int) -> bytes:
    """As the core takes it."""
    return (scalar % ORDER).to_bytes(32)


@final
class Scalars(Packed[int]):
    """A vector of scalars, packed as bytes for the core."""

    __slots__ = ()
    _SIZE = 32

    @staticmethod
    def _item(data: bytes) -> int:
        return int.from_bytes(data)

    @classmethod
    def of(cls, values: Iterable[int]) -> "Scalars":
        """Reduces them."""
        return values if isinstance(values, Scalars) else cls(b"".join(map(word, values)))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Scalars":
        """Refuses a number that is not reduced."""
        try:
            core.check_scalars(data := bytes(data))
        except ValueError as error:
            raise DecodeError(str(error)) from None
        return cls(data)

    def __add__(self, other: "Scalars") -> "Scalars":
        return self.add_multiple(other, 1) if isinstance(other, Scalars) else NotImplemented

    def __sub__(self, other: "Scalars") -> "Scalars":
        return self.add_multiple(other, -1) if isinstance(other, Scalars) else NotImplemented

    def add_multiple(self, other: "Scalars", factor: int) -> "Scalars":
        """self + factor·other."""
        self.require_length(len(other))
        return Scalars(core.add_multiple(self._bytes, other._bytes, word(factor)))

    def __mul__(self, other: "int | Scalars") -> "Scalars":
        if isinstance(other, int):
            return Scalars(core.scale_scalars(self._bytes, word(other)))
        self.require_length(len(other))
        return Scalars(core.multiply_scalars(self._bytes, other._bytes))

    __rmul__ = __mul__

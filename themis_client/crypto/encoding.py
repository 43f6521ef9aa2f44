"""Packed messages of 32-byte words, as the contracts read them. A point takes two words."""

from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from operator import methodcaller
from typing import Any

from themis_client.crypto.curve import ORDER, Point, Points, keccak
from themis_client.crypto.packed import Packed
from themis_client.crypto.scalars import Scalars
from themis_client.errors import DecodeError

ZERO_ADDRESS = "0x" + "00" * 20


def pack(*items: object) -> bytes:
    """Encode numbers, addresses, points, bytes, and sequences and dataclasses of those.

    For values of fixed size this equals Solidity's `abi.encode`.
    """
    return b"".join(map(_pack_one, items))


def _pack_one(item: object) -> bytes:
    kind: type = type(item)
    return _packer(kind)(item)


@cache
def _packer(kind: type) -> Callable[[Any], bytes]:
    if issubclass(kind, int):
        return lambda number: number.to_bytes(32)
    if issubclass(kind, Point | Packed):
        return methodcaller("to_bytes")
    if issubclass(kind, bytes):
        return bytes
    if issubclass(kind, str):
        return lambda address: int(address, 16).to_bytes(32)
    if is_dataclass(kind):
        names = [field.name for field in fields(kind)]
        return lambda item: pack(*[getattr(item, name) for name in names])
    if issubclass(kind, Iterable):
        return lambda items: pack(*items)
    raise TypeError(f"cannot pack a {kind.__name__}")


def address_of(data: bytes) -> str:
    """Twenty bytes in the mixed case of EIP-55, at a fraction of eth_utils' cost."""
    digits = data.hex()
    marks = zip(digits, keccak(digits.encode()).hex(), strict=False)
    return "0x" + "".join([digit.upper() if mark > "7" else digit for digit, mark in marks])


def coordinates(point: Point) -> tuple[int, int]:
    """A point as the contracts' `Point` struct."""
    data = point.to_bytes()
    return int.from_bytes(data[:32]), int.from_bytes(data[32:])


def point_at(xy: Iterable[int]) -> Point:
    """The inverse of `coordinates`."""
    return Point.from_bytes(pack(xy))


class Message:
    """A dataclass whose encoding is its fields in order."""

    def to_bytes(self) -> bytes:
        return pack(self)


class Reader:
    """Decodes and validates in one step. As a context manager it refuses bytes left over."""

    def __init__(self, data: bytes, what: str) -> None:
        self._data, self._what, self._position = data, what, 0

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None and self._position != len(self._data):
            raise DecodeError(f"The {self._what} is too long. Build it for this campaign.")

    def take(self, size: int) -> bytes:
        end = self._position + size
        if end > len(self._data):
            raise DecodeError(f"The {self._what} is too short. Build it for this campaign.")
        chunk, self._position = bytes(self._data[self._position : end]), end
        return chunk

    def number(self, bound: int) -> int:
        value = int.from_bytes(self.take(32))
        if value >= bound:
            raise self._out_of_range()
        return value

    def scalar(self) -> int:
        return self.number(ORDER)

    def scalars(self, count: int) -> tuple[int, ...]:
        return tuple(self.scalar_vector(count))

    def scalar_vector(self, count: int) -> Scalars:
        data = self.take(32 * count)
        try:
            return Scalars.from_bytes(data)
        except DecodeError:
            raise self._out_of_range() from None

    def _out_of_range(self) -> DecodeError:
        return DecodeError(f"The {self._what} holds a number that is out of range.")

    def address(self) -> str:
        return address_of(self.number(2**160).to_bytes(20))

    def point(self) -> Point:
        return Point.from_bytes(self.take(64))

    def points(self, count: int) -> tuple[Point, ...]:
        return tuple(self.point_vector(count))

    def point_vector(self, count: int) -> Points:
        return Points.from_bytes(self.take(64 * count))

    def key(self) -> Point:
        point = self.point()
        if point.is_identity:
            raise DecodeError(f"A key in the {self._what} is the identity point.")
        return point

"""Vectors that stay in their wire encoding, so that the core takes each in one call."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self, TypeVar, overload

from themis_client.errors import InputError

_Item = TypeVar("_Item")


class Packed(Sequence[_Item]):
    """Immutable, and equal to any sequence of the same items. `+` and `*` go item by item."""

    __slots__ = ("_bytes",)
    _SIZE: ClassVar[int]

    def __init__(self, valid: bytes) -> None:
        """Internal. Vectors come from `of`, `from_bytes` and arithmetic."""
        self._bytes = valid

    @staticmethod
    @abstractmethod
    def _item(data: bytes) -> _Item: ...

    def to_bytes(self) -> bytes:
        return self._bytes

    def __len__(self) -> int:
        return len(self._bytes) // self._SIZE

    def __iter__(self) -> Iterator[_Item]:
        data, size = self._bytes, self._SIZE
        return (self._item(data[start : start + size]) for start in range(0, len(data), size))

    @overload
    def __getitem__(self, index: int) -> _Item: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    def __getitem__(self, index: int | slice) -> _Item | Self:
        data, size = self._bytes, self._SIZE
        starts = range(0, len(data), size)[index]
        if isinstance(starts, int):
            return self._item(data[starts : starts + size])
        if starts.step == size:
            return type(self)(data[starts.start : starts.stop])
        return type(self)(b"".join(data[start : start + size] for start in starts))

    def __eq__(self, other: object) -> bool:
        return tuple(self) == tuple(other) if isinstance(other, Sequence) else NotImplemented

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __reduce__(self) -> tuple[type[Self], tuple[bytes]]:
        return type(self), (self._bytes,)

    def __repr__(self) -> str:
        # The items can be secrets, so they stay out of logs and tracebacks.
        return f"<{len(self)} {type(self).__name__}>"

    def require_length(self, length: int) -> None:
        if len(self) != length:
            raise InputError(f"A vector of {len(self)} needs as many beside it, not {length}.")

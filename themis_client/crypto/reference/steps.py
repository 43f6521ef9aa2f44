"""The two walks of baby-step giant-step."""

from collections.abc import Iterator

from themis_client.crypto.reference import codec
from themis_client.crypto.reference.affine import add_rows

_ROW = 256
_KEY_MASK = 2**60 - 1


class BabySteps:
    """The table of a baby-step giant-step search for discrete logarithms."""

    def __init__(self, base: bytes, size: int) -> None:
        self._table = {key: j for j, key in enumerate(_walk(bytes(64), base, size + 1))}

    def search(self, start: bytes, step: bytes, count: int) -> list[tuple[int, int]]:
        keys = enumerate(_walk(start, step, count))
        return [(i, self._table[key]) for i, key in keys if key in self._table]


def _walk(start: bytes, step: bytes, count: int) -> Iterator[int]:
    """The low bits of the x of start + i·step, for i < count."""
    ((first,), (leap,)) = codec.points(start), codec.points(step)
    row = [first]
    while len(row) < min(count, _ROW):
        row += add_rows(row, [leap] * len(row))
        (leap,) = add_rows([leap], [leap])
    for done in range(0, count, len(row)):
        yield from (x & _KEY_MASK for x, _ in row[: count - done])
        row = add_rows(row, [leap] * len(row))

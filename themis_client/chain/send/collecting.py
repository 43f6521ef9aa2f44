"""The transactions that carried out a piece of work, for whoever wants to show them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_trail: ContextVar[list[str] | None] = ContextVar("trail", default=None)


@contextmanager
def trail() -> Iterator[list[str]]:
    """Gathers the hashes of the block's own confirmed transactions, in order and once each."""
    hashes: list[str] = []
    token = _trail.set(hashes)
    try:
        yield hashes
    finally:
        _trail.reset(token)


def add_to_trail(tx_hash: bytes) -> None:
    """Outside a `trail`, this does nothing."""
    hashes, text = _trail.get(), "0x" + bytes(tx_hash).hex()
    if hashes is not None and text not in hashes:
        hashes.append(text)

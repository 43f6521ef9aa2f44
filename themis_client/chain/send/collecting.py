"""The transactions that carried out a piece of work, for whoever wants to show them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collect_transactions() -> Iterator[list[str]]:
    """Yields a list that gets the hash of each transaction confirmed inside the `with` block."""
    hashes: list[str] = []
    token = _collected.set(hashes)
    try:
        yield hashes
    finally:
        _collected.reset(token)


def note_transaction(tx_hash: bytes) -> None:
    """Outside a `collect_transactions`, this does nothing."""
    hashes, text = _collected.get(), "0x" + bytes(tx_hash).hex()
    if hashes is not None and text not in hashes:
        hashes.append(text)

"""A cache of a node's answers, so that many wallets in one process ask each question once.

Only code inside `cached_reads` uses it. Answers are kept for one head of the chain, in a
`HeadCache`. That is dropped when the head changes, when a transaction is sent, and when the same
reader comes again for the same purpose, since it must then be waiting for something new.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

from themis_client.chain.abi import Json

_T = TypeVar("_T")

# In seconds: how long a head may be reused without asking, and how long answers are kept.
TRUSTED_FOR, _LONGEST_LIFE = 1.0, 30.0
_BLOCK_CACHE_ITEMS = 16_384


@dataclass
class _Reader:
    """The state of one `cached_reads` block."""

    reader: Hashable
    reuse_head: bool
    caches: dict[object, "HeadCache"] = field(default_factory=dict)
    # The nodes that it has read already, so that reading on is no coming back.
    joined: set[object] = field(default_factory=set)


_reader: ContextVar[_Reader | None] = ContextVar("reader", default=None)


@contextmanager
def cached_reads(reader: Hashable, *, reuse_head: bool = False) -> Iterator[None]:
    """Answer reads from the cache. Nothing inside may wait for the chain to change.

    `reader` names who reads, and for what purpose. Each node is asked for its head once. With
    `reuse_head` it is not asked if another reader has just done so, and no request came since.
    """
    token = _reader.set(_reader.get() or _Reader(reader, reuse_head))
    try:
        yield
    finally:
        _reader.reset(token)


@contextmanager
def uncached() -> Iterator[None]:
    """Bypass the cache, for code that sends or is not ours. The head is read anew after it."""
    outer, token = _reader.get(), _reader.set(None)
    try:
        yield
    finally:
        _reader.reset(token)
        if outer:
            outer.reuse_head = False
            outer.caches.clear()


def refresh_reads() -> None:
    """The rest of this `cached_reads` block gets new answers."""
    if current := _reader.get():
        current.caches.clear()
        current.joined.clear()


class BlockCache:
    """Facts about past blocks, kept until a reorg. The least recently used is dropped first."""

    def __init__(self) -> None:
        self._items: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """None is not kept."""
        value: _T = self._items.get(key) or make()
        with self._lock:
            if value is not None:
                value = self._items.setdefault(key, value)
                self._items.move_to_end(key)
            if len(self._items) > _BLOCK_CACHE_ITEMS:
                self._items.popitem(last=False)
        return value


class HeadCache:
    """The answers that a node has given while one block was its head."""

    def __init__(
        self, head: Json, hash_at: Callable[[int], Any], before: "HeadCache | None"
    ) -> None:
        self.head, self.number, self.began = head, _number(head), time.monotonic()
        # The arguments of eth_getBlockByNumber that stand for the head.
        self.names = ("latest", False), (hex(self.number), False)
        self.readers: set[Hashable] = set()
        self.is_over = False
        self._hash_at = hash_at
        self._answers: dict[Hashable, Future[Any]] = {}
        # The block cache, and the number and hash of the block that it rests on.
        self._inherited: tuple[BlockCache, int, Any] | None = before._inherited if before else None

    def once(self, key: Hashable, ask: Callable[[], _T]) -> _T:
        """Threads that come meanwhile wait for the same answer. An error or None is not kept."""
        own: Future[_T] = Future()
        if (shared := self._answers.setdefault(key, own)) is own:
            try:
                own.set_result(ask())
            except BaseException as error:
                own.set_exception(error)
            if own.exception() or own.result() is None:
                del self._answers[key]
        answer: _T = shared.result()
        return answer

    @property
    def by_block(self) -> BlockCache:
        """For what is known of blocks up to this head. A reorganisation empties it."""
        return self.once("by block", self._inherit)

    def is_on_chain(self) -> bool:
        """Asks the node."""
        return bool(self._hash_at(self.number) == self.head["hash"])

    def _inherit(self) -> BlockCache:
        kept, number, block_hash = self._inherited or (None, 0, None)
        is_near = block_hash in (self.head["hash"], self.head.get("parentHash"))
        if kept is None or not (is_near or self._hash_at(number) == block_hash):
            kept = BlockCache()
        self._inherited = kept, self.number, self.head["hash"]
        return kept


class ReadCache:
    """One node's cached answers. `header` fetches a block by its number or tag, uncached."""

    def __init__(self, header: Callable[[str], Json | None]) -> None:
        self._header = header
        self._current: HeadCache | None = None
        # Counts what was asked outside `cached_reads`, and what it stood at when the head was read.
        self._talks, self._trusted = 0, (-1, 0.0)
        self._lock, self._asking = threading.Lock(), threading.Lock()

    def note_request(self, *, changes: bool) -> None:
        """Note an uncached request. Its caller may now know of a newer head than the cache."""
        self._talks += 1
        if changes and self._current:
            self._current.is_over = True

    def current(self) -> HeadCache | None:
        """The answers for the present head. None outside `cached_reads`."""
        current = _reader.get()
        if current is None:
            return None
        if self not in current.caches:
            # To reuse a head, wait for the reader that is asking, but not for a node that hangs.
            is_turn = current.reuse_head and self._asking.acquire(timeout=TRUSTED_FOR)
            try:
                if (cache := self._join(current)) is None:
                    return None
            finally:
                if is_turn:
                    self._asking.release()
            cache.readers.add(current.reader)
            current.joined.add(self)
            current.caches[self] = cache
        return current.caches[self]

    def _join(self, reader: _Reader) -> HeadCache | None:
        def serves(cache: HeadCache) -> bool:
            is_back = reader.reader in cache.readers and self not in reader.joined
            return not (is_back or cache.is_over or now - cache.began > _LONGEST_LIFE)

        talks, now, last = self._talks, time.monotonic(), self._current
        is_trusted = self._trusted[0] == talks and now - self._trusted[1] < TRUSTED_FOR
        if reader.reuse_head and is_trusted and last and serves(last):
            return last
        if (head := self._header("latest")) is None:
            return None
        with self._lock:
            last = self._current
            if not (last and serves(last) and last.head["hash"] == head["hash"]):
                last = self._current = HeadCache(head, self._hash_at, last)
            self._trusted = talks, now
            return last

    def _hash_at(self, number: int) -> Any:
        return (self._header(hex(number)) or {}).get("hash")


def _number(header: Json) -> int:
    number = header["number"]
    return number if isinstance(number, int) else int(number, 16)

"""Letting many readers in one process share what a node has answered.

Inside a `glance`, a read is answered once for each `Moment`: a head of the chain, and what has been
asked while it stood. A moment ends when the head changes, when anything is sent, and when a reader
comes back for the same purpose, since the last answers did not satisfy it.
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

# In seconds: how long a patient reader takes a head on trust, and how long any moment lasts.
TRUSTED_FOR, _LONGEST_MOMENT = 1.0, 30.0
_LASTING_ITEMS = 16_384


@dataclass
class _Glance:
    reader: Hashable
    patient: bool
    moments: dict[object, "Moment"] = field(default_factory=dict)
    # The nodes that it has read already, so that reading on is no coming back.
    joined: set[object] = field(default_factory=set)


_glance: ContextVar[_Glance | None] = ContextVar("glance", default=None)


@contextmanager
def glance(reader: Hashable, *, patient: bool = False) -> Iterator[None]:
    """`reader` names who reads, and what for. Nothing inside may wait for the chain to change.

    It asks each node for its head once. A `patient` reader does not even that, if another has just
    asked and this process has not talked to the node since.
    """
    token = _glance.set(_glance.get() or _Glance(reader, patient))
    try:
        yield
    finally:
        _glance.reset(token)


@contextmanager
def aside() -> Iterator[None]:
    """For code that sends, or is not ours. It shares nothing, and the head is read after it."""
    outer, token = _glance.get(), _glance.set(None)
    try:
        yield
    finally:
        _glance.reset(token)
        if outer:
            outer.patient = False
            outer.moments.clear()


def look_again() -> None:
    """The rest of this glance gets new answers."""
    if current := _glance.get():
        current.moments.clear()
        current.joined.clear()


class Lasting:
    """What is true up to a block, while that block is on the chain. The least used goes first."""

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
            if len(self._items) > _LASTING_ITEMS:
                self._items.popitem(last=False)
        return value


class Moment:
    def __init__(self, head: Json, hash_at: Callable[[int], Any], before: "Moment | None") -> None:
        self.head, self.number, self.began = head, _number(head), time.monotonic()
        # The arguments of eth_getBlockByNumber that stand for the head.
        self.names = ("latest", False), (hex(self.number), False)
        self.readers: set[Hashable] = set()
        self.is_over = False
        self._hash_at = hash_at
        self._answers: dict[Hashable, Future[Any]] = {}
        # What lasts, and the number and hash of the block that it rests on.
        self._inherited: tuple[Lasting, int, Any] | None = before._inherited if before else None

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
    def lasting(self) -> Lasting:
        """For what is known of blocks up to this head. A reorganisation empties it."""
        return self.once("lasting", self._inherit)

    def is_on_chain(self) -> bool:
        """Asks the node."""
        return bool(self._hash_at(self.number) == self.head["hash"])

    def _inherit(self) -> Lasting:
        kept, number, block_hash = self._inherited or (None, 0, None)
        is_near = block_hash in (self.head["hash"], self.head.get("parentHash"))
        if kept is None or not (is_near or self._hash_at(number) == block_hash):
            kept = Lasting()
        self._inherited = kept, self.number, self.head["hash"]
        return kept


class SharedReads:
    """One node's moments. `header` asks it for a block by its number or tag, past all sharing."""

    def __init__(self, header: Callable[[str], Json | None]) -> None:
        self._header = header
        self._current: Moment | None = None
        # Counts what was asked outside any glance, and what it stood at when the head was read.
        self._talks, self._trusted = 0, (-1, 0.0)
        self._lock, self._asking = threading.Lock(), threading.Lock()

    def note_request(self, *, changes: bool) -> None:
        """Outside a glance, this process has learnt or done something that readers may rely on."""
        self._talks += 1
        if changes and self._current:
            self._current.is_over = True

    def moment(self) -> Moment | None:
        """That of the present glance, if there is one."""
        current = _glance.get()
        if current is None:
            return None
        if self not in current.moments:
            # Patient readers wait for the one that is asking, but not for a node that hangs.
            is_turn = current.patient and self._asking.acquire(timeout=TRUSTED_FOR)
            try:
                if (moment := self._join(current)) is None:
                    return None
            finally:
                if is_turn:
                    self._asking.release()
            moment.readers.add(current.reader)
            current.joined.add(self)
            current.moments[self] = moment
        return current.moments[self]

    def _join(self, reader: _Glance) -> Moment | None:
        def serves(moment: Moment) -> bool:
            is_back = reader.reader in moment.readers and self not in reader.joined
            return not (is_back or moment.is_over or now - moment.began > _LONGEST_MOMENT)

        talks, now, last = self._talks, time.monotonic(), self._current
        is_trusted = self._trusted[0] == talks and now - self._trusted[1] < TRUSTED_FOR
        if reader.patient and is_trusted and last and serves(last):
            return last
        if (head := self._header("latest")) is None:
            return None
        with self._lock:
            last = self._current
            if not (last and serves(last) and last.head["hash"] == head["hash"]):
                last = self._current = Moment(head, self._hash_at, last)
            self._trusted = talks, now
            return last

    def _hash_at(self, number: int) -> Any:
        return (self._header(hex(number)) or {}).get("hash")


def _number(header: Json) -> int:
    number = header["number"]
    return number if isinstance(number, int) else int(number, 16)

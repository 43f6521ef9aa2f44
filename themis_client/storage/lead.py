"""Among the replicas that share a database, the one that sends.

The seat says who may start a piece of work. That is not enough, since a holder can lose it in the
middle of one. So each new holder writes down a new term, work is bound to the term that it began
in, and every write and every broadcast first checks that this term is still the one written down.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from themis_client.common import forks
from themis_client.errors import StorageError
from themis_client.storage.database import Database
from themis_client.storage.engine import forked_inside

log = logging.getLogger("themis_client.services")
_T = TypeVar("_T")


class Offer(NamedTuple):
    """A standby's word that its node works. `mark` is new each time."""

    head: int
    mark: bytes


class _Turn(threading.local):
    """The term in which this thread is sending, if it is."""

    term: bytes | None = None
    process = 0


@dataclass
class _Place:
    """One process's hold on the lead: its term, and how many turns and services need it."""

    term: bytes | None = None
    users: int = 0
    keepers: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


class Lead:
    """Says which of the replicas on one database sends for an account, on all its chains.

    `term` is None unless this one has the lead, and is new each time that it gets it. It takes the
    lead only while it `is_fit`. A forked process is another replica, which starts without it.
    """

    _place = forks.per_process(lambda _: _Place())
    _seat = forks.per_process(lambda lead: lead._db.seat(lead._names))

    def __init__(self, db: Database, account: str, chain_ids: Iterable[int]) -> None:
        self._names = [f"{account} on chain {chain_id}" for chain_id in chain_ids]
        self._db, self._turn = db, _Turn()
        self._ended: bytes | None = None
        self._account, self.is_fit, self._aside_until = account, True, 0.0
        db.guard = self._check

    @property
    def term(self) -> bytes | None:
        """Names this replica's present hold on the lead, if it has it."""
        return self._place.term

    @contextmanager
    def turn(self) -> Iterator[bool]:
        """Whether this thread may send. The lead is taken if it is free, and left afterwards.

        Once another replica has taken over, a write or a send in the block raises StorageError.
        """
        if self._turn.term and self._turn.process == forks.process():
            yield True
            return
        place, self._turn.term, self._turn.process = self._place, None, forks.process()
        try:
            with place.lock:
                place.users += 1
                self._turn.term = self._take()
            yield self._turn.term is not None
        finally:
            self._turn.term = None
            if place is self._place:
                with place.lock:
                    place.users -= 1
                    if not place.users and not place.keepers:
                        self._leave()

    @contextmanager
    def kept(self) -> Iterator[None]:
        """For a service: once a turn has taken the lead, it stays until this block ends."""
        with (place := self._place).lock:
            place.keepers += 1
        try:
            yield
        finally:
            if place is self._place:
                with place.lock:
                    place.keepers -= 1
                    if not place.keepers:  # A stuck turn must not hold up the next replica.
                        self.is_fit, self._aside_until = True, 0.0
                        self._leave()

    def run(self, work: Callable[[], _T]) -> _T | None:
        """Do the work in a turn, if this replica is the sender."""
        with self.turn() as is_sender:
            return work() if is_sender else None

    def step_aside(self, seconds: float) -> None:
        """Leave the lead now, and to the others for so long."""
        with self._place.lock:
            self._aside_until = time.monotonic() + seconds
            self._leave()

    def offer(self, chain_id: int, head: int) -> None:
        """Tell the sender that this standby's node works, and is at that block."""
        self._write([self._offer_name(chain_id)], head.to_bytes(8) + secrets.token_bytes(16))

    def last_offer(self, chain_id: int) -> Offer:
        """The newest of any standby."""
        rows = self._db.execute("SELECT term FROM leads WHERE name = ?", self._offer_name(chain_id))
        mark = bytes(rows[0][0]) if rows else b""
        return Offer(int.from_bytes(mark[:8]), mark)

    def _offer_name(self, chain_id: int) -> str:
        return f"standby of {self._account} on chain {chain_id}"

    def _write(self, names: Iterable[str], term: bytes) -> None:
        with self._db.transaction():
            for name in names:
                self._db.execute(
                    "INSERT INTO leads VALUES (?, ?) "
                    "ON CONFLICT (name) DO UPDATE SET term = excluded.term",
                    name,
                    term,
                )

    def _take(self) -> bytes | None:
        if self.term and (self.term == self._ended or not self._seat.is_held()):
            log.warning("this replica has lost its place as the sender")
            self._leave()
        is_ready = self.is_fit and time.monotonic() >= self._aside_until
        if not self.term and is_ready and self._seat.take():
            term = secrets.token_bytes(16)
            try:
                # It waits for the last holder's transaction, so all that it wrote is seen.
                self._write(self._names, term)
            except BaseException:
                self._leave()
                raise
            self._place.term = term
            if self._place.keepers:
                log.info("this replica is the sender")
        return self.term

    def _leave(self) -> None:
        self._place.term = None
        self._seat.leave()

    def _check(self) -> None:
        if term := self._turn.term:
            if self._turn.process != forks.process():
                raise forked_inside("a turn as the sender")
            ((count,),) = self._db.execute("SELECT count(*) FROM leads WHERE term = ?", term)
            if count < len(self._names):
                self._ended = term
                raise StorageError("Another replica has taken over the sending, and carries on.")

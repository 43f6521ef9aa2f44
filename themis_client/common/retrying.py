"""The one retry policy: which failures pass, how long to pause, and when to give up."""

import itertools
import math
import random
import re
import time
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime

# In seconds.
_LONGEST_PAUSE, _LONGEST_ASKED_PAUSE = 5.0, 30.0
# An impatient caller's pauses for one peer in all, and its waits for a peer that keeps hanging.
_IMPATIENT_PAUSES, _IMPATIENT_WAITS = 3.0, (8.0, 2.0, 2.0)
# 421, 460 and 499 are how gateways tell of a connection that they mixed up or lost.
_PASSING, _LASTING = {408, 421, 425, 429, 460, 499}, {501, 505}


def may_pass(status: int) -> bool:
    """Whether an HTTP status can stand for a passing outage. CDNs add their own above 500."""
    return status in _PASSING or (status >= 500 and status not in _LASTING)


def asked_pause(retry_after: str) -> float:
    """The seconds that a Retry-After header asks for, as a number or a date, within reason."""
    seconds = 0.0
    with suppress(OverflowError, ValueError):
        if re.fullmatch(r"[0-9]+", retry_after):
            seconds = float(retry_after)
        else:
            seconds = parsedate_to_datetime(retry_after).timestamp() - time.time()
    return min(max(seconds, 0), _LONGEST_ASKED_PAUSE)


def pause_after(failures: int, first: float) -> float:
    """It doubles with each failure. Chance keeps callers that failed together apart."""
    return min(first * 2.0 ** min(failures - 1, 30), _LONGEST_PAUSE) * random.uniform(0.5, 1)


@dataclass
class _Patience:
    """What a caller has left for one peer. By default there is no limit."""

    pauses: float = math.inf
    waits: list[float] = field(default_factory=lambda: [math.inf])


_impatient: ContextVar[defaultdict[Hashable, _Patience] | None] = ContextVar("peers", default=None)


@contextmanager
def impatient(
    *, pauses: float = _IMPATIENT_PAUSES, but_for: Iterable[Hashable] = ()
) -> Iterator[None]:
    """For work that comes round again soon. A peer that is down costs it 15 seconds at most.

    It pauses for so many seconds in all between tries of each peer, except those in `but_for`.
    """
    if (peers := _impatient.get()) is None:
        peers = defaultdict(lambda: _Patience(pauses, list(_IMPATIENT_WAITS)))
        peers.update({peer: _Patience() for peer in but_for})
    token = _impatient.set(peers)
    try:
        yield
    finally:
        _impatient.reset(token)


class Tries:
    """Yields the number of each try, with pauses between. Leave the loop when one succeeds.

    It ends after `attempts` tries, or when the next would begin after `seconds`. An impatient
    caller gets no try at all of a `peer` that has hung too often.
    """

    def __init__(
        self, peer: Hashable, first: float, attempts: float = math.inf, seconds: float = math.inf
    ) -> None:
        self._first, self._attempts = first, attempts
        self._deadline = time.monotonic() + seconds
        peers = _impatient.get()
        self._patience = _Patience() if peers is None else peers[peer]
        # The peer's own wish for the next pause.
        self.asked = 0.0

    def timeout(self, usual: float) -> float:
        """How long this try may wait for its reply."""
        return max(min(usual, self._deadline - time.monotonic(), *self._patience.waits[:1]), 0.1)

    def __iter__(self) -> Iterator[int]:
        patience = self._patience
        for number in itertools.takewhile(lambda _: patience.waits, itertools.count(1)):
            started, self.asked = time.monotonic(), 0.0
            yield number
            now, pause = time.monotonic(), self.asked + pause_after(number, self._first)
            if patience.waits and now - started >= patience.waits[0]:
                del patience.waits[0]
            patience.pauses -= now - started
            if number >= self._attempts or pause > min(patience.pauses, self._deadline - now):
                return
            patience.pauses -= pause
            time.sleep(pause)

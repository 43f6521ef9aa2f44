"""The ids of JSON-RPC requests, by which a reply to another request is told apart."""

import os
import secrets
import threading
from typing import Any

STRAY = "a reply with another request's id"


class RequestIds(threading.local):
    """The source of JSON-RPC request ids.

    Each thread of each process counts up from a random start, and knows the last `drawn`.

    They must rise, because web3 puts the replies to a batch in the order of their ids.
    """

    drawn: tuple[int, ...] = ()
    _process = _count = 0

    def __next__(self) -> int:
        if self._process != os.getpid() or self._count >= 2**31 - 2**20:  # Some nodes use int32.
            self._process, self._count = os.getpid(), secrets.randbits(30)
        self._count += 1
        self.drawn = (*self.drawn[-7:], self._count)  # A provider may make requests of its own.
        return self._count


def is_stray(reply: Any, ids: list[Any]) -> bool:
    """Whether a reply, or a batch of them, has other ids than these."""
    replies = [r for r in (reply if isinstance(reply, list) else [reply]) if isinstance(r, dict)]
    # A node leaves the id out of an error about a request that it has not read.
    given = [str(r.get("id")) for r in replies if r.get("id") is not None or not r.get("error")]
    wanted = set(map(str, ids))
    if len(given) == len(replies):
        return sorted(given) != sorted(wanted)
    return not wanted.issuperset(given)

"""Taking turns among the queues of one chain, so that none waits for another's witnesses."""

import time
from collections.abc import Callable, Generator, Hashable, Sequence
from itertools import count
from typing import Generic, TypeVar

from themis_client.chain.transport.rpc import Rpc
from themis_client.common.retrying import impatient, pause_after
from themis_client.errors import ChainError

_Q = TypeVar("_Q", bound=Hashable)

# A queue's share of a round. Each step is short, and yields how many messages left the queue.
Turn = Generator[int, None, None]
# In seconds: while a turn lasts, the other queues get a new one this often.
_AGAIN_AFTER = 1.0
_NAP = 0.005


def until_readable(rpc: Rpc, read: Callable[[], object]) -> Turn:
    """Retries a read between the other queues' steps, so that they do not wait for its pauses."""
    for failures in count(1):
        try:
            with impatient(pauses=0):
                read()
            return
        except ChainError:
            if failures >= rpc.attempts:
                raise
        again_at = time.monotonic() + pause_after(failures, rpc.backoff)
        while time.monotonic() < again_at:
            time.sleep(_NAP)
            yield 0


class Turns(Generic[_Q]):
    """A round ends with the turns that it began with. Later ones carry on in the next round."""

    def __init__(self) -> None:
        self._open: dict[_Q, Turn] = {}

    def __bool__(self) -> bool:
        """Whether any is left for the next round."""
        return bool(self._open)

    def abandon(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def round(
        self,
        queues: Callable[[], Sequence[_Q]],
        start: Callable[[_Q], Turn],
        recover: Callable[[], int],
    ) -> int:
        """A turn that fails is followed by `recover`, and its error is raised at the end."""
        failures: dict[_Q, Exception] = {}

        def start_idle() -> float:
            for queue in queues():
                if queue not in self._open and queue not in failures:
                    self._open[queue] = start(queue)
            return time.monotonic()

        handled, started = 0, start_idle()
        first = set(self._open)
        try:
            while first:
                if time.monotonic() - started >= _AGAIN_AFTER:
                    started = start_idle()
                for queue, turn in list(self._open.items()):
                    try:
                        step = next(turn, None)
                    except Exception as error:
                        failures[queue], step = error, None
                        handled += recover()
                    handled += step or 0
                    if step is None:
                        del self._open[queue]
                        first.discard(queue)
        except BaseException:
            self.abandon()
            raise
        for failure in failures.values():
            raise failure
        return handled

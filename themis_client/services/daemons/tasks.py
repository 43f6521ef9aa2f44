"""Background work that outlives its own failures, and logs them without addresses or secrets."""

import threading
from collections import deque
from collections.abc import Callable

from themis_client.common.attempts import Attempts, describe, log

__all__ = ["LONGEST_RETRY_PAUSE", "Tasks", "describe", "log"]

LONGEST_RETRY_PAUSE = 15.0
_JOIN_SECONDS = 10.0


class Tasks(Attempts):
    """Runs each piece of a service's background work again and again, in a thread of its own."""

    def __init__(self) -> None:
        super().__init__()
        self.stopping = threading.Event()
        # Each thread, with what wakes it.
        self._running: dict[threading.Thread, threading.Event] = {}

    def repeat(
        self,
        name: str,
        work: Callable[[], object],
        interval: float,
        *,
        waker: threading.Event | None = None,
        until_true: bool = False,
        back_off: bool = True,
    ) -> None:
        """Run it in a thread of its own until `stop`, or with `until_true` until it returns True.

        Setting `waker` cuts a pause short. Work without one may `back_off` after each failure.
        """
        back_off, waker = back_off and waker is None, waker or threading.Event()

        def loop() -> None:
            retry, results = interval, deque[object]([None], maxlen=1)
            while not self.stopping.is_set():
                waker.clear()
                succeeded = self.attempt(name, lambda: results.append(work()))
                if until_true and results[0]:
                    del self._running[threading.current_thread()]
                    return
                if succeeded or not back_off:
                    retry = interval
                    if not self.stopping.is_set():
                        waker.wait(interval)
                else:
                    self.stopping.wait(retry)
                    retry = min(2 * retry, max(LONGEST_RETRY_PAUSE, interval))

        thread = threading.Thread(target=loop, name=name, daemon=True)
        self._running[thread] = waker
        thread.start()

    def stop(self) -> None:
        """Work that is stuck on a node is abandoned, which is as safe as a crash."""
        self.stopping.set()
        for waker in self._running.copy().values():
            waker.set()
        joiner = threading.Thread(target=self._join, daemon=True)
        joiner.start()
        joiner.join(_JOIN_SECONDS)

    def _report(self, name: str, problem: str) -> None:
        if not self.stopping.is_set():
            log.warning("%s failed and will be tried again: %s", name, problem)

    def _join(self) -> None:
        for thread in filter(threading.Thread.is_alive, self._running.copy()):
            thread.join()

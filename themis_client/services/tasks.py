"""Background work that outlives its own failures, and logs them without addresses or secrets."""

import logging
import re
import threading
import traceback
from collections import deque
from collections.abc import Callable
from pathlib import Path

from themis_client.errors import ThemisError

log = logging.getLogger("themis_client.services")

LONGEST_RETRY_PAUSE = 15.0
_JOIN_SECONDS = 10.0


def describe(error: BaseException) -> str:
    """Our own messages hold no secret. Another's may, so only its type and place are told."""
    if isinstance(error, ThemisError):
        return re.sub(r"(The (?:node|service)) at \S+", r"\1", str(error))
    frames = traceback.extract_tb(error.__traceback__)[-3:]
    places = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames]
    return f"{type(error).__name__} at {', '.join(places)}"


class Tasks:
    """`failures` counts the attempts that failed."""

    def __init__(self) -> None:
        self.stopping = threading.Event()
        self.failures = 0
        self._problems: dict[str, str] = {}
        # Each thread, with what wakes it.
        self._running: dict[threading.Thread, threading.Event] = {}

    @property
    def failing(self) -> list[str]:
        """The tasks whose last attempt failed."""
        return sorted(self._problems.copy())

    def attempt(self, name: str, work: Callable[[], object]) -> bool:
        """Whether it succeeded. A failure that repeats is logged once."""
        try:
            work()
        except Exception as error:
            self.failures += 1
            problem = describe(error)
            if self._problems.get(name) != problem and not self.stopping.is_set():
                log.warning("%s failed and will be tried again: %s", name, problem)
            self._problems[name] = problem
            return False
        if self._problems.pop(name, None):
            log.info("%s works again", name)
        return True

    def repeat(
        self,
        name: str,
        work: Callable[[], object],
        interval: float,
        *,
        waker: threading.Event | None = None,
        until_true: bool = False,
    ) -> None:
        """Run it in a thread of its own until `stop`, or with `until_true` until it returns True.

        Setting `waker` cuts a pause short. Work without one pauses longer after each failure.
        """
        back_off, waker = waker is None, waker or threading.Event()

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

    def _join(self) -> None:
        for thread in filter(threading.Thread.is_alive, self._running.copy()):
            thread.join()

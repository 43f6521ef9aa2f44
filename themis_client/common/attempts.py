"""Work on many things, of which a failing one is skipped, named and tried again."""

import logging
import re
import traceback
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from themis_client.errors import ThemisError

log = logging.getLogger("themis_client.services")
_T = TypeVar("_T")


def describe(error: BaseException) -> str:
    """Our own messages hold no secret. Another's may, so only its type and place are told."""
    if isinstance(error, ThemisError):
        return re.sub(r"(The (?:node|service)) at \S+", r"\1", str(error))
    frames = traceback.extract_tb(error.__traceback__)[-3:]
    places = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames]
    return f"{type(error).__name__} at {', '.join(places)}"


class Attempts:
    """Tries pieces of work by name, and remembers which failed and why.

    `failures` counts the attempts that failed.
    """

    def __init__(self) -> None:
        self.failures = 0
        self._problems: dict[str, str] = {}

    @property
    def failing(self) -> list[str]:
        """The names whose last attempt failed."""
        return sorted(self._problems.copy())

    @property
    def warnings(self) -> list[str]:
        """The same, each with its cause."""
        return [f"{name} is skipped: {why}" for name, why in sorted(self._problems.copy().items())]

    def attempt(self, name: str, work: Callable[[], object]) -> bool:
        """Whether it succeeded. A failure that repeats is logged once."""
        try:
            work()
        except Exception as error:
            self.fail(name, describe(error))
            return False
        if self._problems.pop(name, None):
            log.info("%s works again", name)
        return True

    def result(self, name: str, work: Callable[[], _T]) -> _T | None:
        """As `attempt`, for work that gives something. None if it failed."""
        results: list[_T] = []
        return results[0] if self.attempt(name, lambda: results.append(work())) else None

    def fail(self, name: str, problem: str) -> None:
        self.failures += 1
        if self._problems.get(name) != problem:
            self._report(name, problem)
        self._problems[name] = problem

    def keep_only(self, names: Collection[str]) -> None:
        """The others will not be tried again."""
        self._problems = {n: p for n, p in self._problems.copy().items() if n in names}

    def _report(self, name: str, problem: str) -> None:
        log.warning("%s is skipped: %s", name, problem)

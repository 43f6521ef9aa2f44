"""The wall clock of a saved state, which is as long past as its chain's."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

# Long past, so that whatever leans on the wall clock fails at once and not years from now.
GENESIS = 1_600_000_000


@contextmanager
def wall_clock(seconds_after_genesis: int = 0) -> Iterator[None]:
    """In this process, `time.time` runs on from that moment for the length of the block."""
    real = time.time
    offset = GENESIS + seconds_after_genesis - real()
    with mock.patch("time.time", lambda: real() + offset):
        yield

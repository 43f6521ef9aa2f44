"""The views and clicks that no claim has taken yet.

The record `counts` is a list of `batches`: a time, and the counts by event and ad that were
recorded no earlier. The times tell which events another copy of the file can have claimed.
"""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from themis_client.roles.wallet.state.store import Json, Store

Counted = tuple[str, str, int]  # ad, event, count
Batches = dict[int, Counter[tuple[str, str]]]
_MAX_BATCHES = 16


def now_in_milliseconds() -> int:
    return time.time_ns() // 1_000_000


class Counts:
    """The unclaimed counts, in batches by the time at which they were recorded."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.opened_at = now_in_milliseconds()

    def add(self, changes: Iterable[Counted], since: int) -> None:
        with self._edit() as batches:
            batch = batches.setdefault(since, Counter())
            for ad, event, count in changes:
                batch[ad, event] += count

    def after(self, moment: int) -> Counter[tuple[str, str]]:
        """Those that are certain to have been recorded later."""
        batches = _read(self._store.read("counts"))
        return sum((batch for since, batch in batches.items() if since > moment), Counter())

    def remove(self, taken: Iterable[Counted], times: range) -> None:
        """As far as the batches of those times hold them, oldest first."""
        with self._edit() as batches:
            for ad, event, count in taken:
                for batch in (batch for since, batch in batches.items() if since in times):
                    part = min(count, batch[ad, event])
                    batch[ad, event], count = batch[ad, event] - part, count - part

    @contextmanager
    def _edit(self) -> Iterator[Batches]:
        with self._store.edit("counts") as record:
            batches = _read(record)
            yield batches
            kept = [(since, +batches[since]) for since in sorted(batches) if +batches[since]]
            while len(kept) > _MAX_BATCHES:
                kept[:2] = [(kept[0][0], kept[0][1] + kept[1][1])]
            record.clear()
            record["batches"] = [(since, _nested(batch)) for since, batch in kept]


def _read(record: Json) -> Batches:
    return {
        since: Counter({(ad, event): n for event, ads in counts.items() for ad, n in ads.items()})
        for since, counts in record.get("batches", ())
    }


def _nested(batch: Counter[tuple[str, str]]) -> Json:
    counts: Json = {}
    for (ad, event), count in batch.items():
        counts.setdefault(event, {})[ad] = count
    return counts

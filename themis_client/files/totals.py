"""Finds the totals of an ad list that have every cell filled, and so read as ads."""

from collections import Counter, defaultdict

from themis_client.errors import InputError
from themis_client.files.cells import Row, shown
from themis_client.files.damage import is_plain_total
from themis_client.files.source import quote
from themis_client.files.table import Table
from themis_client.planning.catalog import Slot


class Totals:
    """A label gives a note, since an ad may be called Total. A plain one with a sum is refused."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._earlier_sums: set[int] = set()
        self._labels: set[str] = set()
        # These three are by event, and under "" for all rows.
        self._sums: Counter[str] = Counter()
        self._counts: Counter[str] = Counter()
        # The first and the last row so far: its number, its ad and its impressions.
        self._ends: defaultdict[str, list[tuple[int, str, int]]] = defaultdict(list)

    def check(self, row: Row, slot: Slot, impressions: int) -> None:
        """Call it for each row, in order."""
        names = slot.ad, slot.advertiser, next(filter(None, map(shown, row[1])), "")
        labels = [name for name in names if self._table.doubt_summary(row[0], name)]
        label = max(labels, key=is_plain_total, default="")
        above = self._sums[""]
        # An ad's label may mark a subtotal. An advertiser that is called Total has rows of its own.
        is_sum = above - impressions in (self._earlier_sums if label == slot.ad else {0})
        # To equal the one row above is no evidence.
        if label and impressions and is_sum and impressions != self._ends[""][-1][2]:
            if label not in self._labels and is_plain_total(label):
                raise InputError(
                    f"{quote(label)} has the sum of impressions above it, so it looks like a "
                    "total; delete the row or, if it is an ad, move it to the top"
                )
            self._note(row[0], slot.ad, "the rows above it")
        self._labels.add(label)
        self._earlier_sums.add(above)
        for group in ("", slot.event):
            self._sums[group] += impressions
            self._counts[group] += 1
            self._ends[group][1:] = [(row[0], slot.ad, impressions)]

    def finish(self) -> None:
        """A total with an unknown label still shows by its place and its size."""
        for group, ends in self._ends.items():
            for number, ad, impressions in ends if self._counts[group] > 2 else ():
                if impressions and 2 * impressions == self._sums[group]:
                    self._note(number, ad, f"all other {group} rows" if group else "all others")

    def _note(self, number: int, ad: str, others: str) -> None:
        self._table.source.note_once(
            "sum",
            f"row {number}, {quote(ad)}, is read as an ad, but has as many impressions as "
            f"{others} together; if it is a total, delete the row",
        )

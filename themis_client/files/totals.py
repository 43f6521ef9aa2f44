"""Finds the totals of an ad list that have every cell filled, and so read as ads."""

from themis_client.errors import InputError
from themis_client.files.cells import Row, shown
from themis_client.files.source import quote
from themis_client.files.table import Table
from themis_client.planning.catalog import Slot


class Totals:
    """A label alone gives a note, since an ad may be called Total. With a sum, it is refused."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._sum = 0
        self._earlier_sums: set[int] = set()
        self._labels: set[str] = set()
        self._count = 0
        # The first and the last row so far: its number, its ad and its impressions.
        self._ends: list[tuple[int, str, int]] = []

    def check(self, row: Row, slot: Slot, impressions: int) -> None:
        """Call it for each row, in order."""
        names = slot.ad, slot.advertiser, next(filter(None, map(shown, row[1])), "")
        label = next((name for name in names if self._table.doubt_summary(row[0], name)), "")
        if label == slot.ad:  # It may be a subtotal of the last few rows.
            is_sum = self._sum - impressions in self._earlier_sums
        else:  # An advertiser or a campaign that is called Total has rows of its own.
            is_sum = impressions == self._sum and len(self._earlier_sums) > 1
        if label and label not in self._labels and impressions and is_sum:
            raise InputError(
                f"{quote(label)} has the sum of impressions above it, so it looks like a total; "
                "delete the row or, if it is an ad, move it to the top"
            )
        self._labels.add(label)
        self._earlier_sums.add(self._sum)
        self._sum += impressions
        self._count += 1
        self._ends[1:] = [(row[0], slot.ad, impressions)]

    def finish(self) -> None:
        """A total with an unknown label still shows by its place and its size."""
        for number, ad, impressions in self._ends if self._count > 2 else ():
            if impressions and 2 * impressions == self._sum:
                self._table.source.note_once(
                    "doubtful summary",
                    f"row {number}, {quote(ad)}, is read as an ad, but has as many impressions as "
                    "all others together; if it is a total, delete the row",
                )

"""An interaction log, streamed: memory holds one number for each distinct (user, slot) pair."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

from themis_client.errors import InputError
from themis_client.files.cells import Cell, is_blank, parse_event
from themis_client.files.charsets import Decoder
from themis_client.files.damage import note_lookalikes
from themis_client.files.numbers import Numbers
from themis_client.files.source import Notify, log_note, open_source, quote
from themis_client.files.table import Table, is_workbook, open_table
from themis_client.planning.catalog import Event
from themis_client.planning.plan import Order

MAX_LOG_BYTES = 2**30
MAX_PAIRS = 5_000_000
MAX_USER_LENGTH = 256
_CACHED_CELLS = 4096

SlotKey = tuple[str, Event]
Interactions = dict[str, dict[SlotKey, int]]


def read_interactions(
    path: str | os.PathLike[str],
    orders: Iterable[Order],
    *,
    encoding: str | None = None,
    decimal_mark: str | None = None,
    notify: Notify = log_note,
) -> Interactions:
    """Add up a CSV or .xlsx log by user and slot. Users come in order of first appearance."""
    with open_source(path, MAX_LOG_BYTES, notify) as source:
        decoder = None if is_workbook(source) else Decoder(source, encoding)
        table = open_table(source, decoder, ("user", "ad", "event"), ("count",))
        if "count" not in table.columns and (unread := table.unread_columns()):
            source.note(
                f"no column count, so each row counts once; not read: {', '.join(unread[:8])}"
            )
        users = _add_up(table, orders, Numbers(table, {"count": True}, decimal_mark), notify)
        note_lookalikes(source, "user", users)
        return users


def _add_up(
    table: Table, orders: Iterable[Order], numbers: Numbers, notify: Notify
) -> Interactions:
    # Every user's counts share these key objects.
    slots = {key: key for key in ((order.slot.ad, order.slot.event) for order in orders)}
    ads = {ad for ad, _ in slots}

    @lru_cache(_CACHED_CELLS)
    def read_ad(cell: Cell) -> str:
        if (ad := table.read(cell)) in ads:
            return ad
        close = get_close_matches(ad[:100], sorted(ads)[:5000], n=1)
        hint = f"did you mean {quote(close[0])}?" if close else "add it there, or delete the row"
        raise InputError(f"unknown ad {quote(ad)}: it is not in the ad list; {hint}")

    @lru_cache(_CACHED_CELLS)
    def read_event(cell: Cell) -> Event:
        return parse_event(table.read(cell))

    @lru_cache(_CACHED_CELLS)
    def read_count(cell: Cell) -> int:
        if is_blank(cell):
            notify(f"{table.name}: a row with an empty count counts once")
            return 1
        return numbers.whole(cell)

    users: Interactions = {}
    pairs = 0
    user_at, ad_at, event_at = (table.columns[name] for name in ("user", "ad", "event"))
    count_at = table.columns.get("count")
    for number, cells in table.rows():
        try:
            column = "ad"
            ad = read_ad(cells[ad_at])
            column = "event"
            event = read_event(cells[event_at])
            if (slot := slots.get((ad, event))) is None:
                raise InputError(
                    f"the ad list has no {event} slot for {quote(ad)}; add one (its reward may "
                    "be 0), or delete the row"
                )
            column = "count"
            count = 1 if count_at is None else read_count(cells[count_at])
            column = "user"
            cell = cells[user_at]
            if not isinstance(cell, str) or (counts := users.get(cell)) is None:
                if len(user := table.read(cell)) > MAX_USER_LENGTH:
                    raise InputError(f"longer than the limit of {MAX_USER_LENGTH} characters")
                table.doubt_summary(number, user)
                counts = users.setdefault(user, {})
            if slot not in counts and (pairs := pairs + 1) > MAX_PAIRS:
                raise InputError(f"more than the limit of {MAX_PAIRS:,} (user, slot) pairs")
        except InputError as error:
            if table.skip_summary((number, cells)):
                continue
            raise table.error(number, column, error) from None
        counts[slot] = counts.get(slot, 0) + count
    return users

"""An ad list: what each advertiser pays for, and how much of it is ordered."""

import os
import re
from typing import Any

from themis_client.errors import InputError
from themis_client.files.brave import read_brave
from themis_client.files.cells import Row, fold, is_blank, parse_event, shown
from themis_client.files.charsets import Decoder
from themis_client.files.damage import note_lookalikes
from themis_client.files.delivery import COLUMNS, add_delivery
from themis_client.files.numbers import Numbers
from themis_client.files.orders import OrderList
from themis_client.files.source import CHUNK, Notify, log_note, open_source, quote
from themis_client.files.table import Table, is_workbook, open_table
from themis_client.files.totals import Totals
from themis_client.planning.catalog import MAX_LENGTHS, Slot, delivery_fields
from themis_client.planning.limits import MAX_BUDGET
from themis_client.planning.plan import Order

MAX_ADS_BYTES = 64 * 2**20
_STATUS_HEADINGS = ("status", "state", "delivery")
_NOT_RUNNING = re.compile(
    r"(?<![a-z])(?:paused|removed|deleted|disabled|archived|inactive|disapproved|rejected|stopped"
    r"|suspended|ended|expired|completed|off|not.(?:eligible|delivering|serving))(?![a-z])",
    re.IGNORECASE,
)


def read_ads(
    path: str | os.PathLike[str],
    *,
    default_reward: int | None = None,
    default_impressions: int | None = None,
    encoding: str | None = None,
    decimal_mark: str | None = None,
    decimals: int = 18,
    notify: Notify = log_note,
) -> list[Order]:
    """Read a CSV file, an .xlsx workbook or a Brave Ads catalog, in file order.

    `default_reward` is in base units. `notify` hears of each assumption that was made.
    """
    with open_source(path, MAX_ADS_BYTES, notify) as source:
        decoder = None if is_workbook(source) else Decoder(source, encoding)
        if decoder is not None and _is_json(decoder):
            orders = read_brave(source, decoder, default_reward, default_impressions, decimals)
        else:
            optional = ("reward", "impressions", "title", "text", "link", *COLUMNS)
            table = open_table(source, decoder, ("ad", "advertiser", "event"), optional)
            defaults = {"reward": default_reward, "impressions": default_impressions}
            for column, default in defaults.items():
                if column not in table.columns and default is None:
                    raise source.error(
                        f"the header has no column {column}; add it, or pass --default-{column}"
                    )
                if column not in table.columns and (unread := table.unread_columns()):
                    source.note(f"no column {column}; not read: {', '.join(unread[:8])}")
            numbers = Numbers(table, {"reward": False, "impressions": True}, decimal_mark)
            found, totals = OrderList(), Totals(table)
            for row in table.rows():
                try:
                    _add_row(found, totals, table, row, numbers, defaults, decimals)
                except InputError:
                    if not table.skip_summary(row):
                        raise
            totals.finish()
            _note_stopped_ads(table)
            orders = found.orders
            note_lookalikes(source, "advertiser", dict.fromkeys(o.slot.advertiser for o in orders))
            note_lookalikes(source, "ad", dict.fromkeys(o.slot.ad for o in orders))
            if used := [c for c in COLUMNS if any(c in delivery_fields(o.slot) for o in orders)]:
                source.note(
                    f"published, and used by wallets to show ads: {', '.join(used)}; "
                    "rename a column that means something else"
                )
        if not orders:
            raise source.error("there are no ads in it; a campaign needs at least one")
        return orders


def _is_json(decoder: Decoder) -> bool:
    try:
        with decoder.open() as file:
            return bool(re.match(r'[\s\ufeff]*(\{\s*["}\'/]|\[\s*[\[{\]])', file.read(CHUNK)))
    except UnicodeError:
        return False  # the table reader reports it


def _note_stopped_ads(table: Table) -> None:
    """A platform's report also lists the ads that no longer run there."""
    for at, heading in enumerate(table.header):
        rows = table.rows() if fold(shown(heading)).endswith(_STATUS_HEADINGS) else ()
        if stopped := [number for number, cells in rows if _NOT_RUNNING.search(shown(cells[at]))]:
            table.source.note(
                f"the column {quote(shown(heading))} is not read, so ads that it shows as "
                f"stopped are ordered too: {len(stopped):,}, from row {stopped[0]}; delete those "
                "that you do not want"
            )


def _add_row(
    found: OrderList,
    totals: Totals,
    table: Table,
    row: Row,
    numbers: Numbers,
    defaults: dict[str, int | None],
    decimals: int,
) -> None:
    texts: dict[str, Any] = {}
    values = {}
    try:
        for column, limit in MAX_LENGTHS.items():
            required = column in ("ad", "advertiser")
            texts[column] = table.read(table.cell(row, column), required=required)
            if len(texts[column]) > limit:
                raise InputError(f"longer than the limit of {limit:,} characters; shorten it")
        column = "event"
        event = parse_event(table.read(table.cell(row, column)))
        for column, default in defaults.items():
            if not is_blank(cell := table.cell(row, column)):
                is_reward = column == "reward"
                values[column] = (
                    numbers.amount(cell, decimals) if is_reward else numbers.whole(cell)
                )
            elif default is not None:
                values[column] = default
                if column in table.columns:
                    table.source.note_once(
                        f"default {column}",
                        f"row {row[0]} has no {column}; it and its like get --default-{column}",
                    )
            else:
                raise InputError(f"the cell is empty; fill it in, or pass --default-{column}")
            if values[column] > MAX_BUDGET:
                raise InputError("too large; it must be below 2^120 base units")
        column = "ad"
        slot = Slot(event=event, **texts)
        totals.check(row, slot, values["impressions"])
        found.add(slot, values["reward"], values["impressions"], f"row {row[0]}")
    except InputError as error:
        raise table.error(row[0], column, error) from None
    add_delivery(found, slot.ad, table, row, numbers)

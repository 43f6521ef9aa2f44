"""The optional columns of an ad list that say how an ad is shown."""

import re

from themis_client.errors import InputError
from themis_client.files.cells import Cell, Row, as_text, is_blank, trim
from themis_client.files.numbers import Numbers
from themis_client.files.orders import OrderList
from themis_client.files.table import Table
from themis_client.planning import delivery

COLUMNS = tuple(delivery.UNSET)


def add_delivery(found: OrderList, ad: str, table: Table, row: Row, numbers: Numbers) -> None:
    """Give an ad the values that one of its rows has."""
    for column in COLUMNS:
        if not is_blank(cell := table.cell(row, column)):
            try:
                if (value := _value(table, column, cell, numbers)) is not None:
                    found.describe(ad, column, value, f"row {row[0]}")
            except InputError as error:
                cause = f"{error}. If the column means something else, rename it"
                raise table.error(row[0], column, cause) from None


def _value(table: Table, column: str, cell: Cell, numbers: Numbers) -> object:
    """None for a cell in which a platform says that it has no value."""
    if isinstance(cell, str) and not table.read(cell, required=False):
        return None
    if column == "segments":
        names = map(trim, re.split(r"[,;|\t\r\n，；、]", table.read(cell, required=False)))
        return delivery.checked_segments(list(dict.fromkeys(filter(None, names))))
    if column == "image":
        return delivery.checked_image(table.read(cell, required=False))
    if column == "daily_cap":
        return delivery.checked_daily_cap(numbers.whole(cell))
    heading = as_text(table.header[table.columns[column]])
    return delivery.checked_share(numbers.share(cell, headed_percent="%" in heading))

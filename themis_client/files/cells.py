"""What a cell of a table holds, and how it is read as text."""

import re
import unicodedata
from dataclasses import dataclass

from themis_client.errors import InputError
from themis_client.files.source import quote
from themis_client.planning.catalog import Event

# White space, and the invisible marks that copying and pasting leaves around a value.
_PADDING = (
    "".join(c for c in map(chr, range(0x3001)) if c.isspace()) + "\ufeff\u200b\u200e\u200f\x1a"
)
_EVENTS: dict[str, Event] = {
    **dict.fromkeys(("view", "views", "viewed", "impression", "impressions"), "view"),
    **dict.fromkeys(("click", "clicks", "clicked"), "click"),
}


@dataclass(frozen=True)
class SheetNumber:
    """A workbook's number as a plain decimal, and the digits that its format pads it to."""

    value: str
    width: int = 0


@dataclass(frozen=True)
class Unusable:
    """A workbook's cell that has no dependable value. It matters only in a column that is read."""

    cause: str


@dataclass(frozen=True)
class Percentage(Unusable):
    """A workbook's number that is shown as a percentage. Only a share may be one."""

    fraction: str


Cell = str | SheetNumber | Unusable
Row = tuple[int, list[Cell]]


def trim(text: str) -> str:
    return text.strip(_PADDING)


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip(_PADDING)


def normalize(text: str) -> str:
    """One spelling for text that looks the same: trimmed, plain spaces, accents composed."""
    if "\0" in text:
        raise InputError(f"{quote(text)} holds a NUL character; the file may be damaged")
    return unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", trim(text)))


def fold(text: str) -> str:
    """A header or an event name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def as_text(cell: Cell) -> str:
    if isinstance(cell, Unusable):
        raise InputError(cell.cause)
    if isinstance(cell, str):
        return cell
    if len(cell.value.lstrip("-").partition(".")[0]) > 15:
        raise InputError(
            "a number this long has lost its last digits in the spreadsheet; "
            "format the column as text and enter it again"
        )
    return cell.value.zfill(cell.width)


def shown(cell: Cell) -> str:
    """A cell's text, trimmed. Empty if it holds anything else."""
    return trim(cell) if isinstance(cell, str) else ""


def is_event(cell: Cell) -> bool:
    return fold(shown(cell)) in _EVENTS


def parse_event(text: str) -> Event:
    event = _EVENTS.get(fold(text))
    if event is None:
        raise InputError(f"{quote(text)} is not an event; write view or click")
    return event

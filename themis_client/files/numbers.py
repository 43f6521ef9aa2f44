"""Numbers as people write them. `1,250` is read only when the file shows what it means."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from functools import cached_property

from themis_client.common.amounts import format_amount, parse_amount
from themis_client.errors import InputError
from themis_client.files.cells import Cell, Percentage, Row, SheetNumber, Unusable, trim
from themis_client.files.source import quote
from themis_client.files.table import Table
from themis_client.planning.limits import MAX_IMPRESSIONS

_MAX_LENGTH = 100
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，", "0123456789.,")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # Groups of three digits, or of two as in India. A grouped number never starts with a zero.
    separator = f"(?P<gap>[{other} '\xa0\u202f\u2009\u2019])"
    grouped = rf"[1-9][0-9]{{0,2}}{separator}(?:(?:[0-9]{{3}}(?P=gap))*|(?:[0-9]{{2}}(?P=gap))+)"
    return re.compile(
        rf"\+?(?=[{mark}]?[0-9])(?P<whole>[0-9]*|{grouped}[0-9]{{3}}(?![eE]))"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?(?P<exponent>[eE][+-]?[0-9]+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _readings(text: str) -> dict[str, str]:
    """The plain decimal that `text` is under each decimal mark that makes sense of it."""
    text = text.translate(_FULL_WIDTH)
    readings = {}
    for mark, pattern in _PATTERNS.items():
        if len(text) <= _MAX_LENGTH and (match := pattern.fullmatch(text)):
            whole = re.sub("[^0-9]", "", match["whole"])
            fraction = f".{match['fraction']}" if match["fraction"] else ""
            readings[mark] = whole + fraction + (match["exponent"] or "")
    return readings


class Numbers:
    """Reads the number columns of one table. `columns` says which hold whole numbers."""

    def __init__(self, table: Table, columns: Mapping[str, bool], decimal_mark: str | None) -> None:
        if decimal_mark not in (None, *_PATTERNS):
            raise InputError("--decimal-mark must be '.' or ','")
        self._table = table
        self._columns = columns
        self._given = decimal_mark

    def amount(self, cell: Cell, decimals: int) -> int:
        """An amount of tokens, in base units."""
        return parse_amount(self._plain(cell, whole=False), decimals)

    def whole(self, cell: Cell) -> int:
        plain = self._plain(cell, whole=True)
        try:
            if (value := parse_amount(plain, 0)) <= MAX_IMPRESSIONS:
                return value
        except InputError:
            pass
        written = trim(cell) if isinstance(cell, str) else plain
        raise InputError(
            f"{quote(written)} is not a whole number below 2^63"
            + (": in this file that mark sets off decimals" if "." in plain else "")
        )

    def share(self, cell: Cell, *, headed_percent: bool = False) -> Decimal:
        """A fraction such as 0.25 or 25%. Its range leaves `1.000` or `12,500%` one meaning."""
        if isinstance(cell, Percentage):
            cell = f"{Decimal(cell.fraction) * 100:f}%"
            values = [Decimal(cell[:-1])]
        elif isinstance(cell, Unusable):
            raise InputError(cell.cause)
        elif isinstance(cell, SheetNumber):
            cell = cell.value
            values = [Decimal(cell)]
        else:
            values = self._values(trim(re.sub("^[%％]|[%％]$", "", trim(cell), count=1)))
        text, value = trim(cell), min(values, default=None)
        percent = bool(re.search("[%％]", text))
        if value is None or not 0 <= value <= 100:
            raise InputError(f"{quote(text)} is not a share; write 0 to 1, or 0% to 100%")
        if percent or (headed_percent and value > 1):
            return value / 100
        if value > 1:
            raise InputError(
                f"{quote(text)} is ambiguous as a share; write {text}% or {value / 100:f}"
            )
        if headed_percent and value:
            raise InputError(
                f"{quote(text)} is ambiguous under a heading with %; "
                f"write {text}% or {(value * 100).normalize():f}%"
            )
        return value

    def _values(self, text: str) -> list[Decimal]:
        readings = _readings(text)
        if readings and self._given not in (None, *readings):
            raise InputError(f"{quote(text)} does not fit --decimal-mark {self._given!r}")
        try:
            return [Decimal(v) for mark, v in readings.items() if self._given in (None, mark)]
        except InvalidOperation:  # an exponent beyond any use
            return []

    def _plain(self, cell: Cell, whole: bool) -> str:
        if isinstance(cell, Unusable):
            raise InputError(cell.cause)
        text = cell.value if isinstance(cell, SheetNumber) else trim(cell)
        if re.match(r"[-\u2212\u2013(] ?[.,]?[0-9]|[0-9.,]{1,40}-$", text):
            raise InputError(f"{quote(text)} is negative; it must be zero or more")
        if isinstance(cell, SheetNumber):
            return text
        readings = _readings(text)
        if not readings:
            example = "1500" if whole else "0.013"
            raise InputError(f"{quote(text)} is not a number; write one such as {example}, alone")
        if self._given is not None:
            if self._given not in readings:
                raise InputError(f"{quote(text)} does not fit --decimal-mark {self._given!r}")
            return readings[self._given]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        marks = self._marks_in_use
        # Comma-separated files are written with a decimal point, so there one stray "0,5" makes
        # a reward of 1.250 doubtful and not a thousand times larger.
        if self._table.delimiter == "," and not whole and "." in text:
            marks = marks | {"."}
        elif self._table.delimiter == "," and whole and "," in text:
            marks = marks or {"."}
        if len(marks) == 1:
            return readings[next(iter(marks))]
        point, comma = (format_amount(parse_amount(readings[mark])) for mark in ".,")
        raise InputError(
            f"{quote(text)} is ambiguous, and the rest of the file does not settle it; pass "
            f"--decimal-mark '.' to read it as {point}, or --decimal-mark ',' for {comma}"
        )

    @cached_property
    def _marks_in_use(self) -> set[str]:
        """The decimal marks that the file's other numbers show. Costs one more pass over it."""
        certain: set[str] = set()
        fractional: set[str] = set()  # marks that keep a count such as 1.601 whole
        round_: set[str] = set()  # marks that make a count such as 1.000 a thousand
        bare = False  # a count without decimals, so counts are not padded to three places
        for row in self._readable_rows():
            for column, whole in self._columns.items():
                cell = self._table.cell(row, column)
                text = trim(cell) if isinstance(cell, str) else ""
                if text.isdigit():
                    bare |= whole
                elif len(readings := _readings(text)) == 1:
                    certain.update(readings)
                elif whole and len(set(readings.values())) == 2:
                    mark = "." if "," in text else ","
                    if mark != self._table.delimiter:
                        (round_ if text.endswith("000") else fractional).add(mark)
        return certain or fractional or (round_ if bare else set())

    def _readable_rows(self) -> Iterator[Row]:
        with suppress(InputError):  # the main pass reports a broken row when it gets there
            yield from self._table.rows()

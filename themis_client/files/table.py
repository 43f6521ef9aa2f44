"""A CSV file or a worksheet as named columns, with errors that say where they are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from themis_client.errors import InputError
from themis_client.files.cells import (
    Cell,
    Row,
    as_text,
    fold,
    is_blank,
    is_event,
    normalize,
    shown,
    trim,
)
from themis_client.files.charsets import Decoder
from themis_client.files.damage import inspect_text, is_dashes, is_summary_label
from themis_client.files.delimited import DelimitedFile
from themis_client.files.source import Source, quote
from themis_client.files.xlsx import Workbook

MAX_HEADER_ROW = 100

# Tried only when no column has the name itself.
_ALIASES = {
    "ad": ("adid",),
    "advertiser": ("advertiserid", "advertisername"),
    "user": ("userid",),
    "event": ("eventtype", "eventname"),
    "reward": ("rewards",),
    "count": ("counts", "eventcount"),
    "link": ("url", "targeturl"),
}
_NUMBER_COLUMNS = ("reward", "impressions", "count", "share")
# A row of data has a value in each of these that its table has.
_KEY_COLUMNS = ("user", "ad", "advertiser", "event")
# How many rows a sheet of Excel holds, today and in .xls. It drops the rest of a longer file.
_SHEET_ROWS = (2**20, 2**16)


@dataclass(frozen=True)
class Table:
    """The rows below a header. `delimiter` is empty for a worksheet."""

    source: Source
    name: str
    header: Sequence[Cell]
    columns: Mapping[str, int]
    body: Callable[[], Iterator[Row]]
    delimiter: str = ""
    decoder: Decoder | None = None

    def rows(self) -> Iterator[Row]:
        """Rows with data, each at least as wide as the header. Every call starts afresh."""
        width = len(self.header)
        named = max(i for i, cell in enumerate(self.header) if not is_blank(cell)) + 1
        key = next(iter(self.columns.values()))
        usual = number = 0
        for number, cells in self.body():
            length = len(cells)
            if length < width:
                cells.extend([""] * (width - length))
            if is_blank(cells[key]) and all(map(is_blank, cells)):
                continue
            if cells[key] == self.header[key] and self._repeats_header(cells):
                continue
            usual = usual or length
            if length > named and self.delimiter:
                self._check_overhang(number, cells, named, ragged=length != usual)
            yield number, cells
        if number in _SHEET_ROWS:
            self.source.note_once(
                "full",
                f"it ends at row {number:,}, where a spreadsheet cuts a longer file off; "
                "if it was saved from one, use the original",
            )

    def skip_summary(self, row: Row) -> bool:
        """For a row that could not be read: whether it is a total or a footer, which is noted."""
        keys = [self.cell(row, column) for column in _KEY_COLUMNS if column in self.columns]
        ids = [cell for cell in keys if not is_event(cell)]
        has_gap = any(is_blank(cell) or is_dashes(shown(cell)) for cell in keys)
        first = next(
            (cell for cell in row[1] if not is_blank(cell) and not is_dashes(shown(cell))), ""
        )
        label = next(filter(is_summary_label, map(shown, [first, *ids])), "")
        # An advertiser may be called Total. Its row with a forgotten cell still names an ad.
        ad = self.cell(row, "ad")
        names_an_ad = not (is_blank(ad) or is_dashes(shown(ad)) or is_summary_label(shown(ad)))
        if not label or not has_gap or names_an_ad:
            return False
        self.source.note_once(
            f"summary {fold(label)[:5]}",
            f"row {row[0]}, {quote(label)}, is a total or a footer; it and its like are skipped",
        )
        return True

    def doubt_summary(self, number: int, text: str) -> bool:
        """Whether an id that was read could be the label of a total, which is noted."""
        if found := is_summary_label(text):
            self.source.note_once(
                "doubtful summary",
                f"row {number} is read as data; if {quote(text)} marks a total, delete the row",
            )
        return found

    def cell(self, row: Row, column: str) -> Cell:
        return row[1][self.columns[column]] if column in self.columns else ""

    def read(self, cell: Cell, *, required: bool = True) -> str:
        """A cell as text. A `required` one is an id. The caller adds the place to an error."""
        text = as_text(cell)
        if self.decoder:
            self.decoder.check(text)
        text = inspect_text(self.source, normalize(text), is_id=required)
        if required and not text:
            raise InputError("the cell is empty; fill it in, or delete the row")
        return text

    def error(self, number: int, column: str, cause: object) -> InputError:
        return InputError(f"{self.name}, row {number}, column {column}: {cause}")

    def unread_columns(self) -> list[str]:
        return [
            quote(trim(cell))
            for position, cell in enumerate(self.header)
            if isinstance(cell, str) and trim(cell) and position not in self.columns.values()
        ]

    def _repeats_header(self, cells: list[Cell]) -> bool:
        return all(_label(cells[i]) == _label(self.header[i]) for i in self.columns.values())

    def _check_overhang(self, number: int, cells: list[Cell], named: int, ragged: bool) -> None:
        """Cells past the last heading may mean that a delimiter has cut a value in two."""
        spills = not all(map(is_blank, cells[named:]))
        for column in _NUMBER_COLUMNS if self.delimiter == "," else ():
            start = self.columns.get(column, len(cells))
            pair = [str(cell) for cell in cells[start : start + 2]]
            cut = len(pair) == 2 and pair[0].strip().isdigit() and pair[1][:1].isdigit()
            if cut and (spills or ragged or (pair[1][0] == "0" and pair[1][1:2].isdigit())):
                raise self.error(
                    number,
                    column,
                    f"the row has more cells than the header, so {quote(','.join(pair))} may be "
                    "one number; put any value that has a comma in quotation marks",
                )
        if spills and len(cells) > len(self.header):
            raise InputError(
                f"{self.name}, row {number}: {len(cells)} cells under {len(self.header)} headings; "
                f"put a value that contains {self.delimiter!r} in quotation marks"
            )


def is_workbook(source: Source) -> bool:
    return source.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def open_table(
    source: Source, decoder: Decoder | None, required: Sequence[str], optional: Sequence[str]
) -> Table:
    """Find the header: the first row with every required column. No decoder means a workbook."""
    search = _HeaderSearch(source, required, optional)
    if decoder is not None:
        file = DelimitedFile(source, decoder)
        for delimiter in file.delimiters:
            if found := search.among(file.preview(delimiter, MAX_HEADER_ROW)):
                number, header, columns = found
                body = partial(file.rows, delimiter, number)
                return Table(source, source.name, header, columns, body, delimiter, decoder)
        raise search.failure()
    workbook = Workbook(source)
    tables = {}
    for sheet in workbook.sheets:
        if found := search.among(list(islice(workbook.rows(sheet), MAX_HEADER_ROW))):
            number, header, columns = found
            name = f"{source.name}, sheet {quote(sheet)}"
            tables[sheet] = Table(
                source, name, header, columns, partial(_below, source, workbook, sheet, number)
            )
    if not tables:
        raise search.failure()
    filled = [sheet for sheet, table in tables.items() if next(table.rows(), None)]
    if len(filled) > 1:
        raise source.error(
            f"sheets {quote(filled[0])} and {quote(filled[1])} both have these columns; "
            "hide or delete all but one"
        )
    return tables[(filled or list(tables))[0]]


def _below(source: Source, workbook: Workbook, sheet: str, header: int) -> Iterator[Row]:
    yield from (row for row in workbook.rows(sheet) if row[0] > header)
    if hidden := workbook.hidden_rows.get(sheet):
        source.note_once(
            "hidden",
            f"hidden and filtered rows are read too, such as row {hidden}; "
            "delete those that you do not want",
        )


def _label(cell: Cell) -> str:
    return fold(cell) if isinstance(cell, str) and len(cell) < 100 else ""


class _HeaderSearch:
    """Remembers the row that came closest, to say which columns it lacks."""

    def __init__(self, source: Source, required: Sequence[str], optional: Sequence[str]) -> None:
        self._source = source
        self._required = required
        self._wanted = {name: fold(name) for name in (*required, *optional)}
        self._closest = (0, list(required))

    def among(self, rows: list[Row]) -> tuple[int, list[Cell], dict[str, int]] | None:
        for number, cells in rows:
            labels = [_label(cell) for cell in cells]
            matches = {
                name: [i for i, label in enumerate(labels) if label == folded]
                or [i for i, label in enumerate(labels) if label in _ALIASES.get(name, ())]
                for name, folded in self._wanted.items()
            }
            missing = [name for name in self._required if not matches[name]]
            if len(missing) < len(self._closest[1]):
                self._closest = (number, missing)
            if missing:
                continue
            for name, positions in matches.items():
                if len(positions) > 1:
                    raise InputError(
                        f"{self._source.name}, row {number}, column {name}: columns "
                        f"{positions[0] + 1} and {positions[1] + 1} both have this name; rename one"
                    )
            columns = {name: found[0] for name, found in matches.items() if found}
            self._refuse_data_above(number, rows, columns)
            return number, cells, columns
        return None

    def _refuse_data_above(self, header: int, rows: list[Row], columns: Mapping[str, int]) -> None:
        """Sorting a sheet can move its header down, and what is above a header is not read."""
        for number, cells in (row for row in rows if row[0] < header):
            found = {name: cells[i] for name, i in columns.items() if i < len(cells)}
            is_full = not any(is_blank(found.get(name, "")) for name in self._required)
            if is_full and is_event(found["event"]):
                raise InputError(
                    f"{self._source.name}, row {number}: this looks like data, but the header is "
                    f"below it, in row {header}; move the header to the top"
                )

    def failure(self) -> InputError:
        number, missing = self._closest
        needed = f"it needs the columns {', '.join(self._required)}"
        if not number:
            return self._source.error(f"no header in the first {MAX_HEADER_ROW} rows; {needed}")
        return InputError(
            f"{self._source.name}, row {number}: the header has no column "
            f"{' or '.join(missing)}; {needed}"
        )

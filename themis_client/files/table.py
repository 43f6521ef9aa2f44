"""A CSV file or a worksheet as named columns, with errors that say where they are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from themis_client.errors import InputError
from themis_client.files.cells import Cell, Row, as_text, fold, is_blank, normalize, trim
from themis_client.files.charsets import Decoder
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


@dataclass(frozen=True)
class Table:
    """The rows below a header. `delimiter` is empty for a worksheet."""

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
        usual = 0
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

    def cell(self, row: Row, column: str) -> Cell:
        return row[1][self.columns[column]] if column in self.columns else ""

    def read(self, cell: Cell, *, required: bool = True) -> str:
        """A cell as text. The caller adds the place to an error."""
        text = as_text(cell)
        if self.decoder:
            self.decoder.check(text)
        text = normalize(text)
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
                return Table(source.name, header, columns, body, delimiter, decoder)
        raise search.failure()
    workbook = Workbook(source)
    tables = {}
    for sheet in workbook.sheets:
        if found := search.among(list(islice(workbook.rows(sheet), MAX_HEADER_ROW))):
            number, header, columns = found
            name = f"{source.name}, sheet {quote(sheet)}"
            tables[sheet] = Table(name, header, columns, partial(_below, workbook, sheet, number))
    if not tables:
        raise search.failure()
    filled = [sheet for sheet, table in tables.items() if next(table.rows(), None)]
    if len(filled) > 1:
        raise source.error(
            f"sheets {quote(filled[0])} and {quote(filled[1])} both have these columns; "
            "hide or delete all but one"
        )
    return tables[(filled or list(tables))[0]]


def _below(workbook: Workbook, sheet: str, header: int) -> Iterator[Row]:
    return (row for row in workbook.rows(sheet) if row[0] > header)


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
            return number, cells, {name: found[0] for name, found in matches.items() if found}
        return None

    def failure(self) -> InputError:
        number, missing = self._closest
        needed = f"it needs the columns {', '.join(self._required)}"
        if not number:
            return self._source.error(f"no header in the first {MAX_HEADER_ROW} rows; {needed}")
        return InputError(
            f"{self._source.name}, row {number}: the header has no column "
            f"{' or '.join(missing)}; {needed}"
        )

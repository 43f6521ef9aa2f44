"""Rows of an .xlsx workbook, streamed.

Spreadsheet libraries hand numbers over as floats, so the XML is read here: a number stays the
decimal text that the file stores.
"""

import lzma
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from decimal import Context, Decimal
from xml.parsers import expat

from themis_client.files.cells import Cell, Percentage, Row, SheetNumber, Unusable
from themis_client.files.source import CHUNK, Source, quote

MAX_PART_BYTES = 64 * 2**20  # unpacked, of each part that is held in memory
MAX_COMPRESSION = 200
MAX_COLUMNS = 16_384
_MAX_TOKEN_BYTES = 2**20
_MAX_DEPTH = 64

# A spreadsheet keeps 15 digits. It stores 0.013 as 1.2999999999999999E-2: the rest is noise.
_SPREADSHEET_PRECISION = Context(prec=15)
_NUMBER = re.compile(r"[+-]?(?=\.?[0-9])[0-9]{0,40}(\.[0-9]{0,60})?([eE][+-]?[0-9]{1,3})?")
_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, expat.ExpatError, EOFError),
    *(LookupError, ValueError, RuntimeError, OverflowError),
)
_RETYPE = "format the column as text or as a number, and enter the value again"

# An opening tag has attributes. A closing tag has None, and the text that came before it.
_Tag = tuple[str, dict[str, str] | None, str]


class Workbook:
    """The visible sheets of a workbook, by name."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.hidden_rows: dict[str, int] = {}  # by sheet, the first that `rows` has met
        try:
            book = next(path for kind, path in self._links("").values() if kind == "officeDocument")
            links = self._links(book)
            parts = dict(links.values())
            self.sheets = {
                sheet["name"]: links[next(v for k, v in sheet.items() if k.endswith(":id"))][1]
                for name, sheet, _ in self._tags(book)
                if name == "sheet" and sheet and sheet.get("state", "visible") == "visible"
            }
            self._strings = self._read_strings(parts.get("sharedStrings"))
            self._formats = self._read_formats(parts.get("styles"))
        except (*_DAMAGE, StopIteration):
            raise self._source.error(_DAMAGED) from None

    def rows(self, sheet: str) -> Iterator[Row]:
        """Each stored row, under the number that the spreadsheet shows for it."""
        number = 0
        cells: list[Cell] = []
        cell: dict[str, str] = {}
        value: str | None = None
        formula = hidden = False
        try:
            for name, attributes, text in self._tags(self.sheets[sheet], self._source.max_bytes):
                if attributes is not None:
                    if name == "c":
                        cell, value, formula = attributes, None, False
                    elif name == "row":
                        number, cells = int(attributes.get("r", number + 1)), []
                        hidden = attributes.get("hidden") in ("1", "true")
                elif name in ("v", "t"):
                    value = (value or "") + text
                    if len(value) > _MAX_TOKEN_BYTES:
                        raise ValueError
                elif name == "f":
                    formula = True
                elif name == "c":
                    column = _column(cell["r"]) if "r" in cell else len(cells)
                    if not len(cells) <= column < MAX_COLUMNS:
                        raise ValueError
                    cells.extend([""] * (column - len(cells)))
                    cells.append(self._cell(cell, value, formula))
                elif name == "row":
                    if hidden and any(cells):
                        self.hidden_rows.setdefault(sheet, number)
                    yield number, cells
        except _DAMAGE:
            raise self._source.error(_DAMAGED) from None

    def _cell(self, attributes: dict[str, str], value: str | None, formula: bool) -> Cell:
        kind = attributes.get("t", "n")
        if formula and (value is None or (not value and kind != "str")):
            return Unusable("a formula with no saved result; open the workbook and save it again")
        if not value:
            return ""
        if kind == "s":
            return self._strings[int(value)]
        if kind in ("str", "inlineStr"):
            return _unescape(value)
        if kind == "b":
            return "TRUE" if value == "1" else "FALSE"
        if kind == "e":
            return Unusable(f"the cell holds the error {quote(value)}; mend its formula")
        shown = self._formats.get(int(attributes.get("s", 0)), "")
        if kind == "d" or shown == "date":
            return Unusable(f"the spreadsheet has made this a date; {_RETYPE}")
        if not _NUMBER.fullmatch(value := value.strip()):
            return Unusable(f"{quote(value)} is not a number that can be read; {_RETYPE}")
        if not value.isdigit():
            value = format(_SPREADSHEET_PRECISION.normalize(Decimal(value)), "f")
        if shown == "%":
            return Percentage(f"the cell is a percentage; {_RETYPE}", value)
        return SheetNumber(value, len(shown))

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and path of each part that `part` refers to, by id."""
        folder, file = posixpath.split(part)
        return {
            link["Id"]: (
                link["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for name, link, _ in self._tags(posixpath.join(folder, "_rels", f"{file}.rels"))
            if name == "Relationship" and link
        }

    def _read_strings(self, part: str | None) -> list[str]:
        strings: list[str] = []
        runs: list[str] = []
        for name, attributes, text in self._tags(part) if part else ():
            if attributes is None and name == "t":
                runs.append(text)
            elif attributes is None and name == "si":
                strings.append(_unescape("".join(runs)))
                runs = []
        return strings

    def _read_formats(self, part: str | None) -> dict[int, str]:
        """For each cell style: "date", "%", the zeros that pad a number, or nothing."""
        codes = {**dict.fromkeys(_DATE_FORMATS, "date"), 9: "%", 10: "%"}
        formats: dict[int, str] = {}
        section = ""
        for name, attributes, _ in self._tags(part) if part else ():
            if name in ("numFmts", "cellXfs"):
                section = "" if attributes is None else name
            elif attributes is not None and (section, name) == ("numFmts", "numFmt"):
                codes[int(attributes["numFmtId"])] = _classify(attributes["formatCode"][:255])
            elif attributes is not None and (section, name) == ("cellXfs", "xf"):
                formats[len(formats)] = codes.get(int(attributes.get("numFmtId", 0)), "")
        return formats

    def _tags(self, part: str, max_bytes: int = MAX_PART_BYTES) -> Iterator[_Tag]:
        with zipfile.ZipFile(self._source.path) as archive:
            # zipfile never unpacks more than the size that the archive declares.
            info = archive.getinfo(part)
            if info.file_size > min(max_bytes, MAX_COMPRESSION * info.compress_size + 2**22):
                raise self._source.error(
                    f"the workbook unpacks to more than {max_bytes // 2**20:,} MiB, or more than "
                    f"{MAX_COMPRESSION} times its size; save the sheet as CSV"
                )
            parser = _Parser()
            with archive.open(info) as stream:
                while chunk := stream.read(CHUNK):
                    yield from parser.feed(chunk)
            yield from parser.feed(b"")


_DAMAGED = "not a readable .xlsx workbook; save it again as .xlsx or CSV"


class _Parser:
    """XML as a flat list of tags, in bounded memory, without entities or phonetic guides."""

    def __init__(self) -> None:
        self._tags: list[_Tag] = []
        self._open: list[str] = []
        self._text = ""
        self._pending = 0
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._characters
        self._expat.StartDoctypeDeclHandler = self._refuse

    def feed(self, chunk: bytes) -> list[_Tag]:
        self._tags = []
        self._expat.Parse(chunk, not chunk)
        self._pending = 0 if self._tags else self._pending + len(chunk)
        if self._pending > _MAX_TOKEN_BYTES or len(self._open) > _MAX_DEPTH:
            self._refuse()
        return self._tags

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        self._open.append(name)
        self._text = ""
        self._tags.append((name, attributes, ""))

    def _end(self, _: str) -> None:
        name = self._open.pop()
        if name != "t" or "rPh" not in self._open[-1:]:
            self._tags.append((name, None, self._text))

    def _characters(self, text: str) -> None:
        self._text += text

    def _refuse(self, *_: object) -> None:
        raise ValueError


def _column(reference: str) -> int:
    index = 0
    for letter in reference.rstrip("0123456789")[:4]:
        index = 26 * index + ord(letter) - ord("A") + 1
    return index - 1


def _unescape(text: str) -> str:
    """Undo the `_x000D_` spelling of control characters, and of an underscore before one."""
    return re.sub(r"_x(00[01][0-9A-Fa-f]|005[Ff])_", lambda match: chr(int(match[1], 16)), text)


def _classify(code: str) -> str:
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].', "", code).lower()
    if re.search("[dmyhs]", bare.replace("standard", "")):
        return "date"
    if "%" in bare:
        return "%"
    return code if set(code) == {"0"} else ""

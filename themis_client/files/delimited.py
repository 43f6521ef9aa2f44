"""Rows of a CSV file, whatever its delimiter and line ends."""

import csv
from collections.abc import Iterator
from itertools import islice
from typing import TextIO, cast

from themis_client.errors import InputError
from themis_client.files.cells import Row
from themis_client.files.charsets import Decoder
from themis_client.files.source import Source

MAX_LINE = 2**20
_DELIMITERS = ",;\t|"


class DelimitedFile:
    """A text file, which can be split by any delimiter until one of them shows a header."""

    def __init__(self, source: Source, decoder: Decoder) -> None:
        self._source = source
        self._decoder = decoder
        with decoder.open() as file:
            first = next(self._lines(file), "").strip("\r\n").strip('"')
        declared = first[4:5] if first.lower().startswith("sep=") else ""
        self.delimiters = declared if declared and declared not in '"\0 ' else _DELIMITERS

    def preview(self, delimiter: str, count: int) -> list[Row]:
        """The first rows, read leniently: a title need not be well-formed CSV."""
        rows: list[Row] = []
        with self._decoder.open() as file:
            reader = csv.reader(self._lines(file), delimiter=delimiter, skipinitialspace=True)
            try:
                for number, cells in enumerate(islice(reader, count), 1):
                    rows.append((number, list(cells)))
            except csv.Error:
                pass
        return rows

    def rows(self, delimiter: str, after: int) -> Iterator[Row]:
        """The rows below the header, read strictly: a stray quote must not swallow any."""
        with self._decoder.open() as file:
            lines = self._lines(file)
            for _ in islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), after):
                pass
            number = after
            try:
                for cells in csv.reader(
                    lines, delimiter=delimiter, skipinitialspace=True, strict=True
                ):
                    number += 1
                    yield cast(Row, (number, cells))
            except csv.Error as error:
                raise InputError(
                    f"{self._source.name}, row {number + 1}: a quotation mark is out of place or "
                    f'a cell is too long ({error}); inside a quoted cell, write " as ""'
                ) from None

    def _lines(self, file: TextIO) -> Iterator[str]:
        try:
            while line := file.readline(MAX_LINE + 1):
                if len(line) > MAX_LINE:
                    raise self._source.error(f"a line is longer than {MAX_LINE:,} characters")
                yield line
        except UnicodeError:
            raise self._source.error(self._decoder.undecodable) from None

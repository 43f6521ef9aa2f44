"""Text that fits the terminal. No word is ever split, so an address or an amount stays whole."""

import os
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import zip_longest

from themis_client.cli.shared.output import print_lines, printable

_GAP = "   "
# A pipe has no width, and a row cut in two could not be searched.
_UNLIMITED = 10_000
# Text that is squeezed below this is harder to read than a list.
_NARROWEST_TEXT = 14


def screen_width() -> int:
    if sys.stdout.isatty() or "COLUMNS" in os.environ:
        return shutil.get_terminal_size().columns
    return _UNLIMITED


def _length(text: str) -> int:
    from rich.cells import cell_len

    return cell_len(text)


def wrap(text: str, width: int) -> list[str]:
    """A word that is longer than `width` gets a line of its own."""
    first, *words = text.split(" ")
    lines = [first]
    for word in words:
        if _length(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        elif word:
            lines.append(word)
    return lines


def labelled(label: str, text: str, width: int) -> list[str]:
    """Text beside its label or, if a word has room only there, below it."""
    indent = _length(label)
    first, *rest = lines = wrap(text, width - indent)
    if width - indent < max(map(_length, lines)) <= width - 2:
        return [label, *(f"  {line}" for line in wrap(text, width - 2))]
    return [label + first, *(" " * indent + line for line in rest)]


def print_text(text: str) -> None:
    print_lines(wrap(printable(text), screen_width()))


def print_table(
    title: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    right: Collection[str] = (),
) -> None:
    """Columns named in `right` are aligned to the right. What is too wide becomes a list."""
    cells, width = [list(map(printable, row)) for row in rows], screen_width()
    print_text(title)
    if widths := _fit(columns, cells, width):
        print_lines([*_grid(columns, cells, widths, right), ""])
    else:
        print_lines([*_records(columns, cells, width), ""])


def _fit(columns: Sequence[str], rows: list[list[str]], width: int) -> list[int] | None:
    widths, least = [], []
    for heading, *cells in zip(columns, *rows, strict=True):
        widest = max(map(_length, cells), default=0)
        words = " ".join([heading, *cells]).split(" ")
        widths.append(min(max(widest, _length(heading)), width))
        least.append(max(*map(_length, words), min(widest, _NARROWEST_TEXT)))
    room = width - len(_GAP) * (len(columns) - 1)
    if sum(least) > room:
        return None
    for _ in range(sum(widths) - room):
        loose = (i for i in range(len(widths)) if widths[i] > least[i])
        widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _grid(
    columns: Sequence[str], rows: list[list[str]], widths: list[int], right: Collection[str]
) -> Iterator[str]:
    def pad(column: str, width: int, text: str) -> str:
        blanks = " " * (width - _length(text))
        return blanks + text if column in right else text + blanks

    def lines(row: Sequence[str]) -> list[str]:
        wrapped = zip_longest(*map(wrap, row, widths), fillvalue="")
        return [_GAP.join(map(pad, columns, widths, line)) for line in wrapped]

    body = list(map(lines, rows))
    if any(columns):
        yield from lines(columns)
        rule = "─" if (sys.stdout.encoding or "").lower().startswith("utf") else "-"
        yield rule * (sum(widths) + len(_GAP) * (len(widths) - 1))
    # A row of several lines needs a gap after it only if its first cell is one of them.
    spaced = any(len(wrap(row[0], widths[0])) > 1 for row in rows)
    for number, row_lines in enumerate(body):
        yield from [""] * (spaced and number > 0) + row_lines


def _records(columns: Sequence[str], rows: list[list[str]], width: int) -> Iterator[str]:
    indent = max(map(len, columns)) + 2
    for row in rows:
        if not any(columns):
            yield from labelled(f"{row[0]}: ", " ".join(row[1:]), width)
            continue
        for number, (column, cell) in enumerate(zip(columns, row, strict=True)):
            label = ("  " if number else "- ") + f"{column}:".ljust(indent)
            yield from labelled(label, cell, width) if cell else ()

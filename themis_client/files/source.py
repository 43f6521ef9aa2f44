"""An input file that can be read more than once, even when it arrives through a pipe."""

import logging
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from themis_client.errors import InputError

Notify = Callable[[str], None]
log_note: Notify = logging.getLogger("themis_client.files").warning
CHUNK = 2**16

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF",
    b"PAR1": "a Parquet file",
}


@dataclass(frozen=True)
class Source:
    """An input file.

    `name` is what the user called the file, and `path` is where its bytes are.
    """

    name: str
    path: Path
    head: bytes
    max_bytes: int
    notify: Notify
    _noted: set[str] = field(default_factory=set)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def note(self, message: str) -> None:
        self.notify(f"{self.name}: {message}")

    def note_once(self, kind: str, message: str) -> None:
        """Only the first note of each kind is given, since a whole column may be alike."""
        if kind not in self._noted:
            self._noted.add(kind)
            self.note(message)


@contextmanager
def open_source(path: str | os.PathLike[str], max_bytes: int, notify: Notify) -> Iterator[Source]:
    """Open a file, a pipe or `-` (standard input). Its kind is told by content, not by name."""
    given = os.fspath(path)
    name = "standard input" if given == "-" else given
    try:
        with ExitStack() as stack:
            location = Path(given)
            if given == "-" or stat.S_ISFIFO(location.stat().st_mode):
                stream = (
                    sys.stdin.buffer if given == "-" else stack.enter_context(location.open("rb"))
                )
                location = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "input"
                with location.open("wb") as copy:
                    while copy.tell() <= max_bytes and (chunk := stream.read(CHUNK)):
                        copy.write(chunk)
            if not location.is_file():
                raise InputError(f"{name}: not a file; give the path of a CSV or .xlsx file")
            if location.stat().st_size > max_bytes:
                raise InputError(f"{name}: larger than the limit of {max_bytes // 2**20:,} MiB")
            with location.open("rb") as file:
                source = Source(name, location, file.read(CHUNK), max_bytes, notify)
            if not source.head:
                raise source.error("the file is empty; it needs at least a header row")
            for magic, kind in _OTHER_FORMATS.items():
                if source.head.startswith(magic):
                    raise source.error(f"this is {kind}; save it as plain .xlsx or CSV")
            yield source
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}") from None


def quote(text: str) -> str:
    """A value as an error message shows it: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:60] + "…")

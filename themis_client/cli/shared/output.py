"""Everything the command line prints. Results go to standard output, the rest to standard error."""

import io
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.errors import ThemisError
from themis_client.storage.location import without_passwords

if TYPE_CHECKING:
    from rich.console import Console

JsonFlag = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]

# Control characters, line separators, direction overrides and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(value: object) -> str:
    """Spell out the characters that a terminal would obey instead of showing."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], str(value))


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(f"note: {printable(message)}", file=sys.stderr)


@contextmanager
def friendly_errors() -> Iterator[None]:
    """Turn an expected failure into one message and exit status 1."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, as with `| head`. This keeps the flush at exit quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except typer.TyperException as error:  # Bad usage, which the library reports.
        error.message = without_passwords(error.message)
        raise
    except (ThemisError, OSError, KeyboardInterrupt) as error:
        lines = without_passwords(_describe(error)).split("\n")
        print("error:", "\n  ".join(map(printable, lines)), file=sys.stderr)
        raise SystemExit(1) from None


def _describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def print_json(document: object) -> None:
    """Print JSON in ASCII, which survives any terminal and any locale."""
    print(json.dumps(document, indent=2))


def print_lines(lines: Iterable[str]) -> None:
    """Print text that is `printable` already, in any locale and without trailing blanks."""
    _escape_what_is_missing(sys.stdout)
    print("\n".join(line.rstrip(" ") for line in lines), flush=True)


def progress_console() -> "Console":
    """On standard error. It takes strings literally: no markup, emoji codes or highlighting."""
    from rich.console import Console

    _escape_what_is_missing(sys.stderr)
    return Console(stderr=True, markup=False, emoji=False, highlight=False)


def _escape_what_is_missing(stream: object) -> None:
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")

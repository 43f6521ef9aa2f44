"""A command's result, as JSON or as the same fields in indented lines."""

from collections.abc import Iterator, Mapping
from typing import Any

from themis_client.cli.shared.output import print_json, print_lines, printable
from themis_client.cli.shared.tables import labelled, screen_width

# Copied in one piece, although they may have spaces.
_NEVER_WRAPPED = ("mnemonic", "deployment", "environment")


def show(result: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        print_lines(_lines(result, screen_width()))


def _lines(fields: Mapping[str, Any], room: int) -> Iterator[str]:
    width = max(map(len, fields), default=0) + 2
    for name, value in fields.items():
        label = printable(name.replace("_", " ")) + ":"
        if isinstance(value, Mapping):
            yield label
            yield from (f"  {line}" for line in _lines(value, room - 2))
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield label
            for item in value:
                for number, line in enumerate(_lines(item, room - 4)):
                    yield ("    " if number else "  - ") + line
        elif name in _NEVER_WRAPPED:
            yield label.ljust(width) + _text(value)
        else:
            yield from labelled(label.ljust(width), _text(value), room)


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value in (None, "") else printable(value)

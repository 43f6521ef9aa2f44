"""A command's result, as JSON or as the same fields in indented lines."""

from collections.abc import Iterator, Mapping
from typing import Any

from themis_client.cli.output import print_json, printable


def show(result: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        print("\n".join(_lines(result)))


def _lines(fields: Mapping[str, Any]) -> Iterator[str]:
    width = max(map(len, fields), default=0) + 1
    for name, value in fields.items():
        label = printable(name.replace("_", " ")) + ":"
        if isinstance(value, Mapping):
            yield label
            yield from (f"  {line}" for line in _lines(value))
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield label
            for item in value:
                for number, line in enumerate(_lines(item)):
                    yield ("    " if number else "  - ") + line
        else:
            yield f"{label:<{width}} {_text(value)}"


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else printable(value)

"""A default value as text that is the same on every machine."""

import dataclasses
import enum
import inspect
from collections.abc import Callable, Mapping
from pathlib import PurePath
from unittest import mock

# What a computed default is told about the machine.
_PROCESSORS = 64


def default_offer(name: str, value: object) -> str:
    return f"{name} defaults to {_as_text(value)}"


def computed(factory: Callable[[], object]) -> object:
    """The value of a default that a function makes, such as a number of workers."""
    with mock.patch("os.cpu_count", return_value=_PROCESSORS):
        return factory()


def _as_text(value: object) -> str:
    """Values that mean the same read the same: 2 and 2.0, or a path and its string."""
    match value:
        case enum.Enum():
            return _as_text(value.value)
        case PurePath():
            return repr(value.as_posix())
        case float() if value.is_integer():
            return repr(int(value))
        case None | int() | float() | str() | bytes():
            return repr(value)
        case tuple() | list():
            return f"[{', '.join(map(_as_text, value))}]"
        case set() | frozenset():
            return f"{{{', '.join(sorted(map(_as_text, value)))}}}"
        case Mapping():
            return _as_text({(_as_text(key), _as_text(inner)) for key, inner in value.items()})
    if inspect.isclass(value) or inspect.isroutine(value):
        return "an internal function" if value.__name__.startswith("_") else value.__name__
    if dataclasses.is_dataclass(value):
        # Only the fields that it overrides, so that its class may gain others.
        given = [
            f"{field.name}={_as_text(getattr(value, field.name))}"
            for field in dataclasses.fields(value)
            if getattr(value, field.name) != field.default
        ]
        return f"{type(value).__name__}({', '.join(given)})"
    raise TypeError(f"Add {type(value).__name__} to the types in scripts/pinning/defaults.py.")

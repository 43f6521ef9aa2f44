"""The commands with their arguments, options and defaults, and the environment variables."""

import ast
import re
from collections.abc import Iterator
from enum import EnumType
from pathlib import Path
from typing import Any, Literal, cast, get_args, get_origin

import typer.main

import themis_client
from pinning.command_line import app
from pinning.defaults import computed, default_offer
from pinning.surface import Surface


def commands(command: Any = None, name: str = "themis") -> Iterator[tuple[str, Any]]:
    command = command or typer.main.get_command(app)
    yield name, command
    for word, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{name} {word}")


def describe_commands(surface: Surface, root: Any = None) -> None:
    for name, command in commands(root):
        subject = f"command {name}"
        surface.add(subject)
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            if p in arguments:
                labels = [f"argument {arguments.index(p)}: {p.metavar or p.name}"]
            else:
                labels = [f"option {spelling}" for spelling in (*p.opts, *p.secondary_opts)]
            surface.add(subject, labels, labels[:1] if p.required else ())
            surface.add(subject, (f"{labels[0]} {trait}" for trait in _traits(p)))
            if not p.required:
                surface.add(subject, [default_offer(labels[0], _default(p))])


def _default(parameter: Any) -> object:
    """On a command line, "0" and 0 are typed alike."""
    value = computed(parameter.default) if callable(parameter.default) else parameter.default
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _traits(parameter: Any) -> Iterator[str]:
    yield "is a flag" if getattr(parameter, "is_flag", False) else "takes a value"
    if parameter.multiple or parameter.nargs == -1:
        yield "repeats"
    hint = parameter.type_descriptor.annotation
    if get_origin(hint) is Literal:
        yield from (f"may be {choice}" for choice in get_args(hint))
    elif isinstance(hint, EnumType):
        yield from (f"may be {choice.value}" for choice in cast(Any, hint))
    variables = parameter.envvar or []
    for variable in [variables] if isinstance(variables, str) else variables:
        yield f"reads {variable}"


def describe_variables(surface: Surface) -> None:
    """Secrets have no option, so this takes each string in the code that is just such a name."""
    for path in Path(themis_client.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            match node:
                case ast.Constant(str(text)) if re.fullmatch(r"THEMIS_[A-Z_]+", text):
                    surface.add(f"variable {text}")

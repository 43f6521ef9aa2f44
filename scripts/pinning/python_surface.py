"""The names behind some import paths, their members, and their parameters with the defaults.

A class goes by its name alone, so it may move. Classes that the named ones return are described
too, and from those onward only records and enums: the rest is how the package works inside.
"""

import ast
import dataclasses
import enum
import functools
import inspect
import pkgutil
import re
import textwrap
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import import_module
from typing import Any

import pytest

import themis_client
from pinning.defaults import computed, default_offer
from pinning.surface import Surface

_Parameter = inspect.Parameter
_PROTOCOLS = ("enter", "exit", "aenter", "aexit", "call", "iter", "len", "getitem", "contains")
_SPECIAL = {f"__{name}__" for name in _PROTOCOLS}


def describe_python(surface: Surface, paths: Iterable[str]) -> None:
    """A path that no longer imports is left out."""
    named, returned = set(), set()
    for path in paths:
        module, _, name = path.rpartition(".")
        try:
            value = getattr(import_module(module), name)
        except (AttributeError, ModuleNotFoundError):
            continue
        subject = f"import {path}"
        surface.add(
            subject, ["in __all__"] * (name in getattr(import_module(module), "__all__", ()))
        )
        if inspect.isclass(value) and _is_own(value):
            surface.add(subject, [f"class {value.__name__}"])
            named.add(value)
        elif name == "pytest_addoption":
            surface.add(subject, _pytest_options(value))
        elif type(value) is type(pytest.fixture(lambda: None)):
            returned |= _describe_fixture(surface, subject, inspect.unwrap(value))
        elif inspect.isfunction(value):
            returned |= _describe_call(surface, subject, value)
    for cls in named:
        returned |= describe_class(surface, cls, constructed=True)
    seen = set(named)
    while returned := returned - seen:
        seen |= returned
        further = [describe_class(surface, cls, constructed=False) for cls in returned]
        returned = {cls for found in further for cls in found if _is_record(cls)}


def describe_class(surface: Surface, cls: type, *, constructed: bool) -> set[type]:
    """Returns the classes that its members return."""
    subject, returned = f"class {cls.__name__}", set()
    is_protocol = typing.Protocol in cls.__bases__
    surface.add(subject)
    if issubclass(cls, BaseException):
        surface.add(subject, (f"base {base.__name__}" for base in cls.__mro__[1:-1]))
    if issubclass(cls, enum.Enum):
        surface.add(subject, (f"member {n} = {m.value!r}" for n, m in cls.__members__.items()))
    elif constructed and not is_protocol and inspect.isfunction(maker := _constructor(cls)):
        _describe_call(surface, f"{subject}()", maker, skip=1, factories=_factories(cls))
    surface.add(subject, (f"field {i}: {n}" for i, n in enumerate(getattr(cls, "_fields", ()))))

    for base in filter(_is_own, cls.__mro__):
        annotations = inspect.get_annotations(base)
        for name in filter(_is_public, {*vars(base), *annotations, *_assigned(base)}):
            value, member = inspect.getattr_static(cls, name, None), f"{subject}.{name}"
            function = getattr(value, "__func__", value)
            if inspect.isfunction(function):
                bound = not isinstance(value, staticmethod)
                returned |= _describe_call(surface, member, function, skip=bound)
                surface.add(member, ["call on the class"] * (function is not value))
            elif not isinstance(value, enum.Enum):
                getter = getattr(value, "fget", None) or getattr(value, "func", None)
                hint = inspect.get_annotations(getter).get("return") if getter else None
                surface.add(member, ["attribute"])
                returned |= _classes_in(hint or annotations.get(name), getter or base)
            if is_protocol:
                surface.add(subject, demands=[f"implementing {name}"])
    return returned


def _describe_call(
    surface: Surface,
    subject: str,
    function: Callable[..., Any],
    skip: int = 0,
    factories: Mapping[str, Callable[[], object]] | None = None,
) -> set[type]:
    """`factories` make the defaults that a dataclass's signature does not show."""
    surface.add(subject, ["await" if inspect.iscoroutinefunction(function) else "call"])
    function = _forwarded_to(function)
    signature = inspect.signature(function)
    for position, p in enumerate(list(signature.parameters.values())[skip:]):
        if p.kind in (_Parameter.VAR_POSITIONAL, _Parameter.VAR_KEYWORD):
            surface.add(subject, [f"any {p.kind.description} parameters"])
            continue
        if p.kind != _Parameter.KEYWORD_ONLY:
            surface.add(subject, [f"position {position}: {p.name}"])
        if p.kind != _Parameter.POSITIONAL_ONLY:
            surface.add(subject, [f"keyword {p.name}"])
        if p.default is p.empty:
            surface.add(subject, demands=[f"parameter {p.name}"])
        else:
            default = (
                computed(factories[p.name]) if factories and p.name in factories else p.default
            )
            surface.add(subject, [default_offer(p.name, default)])
    return _classes_in(signature.return_annotation, inspect.unwrap(function))


def _forwarded_to(function: Callable[..., Any]) -> Callable[..., Any]:
    """A wrapper that hands all its arguments to one function has that function's parameters."""
    kinds = {parameter.kind for parameter in inspect.signature(function).parameters.values()}
    if kinds >= {_Parameter.VAR_POSITIONAL, _Parameter.VAR_KEYWORD}:
        match list(filter(inspect.isfunction, inspect.getclosurevars(function).nonlocals.values())):
            case [inner]:
                return inner
    return function


def _describe_fixture(surface: Surface, subject: str, function: Callable[..., Any]) -> set[type]:
    """pytest fills in its parameters. Those of the function that `themis_campaign` gives count."""
    surface.add(subject, ["fixture"])
    if function.__name__ == "themis_campaign":
        needs = dict.fromkeys(inspect.signature(function).parameters)
        return _describe_call(surface, subject, function(**needs))
    return _classes_in(inspect.signature(function).return_annotation, function)


def _pytest_options(hook: Callable[[Any], None]) -> list[str]:
    options: list[str] = []

    class Parser:
        def getgroup(self, *_: object) -> "Parser":
            return self

        def addoption(self, *names: str, default: object = None, **_: object) -> None:
            options.extend(f"option {name}" for name in names)
            options.append(default_offer(f"option {names[0]}", default))

    hook(Parser())
    return options


def _constructor(cls: type) -> object:
    return cls.__new__ if issubclass(cls, tuple) else inspect.getattr_static(cls, "__init__")


def _factories(cls: type) -> dict[str, Callable[[], object]]:
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {f.name: f.default_factory for f in fields if callable(f.default_factory)}


def _assigned(cls: type) -> Iterator[str]:
    """The attributes that its methods set on `self`."""
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def _classes_in(hint: Any, where: object) -> set[type]:
    """A name in quotes is looked up in the module of `where`, and then in the whole package."""
    if isinstance(hint, typing.ForwardRef):
        hint = hint.__forward_arg__
    if isinstance(hint, str):
        near = vars(import_module(where.__module__))
        found = [
            [near[n]] if n in near else _by_name().get(n, []) for n in re.findall(r"\w+", hint)
        ]
        return {cls for each in found for cls in each if inspect.isclass(cls) and _is_own(cls)}
    if typing.get_origin(hint) is typing.Literal:
        return set()
    parts = hint if isinstance(hint, list) else typing.get_args(hint)
    own = {hint} if inspect.isclass(hint) and _is_own(hint) else set()
    return own.union(*(_classes_in(part, where) for part in parts))


@functools.cache
def _by_name() -> dict[str, list[type]]:
    found: dict[str, list[type]] = {}
    for module in pkgutil.walk_packages(themis_client.__path__, "themis_client."):
        if not module.name.endswith("__main__"):
            for name, value in vars(import_module(module.name)).items():
                if inspect.isclass(value) and value.__module__ == module.name:
                    found.setdefault(name, []).append(value)
    return found


def _is_own(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "themis_client"


def _is_public(name: str) -> bool:
    return not name.startswith("_") or name in _SPECIAL


def _is_record(cls: type) -> bool:
    return dataclasses.is_dataclass(cls) or issubclass(cls, tuple | enum.Enum)

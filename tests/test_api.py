"""The public API is documented, the documents teach no other, and old paths keep working."""

import ast
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

import themis_client
from themis_client._moved import MOVED

ROOT = Path(__file__).resolve().parent.parent
PUBLIC_MODULES = [
    f"themis_client.{n}" for n in ("errors", "files", "report", "testing", "centralized")
]


def is_own(value):
    return getattr(value, "__module__", "").startswith("themis_client.")


def public_things():
    for module in (themis_client, *map(import_module, PUBLIC_MODULES)):
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        for name in getattr(module, "__all__", own):
            if not name.startswith("_") and is_own(value := getattr(module, name)):
                yield name, value


def lacking_docstrings(name, value):
    # Dataclasses and named tuples make up a docstring from their signature.
    if not value.__doc__ or value.__doc__.startswith((f"{name}(", "An enumeration")):
        yield name
    for base in filter(is_own, getattr(value, "__mro__", ())):
        for member, found in vars(base).items():
            routine = inspect.isroutine(found) or isinstance(found, property | cached_property)
            if routine and not member.startswith("_") and not found.__doc__:
                yield f"{base.__name__}.{member}"


def test_every_public_class_method_and_property_has_a_docstring():
    assert sorted({gap for thing in public_things() for gap in lacking_docstrings(*thing)}) == []
    assert list(lacking_docstrings("Bare", type("Bare", (), {}))) == ["Bare"]


def test_documents_and_examples_import_only_public_modules():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
    text = "".join(page.read_text("utf-8") for page in pages)
    taught = set(re.findall(r"from (themis_client[\w.]*) import", text))
    assert "themis_client" in taught
    assert taught <= {"themis_client", *PUBLIC_MODULES}


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_module_that_moved(old):
    assert import_module(f"themis_client.{old}") is import_module(f"themis_client.{MOVED[old]}")


def test_modules_that_became_folders_still_give_their_role():
    from themis_client.roles.issuer import Issuer
    from themis_client.roles.operator import Operator

    assert Issuer is themis_client.Issuer
    assert issubclass(themis_client.Facilitator, Operator)


def test_only_the_handles_name_a_contracts_functions():
    untyped = re.compile(r"(?<!store)(?<!self)\.(read|prepare)\(\s*f?\"")
    package = ROOT / "themis_client"
    users = {path for path in package.rglob("*.py") if untyped.search(path.read_text("utf-8"))}
    assert {path.parent for path in users} == {package / "contracts"}


def test_every_class_has_a_docstring():
    trees = {p: ast.parse(p.read_text("utf-8")) for p in (ROOT / "themis_client").rglob("*.py")}
    classes = [
        (p, n) for p, tree in trees.items() for n in ast.walk(tree) if isinstance(n, ast.ClassDef)
    ]
    assert [f"{path.name}: {c.name}" for path, c in classes if not ast.get_docstring(c)] == []

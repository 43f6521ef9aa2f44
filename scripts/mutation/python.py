"""Mutants of the Python verifiers."""

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from mutation.mutant import Mutant

# Beside those in proofs/.
VERIFIERS = ["protocol/witnessing.py", "roles/operator/intake/evaluation.py"]
CHECK = re.compile(r"batch\.add|(.*\.)?(require\w*|_?check|verify\w*|finish)")


def python_edits(node: ast.AST) -> Iterator[tuple[ast.expr | ast.stmt, str]]:
    """What to replace, and with what."""
    match node:
        case ast.Raise():
            yield node, "pass"
        case ast.Expr(ast.Call(func)) if CHECK.fullmatch(ast.unparse(func)):
            yield node, "pass"
        case ast.Call(ast.Name("Equation"), [name, *_]):
            yield name, '"deleted"'  # The prover still announces it, and the batch leaves it out.
        case ast.Call(ast.Attribute(receiver, "absorb" | "absorb_digest"), arguments):
            yield node, ast.unparse(receiver)
            if len(arguments) > 1:
                yield from ((argument, 'b""') for argument in arguments)
        case ast.Call(ast.Attribute(receiver, "key"), []):
            yield node, f"{ast.unparse(receiver)}.point()"
        case ast.Call(ast.Name("random_scalar")):
            yield node, "1"
        case ast.Call(ast.Name("sift" | "refusals")):
            yield node, "{}"
        case ast.Call(ast.Attribute(ast.Name("dict"), "fromkeys"), [_, _]):
            yield node, "{}"
        case ast.DictComp(value=ast.Call(ast.Name("EquationError"))):
            yield node, "{}"
        case ast.Call(ast.Name("_add_up_to_zero")):
            yield node, "True"
        case ast.Compare(ast.Tuple(), [ast.In() | ast.NotIn() as test], [ast.Name("refused")]):
            yield node, str(isinstance(test, ast.NotIn))
        case ast.FunctionDef("is_of", body=[*_, ast.Return(ast.Compare(left, _, [right]))]):
            yield from _each_field_left_out(node.body[-1], left, right)


def _each_field_left_out(
    statement: ast.stmt, left: ast.expr, right: ast.expr
) -> Iterator[tuple[ast.stmt, str]]:
    """Of `return pack(...) == pack(...)`."""
    assert isinstance(left, ast.Call) and isinstance(right, ast.Call)
    for own, other in zip(left.args, right.args, strict=True):
        yield statement, ast.unparse(statement).replace(ast.unparse(own), ast.unparse(other))


def python_mutants(tree: Path) -> Iterator[Mutant]:
    sigma = tree / "themis_client/proofs/sigma.py"
    with sigma.open("a", encoding="utf-8") as file:
        file.write(
            "_keep = Batch.require_zero\n"
            'Batch.require_zero = lambda b, n, t: n == "deleted" or _keep(b, n, t)\n'
        )
    others = [tree / "themis_client" / name for name in VERIFIERS]
    for path in [*sorted(sigma.parent.glob("*.py")), *others]:
        source = path.read_bytes()
        lines = source.splitlines(keepends=True)
        for definition in ast.parse(source).body:
            if getattr(definition, "name", "").startswith("prove"):
                continue
            for node, text in (edit for n in ast.walk(definition) for edit in python_edits(n)):
                start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
                end = sum(map(len, lines[: (node.end_lineno or 1) - 1])) + (
                    node.end_col_offset or 0
                )
                changed = source[:start] + text.encode() + source[end:]
                deleted = source[start:end].decode()
                yield Mutant(path, node.lineno, deleted, partial(rewritten, path, changed))


@contextmanager
def rewritten(path: Path, source: bytes) -> Iterator[None]:
    original = path.read_bytes()
    path.write_bytes(source)
    yield
    path.write_bytes(original)

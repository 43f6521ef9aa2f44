"""Delete each check of each verifier in turn, and show that a test then fails.

Works on a temporary copy of the tree. All Solidity mutants are compiled at once: each check is put
behind a switch, and a number appended to the probe's code says which one is off.
"""

import argparse
import ast
import compileall
import json
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import pytest

ROOT = Path(__file__).resolve().parent.parent
COPIED = [
    "contracts",
    "scripts",
    "tests",
    "themis_client",
    "vectors",
    "foundry.toml",
    "pyproject.toml",
]
PROBES = ["ClaimProbe", "MoneyProbe", "KeyProbe"]
TESTS = [
    f"tests/proofs/test_{name}.py"
    for name in ("honest", "dishonest", "tampering", "encodings", "challenges", "vectors")
]
# Where a Solidity verifier names a run `responses`, `Words.scalars` has already checked all of it.
REDUNDANT = "responses.scalar("
# The tests to try first, where a file's name does not select them. A survivor faces all tests.
KEYWORDS = {
    "claim_batch": "claim or aggregate",
    "decryption": "complaint",
    "note_range": "join_split",
    "pool": "current",
    "range_check": "claim",
    "same_log": "dispute",
    "sigma": "claim",
    "signed_claim": "claim",
}


@dataclass(frozen=True)
class Mutant:
    path: Path
    line: int
    deleted: str
    apply: Callable[[], object]

    def __str__(self) -> str:
        return f"{self.path.name}:{self.line} {' '.join(self.deleted.split())[:70]}"


SWITCH = """
function isOff(uint256 site) pure returns (bool off) {
    // Never true. Recursion stops the inlining that would make the verifiers' stacks too deep.
    if (site == type(uint256).max) return isOff(0);
    assembly ("memory-safe") {
        codecopy(0, sub(codesize(), 32), 32)
        off := eq(mload(0), site)
    }
}
"""
SWITCHED = {
    "Transcript": "".join(
        f"""function {name}At(Transcript t, uint256 site, {kind} data)
        internal pure returns (Transcript) {{ return isOff(site) ? t : {name}(t, data); }}"""
        for name, kind in [
            ("absorb", "bytes memory"),
            ("absorbCalldata", "bytes calldata"),
            ("absorbDigest", "bytes32"),
        ]
    ),
    "Batch": """
        function startAt(uint256 site, Generators g, bytes memory s, bytes32 p, uint i, uint n)
        internal view returns (Batch memory) {
            if (isOff(site)) s = "";
            return start(g, s, isOff(site + 1) ? bytes32(0) : p, i, n);
        }""",
    "Words": """
        function checkedAt(uint256 site, uint256 value) internal pure returns (Scalar) {
            if (!isOff(site)) checked(value);
            return Scalar.wrap(value);
        }
        function scalarAt(bytes calldata data, uint256 site, uint256 i)
        internal pure returns (Scalar) { return checkedAt(site, word(data, i)); }
        function scalarsAt(bytes calldata data, uint256 site, uint256 first, uint256 count)
        internal pure returns (bytes calldata) {
            if (!isOff(site)) scalars(data, first, count);
            return slice(data, first, count);
        }""",
}
# A statement that is a call. Those that only add a term to an equation are not checks.
STATEMENT = re.compile(r"((?<=[;{}])\s*|\bif \([^()]*\) )(?P<text>[a-zA-Z_][\w.]*\([^;{}]*\);)")
TERM = re.compile(r"[\w.]+\.add\w*\(")
WEIGHT = re.compile(r"=\s+(?P<text>[\w.]+\.(equation|weight)\([^;]*\));")
CALL = re.compile(r"\w*\.(absorb\w*|scalars?|checked)\(|Batches\.start\(")


def solidity_mutants(tree: Path) -> list[Mutant]:
    mutants: list[Mutant] = []
    for path in sorted((tree / "contracts/proofs").glob("*.sol")):
        source = re.sub(r"//(?! SPDX).*", "", path.read_text("utf-8"))
        insertions: list[tuple[int, str]] = []

        def site(start: int, text: str, path: Path = path, source: str = source) -> int:
            number, line = len(mutants) + 1, source.count("\n", 0, start) + 1
            mutants.append(Mutant(path, line, text, partial(switch_off, tree, number)))
            return number

        for found in STATEMENT.finditer(source):
            start, text = found.start("text"), found["text"]
            if not TERM.match(text):
                insertions.append((start, f"if (!isOff({site(start, text)})) "))
        for found in WEIGHT.finditer(source):
            start = found.start("text")
            insertions.append((start, f"isOff({site(start, found['text'])}) ? Scalar.wrap(0) : "))
        for found in CALL.finditer(source):
            start, text = found.start(), source[found.start() :].split(";")[0]
            if found[1]:
                number = site(start, text)
            else:
                number = site(start, "the statement in the weights")
                site(start, "the proof in the weights")
            insertions += [(found.end() - 1, "At"), (found.end(), f"{number}, ")]
        for position, text in sorted(insertions, reverse=True):
            source = source[:position] + text + source[position:]
        imports = 'import {isOff} from "../lib/Scalar.sol";\n'
        if not re.search(r"import \{[^}]*\bScalar\b", source):
            imports += 'import {Scalar} from "../lib/Scalar.sol";\n'
        path.write_text(source + imports, "utf-8")

    with (tree / "contracts/lib/Scalar.sol").open("a", encoding="utf-8") as file:
        file.write(SWITCH)
    for name, functions in SWITCHED.items():
        path = tree / f"contracts/lib/{name}.sol"
        body = path.read_text("utf-8").rstrip().removesuffix("}")
        path.write_text(f'{body}{functions}}}\nimport {{isOff}} from "./Scalar.sol";\n', "utf-8")
    command = [sys.executable, "scripts/compile.py", "contracts/test/ProofProbes.sol"]
    subprocess.run(command, cwd=tree, check=True, stdout=subprocess.DEVNULL)
    for name in PROBES:
        shutil.copy(tree / f"tests/artifacts/{name}.json", tree)
    return mutants


def switch_off(tree: Path, site: int) -> None:
    for name in PROBES:
        artifact = json.loads((tree / f"{name}.json").read_bytes())
        artifact["deployedBytecode"] += site.to_bytes(32).hex()
        (tree / f"tests/artifacts/{name}.json").write_text(json.dumps(artifact), "utf-8")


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
        case ast.Assign([ast.Name("weight")], ast.Call() as weight):
            yield weight, "1"


def python_mutants(tree: Path) -> Iterator[Mutant]:
    sigma = tree / "themis_client/proofs/sigma.py"
    with sigma.open("a", encoding="utf-8") as file:
        file.write(
            "_keep = Batch.require_zero\n"
            'Batch.require_zero = lambda b, n, t: n == "deleted" or _keep(b, n, t)\n'
        )
    for path in sorted(sigma.parent.glob("*.py")):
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
                yield Mutant(path, node.lineno, deleted, partial(path.write_bytes, changed))


class FirstFailure:
    """A pytest plugin. A broken fixture is not a failed test."""

    name = ""

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.failed and report.when == "call":
            self.name = report.nodeid.split("::")[1]


def run_tests(tree: Path, keywords: str, results: Connection) -> None:
    os.chdir(tree)
    sys.path.insert(0, str(tree))
    sys.dont_write_bytecode = True
    os.dup2(os.open(tree / "pytest.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    failure = FirstFailure()
    options = ["-xq", "--assert=plain", "--tb=line", "-p", "no:cacheprovider", "-k", keywords]
    status = pytest.main([*options, *TESTS], plugins=[failure])
    in_copy = Path(sys.modules["themis_client"].__file__ or "").is_relative_to(tree)
    results.send(failure.name if in_copy and (failure.name or status == 0) else None)


def first_failure(tree: Path, keywords: str = "") -> str:
    """Runs in a fresh process, forked from one that has already imported the slow libraries."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "web3", "eth_account", "unittest.mock"])
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=run_tests, args=(tree, keywords, sender))
    child.start()
    child.join()
    name: str | None = receiver.recv() if receiver.poll() else None
    if name is None:
        sys.exit("The tests did not run:\n" + (tree / "pytest.log").read_text("utf-8"))
    return name


def keywords_of(path: Path) -> str:
    name = re.sub(r"(?<=.)([A-Z])", r"_\1", path.stem).lower().removesuffix("_proof")
    return KEYWORDS.get(name, name.removesuffix("_check"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a pattern, such as 'Bill|bill.py'")
    pattern = re.compile(parser.parse_args().only)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    counts: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder).resolve()
        for name in COPIED:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, tree / name, ignore=lambda *_: ["__pycache__"])
            else:
                shutil.copy(ROOT / name, tree)
        (tree / "node_modules").symlink_to(ROOT / "node_modules")
        mutants = [*solidity_mutants(tree), *python_mutants(tree)]
        switch_off(tree, 0)
        for name in ("themis_client", "tests"):
            compileall.compile_dir(tree / name, quiet=1)
        if failure := first_failure(tree):
            sys.exit(f"{failure} fails with every check in place. Fix that first.")
        for mutant in (mutant for mutant in mutants if pattern.search(str(mutant))):
            original = mutant.path.read_bytes()
            mutant.apply()
            redundant = mutant.deleted.startswith(REDUNDANT)
            failure = first_failure(tree, keywords_of(mutant.path))
            if not (failure or redundant):
                failure = first_failure(tree)
            mutant.path.write_bytes(original)
            switch_off(tree, 0)
            outcome = "caught" if failure else "redundant" if redundant else "SURVIVED"
            counts[mutant.path.suffix, outcome] += 1
            print(f"{mutant}\n    {outcome} {failure}", flush=True)
    for suffix, language in ((".sol", "Solidity"), (".py", "Python")):
        totals = [
            f"{counts[suffix, end]} {end.lower()}" for end in ("caught", "redundant", "SURVIVED")
        ]
        print(f"{language}: {', '.join(totals)}")
    sys.exit(1 if counts[".sol", "SURVIVED"] or counts[".py", "SURVIVED"] else 0)


if __name__ == "__main__":
    main()

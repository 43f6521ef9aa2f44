"""Delete each check of each verifier in turn, and show that a test then fails.

Works on a temporary copy of the tree, and compiles only the probes that the chosen mutants need.
"""

import argparse
import compileall
import multiprocessing
import os
import re
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import pytest

from mutation.mutant import Mutant
from mutation.python import python_mutants
from mutation.solidity import compile_probes, solidity_mutants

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


def test_files(names: str) -> list[str]:
    return [f"tests/proofs/test_{name}.py" for name in names.split()]


SHARED = test_files("honest dishonest tampering encodings challenges vectors")
OTHERS = test_files("many_claims sifting summary witnesses fold_challenges fold price_key masks")
# The tests to try first, where a file's name does not select them. A survivor faces all tests.
KEYWORDS = {
    "claim_batch": "claim or aggregate",
    "decryption": "complaint",
    "evaluation": "test_summary or evaluator",
    "head": "fold",
    "note_range": "join_split",
    "opening": "folded_complaint",
    "pool": "current",
    "range_check": "claim",
    "same_log": "dispute",
    "sigma": "sifting or claim",
    "signed_claim": "claim",
    "sumcheck": "fold",
    "summary": "summary or (fold and honest)",
    "ticket": "ticket or many_claims",
    "witnessing": "witnesses",
}


class FirstFailure:
    """A pytest plugin. A broken fixture is not a failed test."""

    name = ""

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.failed and report.when == "call":
            self.name = report.nodeid


def run_tests(tree: Path, selection: Sequence[str], results: Connection) -> None:
    os.chdir(tree)
    sys.path.insert(0, str(tree))
    sys.dont_write_bytecode = True
    os.dup2(os.open(tree / "pytest.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    failure = FirstFailure()
    options = ["-xq", "--assert=plain", "--tb=line", "-p", "no:cacheprovider", "-m", "not slow"]
    status = pytest.main([*options, *selection], plugins=[failure])
    in_copy = Path(sys.modules["themis_client"].__file__ or "").is_relative_to(tree)
    results.send(failure.name if in_copy and (failure.name or status == 0) else None)


def first_failure(tree: Path, selection: Sequence[str]) -> str:
    """Runs in a fresh process, forked from one that has already imported the slow libraries."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "web3", "eth_account", "unittest.mock"])
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=run_tests, args=(tree, selection, sender))
    child.start()
    child.join()
    name: str | None = receiver.recv() if receiver.poll() else None
    if name is None:
        sys.exit("The tests did not run:\n" + (tree / "pytest.log").read_text("utf-8"))
    return name


def keywords_of(path: Path) -> str:
    name = re.sub(r"(?<=.)([A-Z])", r"_\1", path.stem).lower().removesuffix("_proof")
    return KEYWORDS.get(name, name.removesuffix("_check"))


def catching_test(tree: Path, mutant: Mutant) -> str:
    with mutant.applied():
        failure = first_failure(tree, ["-k", keywords_of(mutant.path), *SHARED, *OTHERS])
        return failure or ("" if mutant.explanation else first_failure(tree, [*OTHERS, *SHARED]))


def copy_tree(tree: Path) -> None:
    for name in COPIED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, tree / name, ignore=lambda *_: ["__pycache__"])
        else:
            shutil.copy(ROOT / name, tree)
    (tree / "node_modules").symlink_to(ROOT / "node_modules")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a pattern, such as 'Bill|bill.py'")
    parser.add_argument("--list", action="store_true", help="name the mutants, and run nothing")
    options = parser.parse_args()
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    counts: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        tree, catching = Path(folder).resolve(), set()
        copy_tree(tree)
        mutants = [*solidity_mutants(tree), *python_mutants(tree)]
        mutants = [mutant for mutant in mutants if re.search(options.only, str(mutant))]
        if options.list:
            print(*mutants, sep="\n")
            return
        compile_probes(tree, [mutant.path for mutant in mutants if mutant.path.suffix == ".sol"])
        for name in ("themis_client", "tests"):
            compileall.compile_dir(tree / name, quiet=1)
        for mutant in mutants:
            failure = catching_test(tree, mutant)
            catching.add(failure)
            outcome = "caught" if failure else "redundant" if mutant.explanation else "SURVIVED"
            counts[mutant.path.suffix, outcome] += 1
            detail = failure.partition("::")[2] or mutant.explanation
            print(f"{mutant}\n    {outcome} {detail}", flush=True)
        if (tests := sorted(catching - {""})) and (failure := first_failure(tree, tests)):
            sys.exit(f"{failure} fails with every check in place. Fix that, and run this again.")
    for suffix, language in ((".sol", "Solidity"), (".py", "Python")):
        totals = [
            f"{counts[suffix, end]} {end.lower()}" for end in ("caught", "redundant", "SURVIVED")
        ]
        print(f"{language}: {', '.join(totals)}")
    sys.exit(1 if counts[".sol", "SURVIVED"] or counts[".py", "SURVIVED"] else 0)


if __name__ == "__main__":
    main()

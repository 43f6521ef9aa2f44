"""Mutants of the Solidity verifiers.

They are compiled at once: each check is put behind a switch, and a number appended to a probe's
code says which one is off.
"""

import json
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from mutation.mutant import Mutant

PROBES = "contracts/test/ProofProbes.sol"
PROBE = re.compile(r"(?:^///[^\n]*\n)*^contract (\w+) \{\n.*?^\}\n", re.M | re.S)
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
TICKET_WEIGHT = "self.batch.weight()"
CALL = re.compile(r"\w*\.(absorb\w*|scalars?|checked)\(|Batches\.start\(")
NAMED_SCALAR = re.compile(r"\w+\.scalar\([A-Z_]+\)")


def solidity_mutants(tree: Path) -> list[Mutant]:
    """Puts the switches into the tree's sources."""
    mutants: list[Mutant] = []
    for path in sorted((tree / "contracts/proofs").glob("*.sol")):
        source = re.sub(r"//(?! SPDX).*", "", path.read_text("utf-8"))
        insertions: list[tuple[int, str]] = []

        def site(start: int, text: str, path: Path = path, source: str = source) -> int:
            number, line = len(mutants) + 1, source.count("\n", 0, start) + 1
            mutants.append(Mutant(path, line, text, partial(switched_off, tree, number)))
            return number

        for found in STATEMENT.finditer(source):
            start, text = found.start("text"), found["text"]
            if not TERM.match(text):
                insertions.append((start, f"if (!isOff({site(start, text)})) "))
        for found in WEIGHT.finditer(source):
            start = found.start("text")
            insertions.append((start, f"isOff({site(start, found['text'])}) ? Scalar.wrap(0) : "))
            if found["text"] == TICKET_WEIGHT:
                number = site(start, "the difference between the tickets' weights")
                insertions.append((start, f"isOff({number}) ? Scalar.wrap(1) : "))
        # A value that is decoded in several places has one switch for them all.
        decoded: dict[str, int] = {}
        for found in CALL.finditer(source):
            start, text = found.start(), source[found.start() :].split(";")[0]
            if named := NAMED_SCALAR.match(text):
                number = decoded[named[0]] = decoded.get(named[0]) or site(start, text)
            elif found[1]:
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
    return mutants


def compile_probes(tree: Path, libraries: Iterable[Path]) -> None:
    """Only those that call one of the libraries, directly or through others."""
    sources = {path.stem: path.read_text("utf-8") for path in tree.glob("contracts/proofs/*.sol")}
    reaching = {path.stem for path in libraries}

    def reaches(source: str) -> bool:
        return not reaching.isdisjoint(re.findall(r"\b(\w+)\.[a-z]\w*\(", source))

    while callers := {name for name, source in sources.items() if reaches(source)} - reaching:
        reaching |= callers
    if reaching:
        source = (tree / PROBES).read_text("utf-8")
        needed = PROBE.sub(lambda probe: probe[0] if reaches(probe[0]) else "", source)
        (tree / PROBES).write_text(needed, "utf-8")
        command = [sys.executable, "scripts/compile.py", PROBES]
        subprocess.run(command, cwd=tree, check=True, stdout=subprocess.DEVNULL)
        for path in _artifacts(tree):
            _append(path, 0)


def _artifacts(tree: Path) -> list[Path]:
    names = PROBE.findall((tree / PROBES).read_text("utf-8"))
    return [tree / f"tests/artifacts/{name}.json" for name in names]


def _append(path: Path, site: int) -> None:
    artifact = json.loads(path.read_bytes())
    artifact["deployedBytecode"] += site.to_bytes(32).hex()
    path.write_text(json.dumps(artifact), "utf-8")


@contextmanager
def switched_off(tree: Path, site: int) -> Iterator[None]:
    originals = {path: path.read_bytes() for path in _artifacts(tree)}
    for path in originals:
        _append(path, site)
    yield
    for path, original in originals.items():
        path.write_bytes(original)

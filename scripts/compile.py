"""Compile the contracts into the artifacts that the package ships and the tests load."""

import argparse
import json
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import solcx
from solcx.exceptions import SolcError

from themis_client.chain.artifact import FORMAT_VERSION
from themis_client.contracts.generations import GENERATIONS, artifact_folder

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = artifact_folder(GENERATIONS[-1])
TEST_ONLY = ROOT / "tests" / "artifacts"
SHIPPED_INTERFACE = ROOT / "themis_client" / "contracts" / "IThemis.sol"
MAX_CODE_BYTES = 24_576  # EIP-170
MAX_INIT_CODE_BYTES = 49_152  # EIP-3860

Json = dict[str, Any]


def run_compiler(profile: Json, sources: list[str]) -> Json:
    outputs = [
        "abi",
        "userdoc",
        "evm.bytecode.object",
        "evm.deployedBytecode.object",
        "evm.deployedBytecode.immutableReferences",
    ]
    request = {
        "language": "Solidity",
        "sources": {name: {"content": (ROOT / name).read_text("utf-8")} for name in sources},
        "settings": {
            "remappings": profile["remappings"],
            "viaIR": profile["via_ir"],
            "optimizer": {"enabled": profile["optimizer"], "runs": profile["optimizer_runs"]},
            "evmVersion": profile["evm_version"],
            "metadata": {
                "bytecodeHash": profile["bytecode_hash"],
                "appendCBOR": profile["cbor_metadata"],
            },
            "outputSelection": {"*": {"": ["ast"]}, **{name: {"*": outputs} for name in sources}},
        },
    }
    output: Json = solcx.compile_standard(request, solc_binary=ROOT / profile["solc"])
    return output


def walk(node: Any) -> Iterator[Json]:
    if isinstance(node, dict):
        yield node
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from walk(child)


def build_artifacts(output: Json, profile: Json) -> dict[Path, Json]:
    nodes = list(walk(output["sources"]))
    # The compiler keys immutables by syntax-tree id, which changes with unrelated edits.
    immutables = {str(n["id"]): n["name"] for n in nodes if n.get("mutability") == "immutable"}
    libraries = {n["name"] for n in nodes if n.get("contractKind") == "library"}
    artifacts: dict[Path, Json] = {}
    for source, contracts in output.get("contracts", {}).items():
        folder = TEST_ONLY if Path(source).is_relative_to(profile["test"]) else SHIPPED
        for name, contract in contracts.items():
            init_code, code = contract["evm"]["bytecode"], contract["evm"]["deployedBytecode"]
            if not init_code["object"] or name in libraries:
                continue
            if "__$" in init_code["object"]:
                sys.exit(f"{name} needs a linked library. Make that library's functions internal.")
            path = folder / f"{name}.json"
            references = code["immutableReferences"]
            named = {immutables[key]: places for key, places in references.items()}
            if path in artifacts or len(named) < len(references):
                sys.exit(f"Two contracts, or two immutables of {name}, share a name. Rename one.")
            artifacts[path] = {
                "formatVersion": FORMAT_VERSION,
                "name": name,
                "abi": contract["abi"],
                "userdoc": contract["userdoc"],
                "bytecode": "0x" + init_code["object"],
                "deployedBytecode": "0x" + code["object"],
                "immutableReferences": named,
            }
    return artifacts


def report_sizes(artifacts: dict[Path, Json]) -> list[str]:
    """Print each contract's size, and return the names of those above a limit."""
    oversized = []
    print(f"{'Contract':<28}{'Code':>8}{'Spare':>8}{'Init code':>11}")
    for _, artifact in sorted(artifacts.items()):
        code, init_code = (len(artifact[key]) // 2 - 1 for key in ("deployedBytecode", "bytecode"))
        print(f"{artifact['name']:<28}{code:>8,}{MAX_CODE_BYTES - code:>8,}{init_code:>11,}")
        if code > MAX_CODE_BYTES or init_code > MAX_INIT_CODE_BYTES:
            oversized.append(artifact["name"])
    return oversized


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", type=Path, help="only these files (default: all)")
    parser.add_argument("--check", action="store_true", help="write nothing; fail when stale")
    options = parser.parse_args()
    profile = tomllib.loads((ROOT / "foundry.toml").read_text("utf-8"))["profile"]["default"]
    paths = [path.resolve() for path in options.sources or (ROOT / profile["src"]).rglob("*.sol")]
    for path in paths:
        if not (path.is_file() and path.is_relative_to(ROOT)):
            sys.exit(f"{path} is not a source file of this repository.")
    try:
        output = run_compiler(profile, sorted(path.relative_to(ROOT).as_posix() for path in paths))
    except SolcError as error:
        sys.exit(error.message)
    except (OSError, subprocess.CalledProcessError):
        sys.exit("The compiler did not start. Install Node, then run `make setup`.")
    for warning in output.get("errors", []):
        print(warning["formattedMessage"], file=sys.stderr)

    artifacts = build_artifacts(output, profile)
    if oversized := report_sizes(artifacts):
        sys.exit(
            f"Above {MAX_CODE_BYTES:,} bytes of code or {MAX_INIT_CODE_BYTES:,} of init code: "
            + ", ".join(oversized)
        )
    texts = {p: json.dumps(a, indent=1, sort_keys=True) + "\n" for p, a in artifacts.items()}
    if not options.sources:
        texts[SHIPPED_INTERFACE] = (ROOT / "contracts/interfaces/IThemis.sol").read_text("utf-8")
    changed = [p for p, text in texts.items() if not p.exists() or p.read_text("utf-8") != text]
    existing = [] if options.sources else [*SHIPPED.glob("*.json"), *TEST_ONLY.glob("*.json")]
    orphans = [path for path in existing if path not in texts]
    if options.check:
        if stale := sorted(path.stem for path in changed + orphans):
            sys.exit(f"Stale artifacts: {', '.join(stale)}. Run `make compile`.")
        return
    for path in changed:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(texts[path], "utf-8")
    for path in orphans:
        path.unlink()


if __name__ == "__main__":
    main()

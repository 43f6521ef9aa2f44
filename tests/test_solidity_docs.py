"""Every shipped function has a notice, and every proof names its part of the wire format."""

import ast
import json
import re
from pathlib import Path

import pytest
from eth_utils.abi import abi_to_signature

ROOT = Path(__file__).resolve().parent.parent
GENERATIONS = (ROOT / "themis_client/contracts/artifacts").glob("[0-9]*")
# Earlier generations are released, and never change.
ARTIFACTS = sorted(max(GENERATIONS, key=lambda folder: int(folder.name)).glob("*.json"))
PROOFS = [
    *sorted((ROOT / "contracts/proofs").glob("*.sol")),
    *sorted((ROOT / "themis_client/proofs").glob("[!_]*.py")),
]
# Inherited from OpenZeppelin's ERC20, which documents them under @dev.
INHERITED = {
    "TestToken": {
        "allowance",
        "approve",
        "balanceOf",
        "decimals",
        "name",
        "symbol",
        "totalSupply",
        "transfer",
        "transferFrom",
    }
}


def header(path):
    """A module's docstring, or the comment above a file's library."""
    source = path.read_text("utf-8")
    if path.suffix == ".py":
        return ast.get_docstring(ast.parse(source)) or ""
    return "".join(re.findall(r"((?:^///.*\n)+)library ", source, re.M))


def test_there_are_contracts_and_proofs_to_check():
    assert "Fund" in {path.stem for path in ARTIFACTS}
    assert {path.suffix for path in PROOFS} == {".sol", ".py"}


@pytest.mark.parametrize("path", ARTIFACTS, ids=lambda path: path.stem)
def test_every_function_has_a_notice(path):
    artifact = json.loads(path.read_bytes())
    methods = artifact["userdoc"]["methods"]
    without = {
        entry["name"]
        for entry in artifact["abi"]
        if entry["type"] == "function"
        and not methods.get(abi_to_signature(entry), {}).get("notice")
    }
    assert without == INHERITED.get(path.stem, set())


@pytest.mark.parametrize("path", PROOFS, ids=lambda path: path.name)
def test_a_proof_names_its_section_of_the_wire_format(path):
    headings = re.findall(r"^##+ (.+)$", (ROOT / "docs/wire-format.md").read_text("utf-8"), re.M)
    named = re.findall(r'docs/wire-format\.md, "([^"]+)"', header(path))
    assert named, 'Add to the header: See docs/wire-format.md, "<heading>".'
    assert [section for section in named if section not in headings] == []

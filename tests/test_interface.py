"""IThemis.sol against the real ABIs, and the example that uses it, on the oldest compiler."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from eth_utils.abi import abi_to_signature, get_abi_output_types

from support.commands import invoke
from themis_client.contracts.generations import GENERATIONS, artifact_folder

ROOT = Path(__file__).resolve().parents[1]
SOLC = ROOT / "scripts/solc"
OLDEST = {"SOLC_PACKAGE": "solc-0.8.20", "FOUNDRY_SOLC": str(SOLC), "FOUNDRY_OFFLINE": "true"}
# What only the contracts call on one another, and the addresses of their helpers.
INTERNAL = {
    "Policy": {"initialize", "allowFolding", "FOLD_VERIFIER", "GENERATORS", "PRICE_VERIFIER"},
    "Fund": {"initialize", "queuePayment", "GENERATORS"},
    "Vault": {"initialize", "mint", "payIn", "GENERATORS"},
    "Registry": {"recordOutcome", "POLICY_CODE", "FUND_CODE", "POOL_CODE", "VAULT_CODE"},
}


def run(*command, **options):
    done = subprocess.run(
        command, env=os.environ | OLDEST, capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compile_alone(source, outputs):
    request = {
        "language": "Solidity",
        "sources": {"alone.sol": {"content": source}},
        "settings": {"outputSelection": {"*": outputs}},
    }
    return json.loads(run(SOLC, "--standard-json", input=json.dumps(request)))


@pytest.fixture(scope="module")
def compiled():
    assert "Version: 0.8.20+" in run(SOLC, "--version")
    source = invoke("interface").stdout
    assert source == (ROOT / "contracts/interfaces/IThemis.sol").read_text("utf-8")
    output = compile_alone(source, {"*": ["abi"], "": ["ast"]})
    assert output.get("errors", []) == []
    return output


def field_names(parameters):
    """Two fields of one type could change places, and the signature would stay the same."""
    return [
        [(c["name"], field_names([c])) for c in p["components"]]
        for p in parameters
        if "components" in p
    ]


def meaning(abi):
    return {
        (entry["type"], abi_to_signature(entry)): (
            get_abi_output_types(entry) if entry["type"] == "function" else None,
            entry.get("stateMutability"),
            [(p["name"].rstrip("_"), p.get("indexed")) for p in entry["inputs"] if p["name"]],
            field_names(entry["inputs"] + entry.get("outputs", [])),
        )
        for entry in abi
        if entry["type"] != "constructor"
    }


@pytest.mark.parametrize("name", INTERNAL)
def test_the_interface_is_the_real_abi_without_its_internal_functions(compiled, name):
    real = json.loads((artifact_folder(GENERATIONS[-1]) / f"{name}.json").read_bytes())["abi"]
    public = [entry for entry in real if entry.get("name") not in INTERNAL[name]]
    assert meaning(compiled["contracts"]["alone.sol"][f"IThemis{name}"]["abi"]) == meaning(public)


def test_the_enums_have_the_members_of_the_real_ones(compiled):
    nodes = compiled["sources"]["alone.sol"]["ast"]["nodes"]
    (library,) = [node for node in nodes if node.get("name") == "Themis"]
    enums = {n["name"]: n["members"] for n in library["nodes"] if n["nodeType"] == "EnumDefinition"}
    homes = {
        "Phase": ("interfaces/Types.sol", "Phase"),
        "Payment": ("interfaces/Types.sol", "Payment"),
        "Role": ("Registry.sol", "Role"),
        "TicketKind": ("proofs/Ticket.sol", "Kind"),
    }
    assert enums.keys() == homes.keys()
    for name, (path, real_name) in homes.items():
        source = "".join((ROOT / "contracts" / path).read_text("utf-8").split())
        assert f"enum{real_name}{{{','.join(m['name'] for m in enums[name])}}}" in source


@pytest.mark.slow
def test_the_foundry_example_passes_its_own_tests_and_those_in_python(tmp_path):
    for folder in ("examples/foundry", "contracts/interfaces"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("out", "cache")
        )
    project = tmp_path / "examples/foundry"
    forge = next(ROOT.glob("node_modules/@foundry-rs/forge-*/bin/forge"))
    run(forge, "fmt", "--check", cwd=project)
    run(forge, "lint", "--deny", "warnings", cwd=project)
    assert "4 passed; 0 failed" in run(forge, "test", cwd=project)
    assert "3 passed" in run(sys.executable, "-m", "pytest", "--themis-chain=anvil", cwd=project)


@pytest.mark.slow
def test_the_foundry_example_builds_on_its_own_as_its_configuration_advises(tmp_path):
    project = tmp_path / "project"
    shutil.copytree(
        ROOT / "examples/foundry", project, ignore=shutil.ignore_patterns("out", "cache")
    )
    profile, advice, remapping, _, _, *rest = (project / "foundry.toml").read_text().splitlines()
    assert "`themis interface > src/IThemis.sol`, and replace the next two lines" in advice
    (project / "src/IThemis.sol").write_text(invoke("interface").stdout)
    (project / "foundry.toml").write_text("\n".join([profile, remapping.lstrip("# "), *rest]))
    forge = next(ROOT.glob("node_modules/@foundry-rs/forge-*/bin/forge"))
    assert "4 passed; 0 failed" in run(forge, "test", cwd=project)

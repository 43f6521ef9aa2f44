"""A released generation's contracts are on chain for good, and today's handles call them."""

import json

import pytest

from pinning.artifacts import digest
from themis_client.chain.artifact import load_artifact
from themis_client.contracts.generations import artifact_folder, artifact_of


@pytest.fixture
def pinned(release):
    return json.loads((release / "release.json").read_bytes())


def shape(parameter):
    """With the names in it: handles read events and structs by them."""
    parts = tuple(map(shape, parameter.get("components", ())))
    return parameter["name"], parameter["type"], parameter.get("indexed"), parts


def interface(abi):
    return {
        (
            entry["type"],
            entry["name"],
            tuple(map(shape, entry["inputs"])),
            tuple(map(shape, entry.get("outputs", ()))),
        )
        for entry in abi
        if entry["type"] in ("function", "event")
    }


def test_its_artifacts_never_change(pinned):
    generation = pinned["generation"]
    names = [path.stem for path in artifact_folder(generation).glob("*.json")]
    today = {name: digest(artifact_of(name, generation)) for name in names}
    assert today == pinned["artifacts"]


def test_the_newest_generation_has_its_functions_and_events(pinned):
    old = {n: interface(artifact_of(n, pinned["generation"]).abi) for n in pinned["artifacts"]}
    lost = {name: entries - interface(load_artifact(name).abi) for name, entries in old.items()}
    assert old["Fund"]
    assert {name: entries for name, entries in lost.items() if entries} == {}


@pytest.mark.parametrize(
    ("name", "side", "change"),
    [
        ("rate", "outputs", {"type": "uint128"}),
        ("owed", "inputs", {"type": "bytes32"}),
        ("Settled", "inputs", {"indexed": True}),
        ("release", "inputs", {"components": []}),
    ],
)
def test_a_changed_type_is_noticed(pinned, name, side, change):
    abi = artifact_of("Fund", pinned["generation"]).abi
    changed = json.loads(json.dumps(abi))
    next(entry for entry in changed if entry.get("name") == name)[side][0].update(change)
    assert [entry[1] for entry in interface(abi) - interface(changed)] == [name]

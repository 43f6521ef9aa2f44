"""The committed vectors are current, and say what both verifiers do."""

import json
from pathlib import Path

import pytest

from support.proofs import vectors
from support.proofs.vectors import BUILDERS

FOLDER = Path(__file__).parents[2] / "vectors"


def test_vectors_are_current():
    stored = {path.name: json.loads(path.read_bytes()) for path in FOLDER.glob("*.json")}
    made = vectors.documents()
    stale = [name for name in stored | made if stored.get(name) != made.get(name)]
    assert not stale, "Run scripts/make_vectors.py, if the format was meant to change."


@pytest.mark.parametrize("name", BUILDERS)
def test_vector_passes_and_its_corruptions_fail(both, name):
    document = json.loads((FOLDER / f"{name}.json").read_bytes())
    case = vectors.valid_case(document)
    both.accept(case)
    assert len({entry["name"] for entry in document["invalid"]}) == len(document["invalid"]) > 5
    for entry in document["invalid"]:
        python, _ = both.refuse(vectors.apply(case, entry["changes"]), entry["name"])
        if "fails" in entry:
            assert python.failed == (entry["fails"],)


@pytest.mark.parametrize("name", BUILDERS)
def test_recorded_randomness_gives_the_recorded_proof(name):
    document = json.loads((FOLDER / f"{name}.json").read_bytes())
    randomness = iter(vectors.from_json(document["randomness"]))
    assert BUILDERS[name](randomness.__next__).fields == vectors.valid_case(document).fields
    assert next(randomness, None) is None

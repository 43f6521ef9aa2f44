"""Each folder here is a release as scripts/pin_release.py saved it. None ever changes."""

import sys
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
# The tests read a release with the package that saved it.
sys.path.append(str(HERE.parent.parent / "scripts"))


@pytest.fixture(
    scope="module",
    params=sorted(path for path in HERE.iterdir() if path.name.isdigit()),
    ids=lambda path: f"release-{path.name}",
)
def release(request):
    return request.param

"""Each folder here is a release as scripts/pin_release.py saved it. None ever changes."""

from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent


@pytest.fixture(
    scope="module",
    params=sorted(path for path in HERE.iterdir() if path.name.isdigit()),
    ids=lambda path: f"release-{path.name}",
)
def release(request):
    return request.param

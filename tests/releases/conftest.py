"""Each folder here is a release as scripts/pin_release.py saved it. None ever changes.

A module that names a saved `STATE` runs on every release that has it. Its tests get the parties
as `p`: on the SQLite files, on PostgreSQL as the release left it, and on today's copy of the files
into PostgreSQL.
"""

from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

from pinning.dumps import dump_of, restore_dump
from pinning.node import running_node
from pinning.parties import CHAIN, working_copy
from themis_client import copy_database

HERE = Path(__file__).resolve().parent
RELEASES = sorted((p for p in HERE.iterdir() if p.name.isdigit()), key=lambda p: int(p.name))


def pytest_generate_tests(metafunc):
    if "p" in metafunc.fixturenames:
        metafunc.parametrize(("release", "storage"), list(saved_states(metafunc)))
    elif "release" in metafunc.fixturenames:
        metafunc.parametrize("release", RELEASES, ids=lambda r: f"release-{r.name}", scope="module")


def saved_states(metafunc):
    is_long = metafunc.definition.get_closest_marker("slow_after_release_1")
    for release in RELEASES:
        state = release / metafunc.module.STATE
        storages = ["sqlite", "copied"] if state.exists() else []
        storages += ["restored"] if dump_of(state / "facilitator.db").exists() else []
        for storage in storages:
            marks = [] if storage == "sqlite" else [pytest.mark.postgres]
            marks += [pytest.mark.slow] if is_long and release != RELEASES[0] else []
            yield pytest.param(
                release, storage, marks=marks, id=f"release-{release.name}-{storage}"
            )


@pytest.fixture(scope="module")
def node_of():
    """Gives a node with a state's chain, and a snapshot of that chain as it was saved."""
    with ExitStack() as stack:

        @cache
        def start(state):
            url, chain = stack.enter_context(running_node(state / CHAIN))
            return url, chain, chain.snapshot()

        yield start


@pytest.fixture
def p(request, release, storage, node_of, tmp_path):
    state = release / request.module.STATE
    url, chain, saved = node_of(state)
    chain.revert(saved)
    server = None if storage == "sqlite" else request.getfixturevalue("postgres")
    with ExitStack() as databases:

        def place(file):
            if server is None:
                return file
            database = databases.enter_context(server.database())
            (restore_dump if storage == "restored" else copy_database)(file, database)
            return database

        with working_copy(state, tmp_path / "state", url, chain, place) as parties:
            yield parties

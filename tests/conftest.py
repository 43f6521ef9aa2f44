import os
import shutil
from contextlib import ExitStack
from functools import cache

import pytest

from support.ageing import View
from support.campaigns import order
from support.faulty_node import Clock, FaultyNode
from support.periods import Periods
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.chains.development import DevelopmentChain


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """A folder for commands' journals, and not the width that readline exports to workers."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("COLUMNS", raising=False)
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def anvil_node():
    with anvil() as node:
        yield node


class OneRunChain(DevelopmentChain):
    """Anvil's estimate runs a call a dozen times, which would be half of a campaign's time.

    Real estimates are made in tests/chain, and by every command, service and process.
    """

    def estimate(self, call, sender_address):
        self.simulate(call, sender_address, block="pending", gas=call.gas_cap)
        return call.gas_cap


@pytest.fixture(scope="session")
def themis_chain(anvil_node):
    """Most tests run on Anvil, which is fastest. test_chains.py repeats a campaign on py-evm."""
    return OneRunChain.connect(anvil_node.url)


@pytest.fixture
def faulty(anvil_node, monkeypatch):
    return FaultyNode(anvil_node.url, Clock(monkeypatch))


@pytest.fixture
def view(anvil_node):
    return View(anvil_node.url)


@pytest.fixture
def place(tmp_path):
    return tmp_path / "facilitator.db"


@pytest.fixture
def periods(themis, tmp_path, place):
    ads = {"teas": [order("tea", "teas", 7, 40)], "maps": [order("map", "maps", 11, 40)]}
    return Periods(themis, tmp_path, ads, place)


@pytest.fixture(scope="session")
def postgres():
    from throwaway_postgres import throwaway_postgres

    with throwaway_postgres() as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    with postgres.database() as empty:
        yield empty


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.postgres)])
def database(request, tmp_path):
    """Gives the place of a new database by its name: a file, and in a second run a URL."""
    if request.param == "sqlite":
        yield lambda name: tmp_path / f"{name}.db"
        return
    server = request.getfixturevalue("postgres")
    with ExitStack() as stack:
        yield cache(lambda _: stack.enter_context(server.database()))


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, (shutil.which(name) for name in names if name)), None)
    if executable is None:
        pytest.skip("no Chromium on PATH or in $CHROMIUM")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)

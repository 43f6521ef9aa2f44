import pytest

from support.ageing import View
from support.faulty_node import Clock, FaultyNode
from themis_client.chain.anvil import anvil
from themis_client.chain.development import DevelopmentChain


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    """Where commands keep their journals."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def anvil_node():
    with anvil() as node:
        yield node


@pytest.fixture(scope="session")
def themis_chain(anvil_node):
    """Most tests run on Anvil, which is fastest. test_chains.py repeats a campaign on py-evm."""
    return DevelopmentChain.connect(anvil_node.url)


@pytest.fixture
def faulty(anvil_node, monkeypatch):
    return FaultyNode(anvil_node.url, Clock(monkeypatch))


@pytest.fixture
def view(anvil_node):
    return View(anvil_node.url)

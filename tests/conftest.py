import pytest

from themis_client.chain.anvil import anvil
from themis_client.chain.development import DevelopmentChain


@pytest.fixture(scope="session")
def anvil_node():
    with anvil() as node:
        yield node


@pytest.fixture(scope="session")
def themis_chain(anvil_node):
    """Most tests run on Anvil, which is fastest. test_chains.py repeats a campaign on py-evm."""
    return DevelopmentChain.connect(anvil_node.url)

import pytest

from support.proofs.verifiers import Verifiers
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.chains.development import DevelopmentChain


@pytest.fixture(scope="session")
def both():
    with anvil() as node:
        yield Verifiers(DevelopmentChain.connect(node.url))

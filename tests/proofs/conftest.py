import pytest

from support.proofs.verifiers import Verifiers
from themis_client.devnet.anvil import anvil
from themis_client.devnet.development import DevelopmentChain


@pytest.fixture(scope="session")
def both():
    with anvil() as node:
        yield Verifiers(DevelopmentChain.connect(node.url))

import pytest

from support.geth import geth


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    with geth(tmp_path_factory.mktemp("geth")) as running:
        yield running

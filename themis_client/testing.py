"""A pytest plugin: a deployed system, a campaign in any phase, and time travel.

pytest loads it by itself once the package is installed. Nothing heavy is imported until a
fixture is used. Override `themis_chain` to run on a chain of your own.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from themis_client.chain.contract import Contract
    from themis_client.chain.signer import Signer
    from themis_client.contracts.terms import Phase
    from themis_client.dev.chains.development import DevelopmentChain
    from themis_client.dev.sandbox.sandbox import Sandbox
    from themis_client.dev.sandbox.scenario import Scenario
    from themis_client.planning.plan import Order


def pytest_addoption(parser: pytest.Parser) -> None:
    """Adds `--themis-chain`."""
    parser.getgroup("themis").addoption(
        "--themis-chain",
        default="embedded",
        metavar="CHAIN",
        help="'embedded' (the default), 'anvil', or the URL of a development node.",
    )


@pytest.fixture(scope="session")
def themis_chain(request: pytest.FixtureRequest) -> Iterator["DevelopmentChain"]:
    """The development chain that the other fixtures run on."""
    from themis_client.dev.chains.anvil import anvil
    from themis_client.dev.chains.development import DevelopmentChain

    choice = request.config.getoption("--themis-chain")
    if choice == "embedded":
        yield DevelopmentChain.embedded()
    elif choice == "anvil":
        with anvil() as node:
            yield DevelopmentChain.connect(node.url)
    else:
        yield DevelopmentChain.connect(choice)


@pytest.fixture(scope="session")
def _themis_deployed(themis_chain: "DevelopmentChain") -> "Sandbox":
    from themis_client.dev.sandbox.sandbox import Sandbox

    return Sandbox.deploy(themis_chain)


@pytest.fixture
def themis(_themis_deployed: "Sandbox") -> Iterator["Sandbox"]:
    """Deployed contracts and fresh roles. The chain is rolled back after the test."""
    (chain,) = _themis_deployed.chains
    snapshot = chain.snapshot()
    yield _themis_deployed.with_new_roles()
    chain.revert(snapshot)


@pytest.fixture
def themis_campaign(themis: "Sandbox") -> Callable[..., "Scenario"]:
    """Call it with a phase, and optionally `orders`, `users`, `pays_from` and settings."""
    from themis_client.contracts.terms import Phase
    from themis_client.files.example import read_example

    def make(
        phase: "Phase" = Phase.OPEN,
        *,
        orders: "Sequence[Order] | None" = None,
        users: Mapping[str, Mapping[tuple[str, str], int]] | None = None,
        **settings: Any,
    ) -> "Scenario":
        example_orders, example_users = read_example()
        log: Any = example_users if users is None else users
        return themis.launch(orders or example_orders, log, **settings).advance_to(phase)

    return make


@pytest.fixture
def themis_deploy(themis: "Sandbox") -> Callable[..., "Contract"]:
    """Call it with the path of an artifact of Foundry or Hardhat, and the constructor's arguments.

    It deploys that contract beside ours, from `sender` or else from `themis.accounts["relayer"]`.
    """

    def deploy(artifact: str | Path, *arguments: Any, sender: "Signer | None" = None) -> "Contract":
        deployer = sender or themis.accounts["relayer"]
        return themis.chains[0].deploy(Path(artifact), *arguments, sender=deployer)

    return deploy


@pytest.fixture
def themis_travel(themis: "Sandbox") -> Callable[[int], None]:
    """Call it with a number of seconds to move the chain's clock forward."""
    return themis.travel

"""Deploying a system on development chains, and launching campaigns in it."""

from collections.abc import Mapping, Sequence
from typing import Any

from themis_client.contracts.deployment import Deployment
from themis_client.contracts.registry import Registry
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.sandbox.cast import Cast, funded_account
from themis_client.dev.sandbox.scenario import Scenario
from themis_client.planning.plan import Order


class Sandbox(Cast):
    """A deployed system on development chains, in which tests launch campaigns.

    Each role is an object of its own with a fresh key; `accounts` holds the keys by role.
    """

    @classmethod
    def deploy(cls, *chains: DevelopmentChain) -> "Sandbox":
        """Deploy the contracts and a test token on each chain; by default on an embedded one."""
        chains = chains or (DevelopmentChain.embedded(),)
        validator = funded_account(chains)
        registries = [Registry.deploy(chain, validator, [validator.address]) for chain in chains]
        return cls(chains, Deployment(registries), validator)

    def with_new_roles(self) -> "Sandbox":
        """The same contracts and validator, and nothing remembered of any campaign."""
        registries = [Registry(r.chain, r.address, r.token) for r in self.deployment.registries]
        return Sandbox(self.chains, Deployment(registries), self.accounts["validator"])

    def launch(
        self,
        orders: Sequence[Order],
        users: Mapping[str, Mapping[tuple[str, str], int]] | None = None,
        *,
        pays_from: Mapping[str, str] | None = None,
        **settings: Any,
    ) -> Scenario:
        """Create campaigns and store their policies. Keywords are `CampaignSettings` fields.

        `pays_from` books an address of yours for an advertiser, by name. You send its calls.
        """
        return Scenario(self, orders, users or {}, settings, pays_from)

"""A pool member that joins every campaign of the issuers it trusts, as the registry shows them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.registry import Registry
from themis_client.services.daemons.membership import Membership
from themis_client.services.daemons.tasks import Tasks, log


class _Finder:
    """Finds in a registry the campaigns that a pool member can join.

    No facilitator has a say in which campaigns it hears of.
    """

    def __init__(
        self, registry: Registry, memberships: Mapping[str, Membership], tasks: Tasks, poll: float
    ) -> None:
        self._registry, self._memberships, self._tasks, self._poll = (
            registry,
            memberships,
            tasks,
            poll,
        )
        self._cursor = 0
        self._unread: dict[Campaign, None] = {}

    def __call__(self) -> None:
        registry = self._registry
        created, self._cursor = registry.campaigns_since(
            self._cursor, registry.chain.confirmed_block()
        )
        self._unread |= dict.fromkeys(created)
        for campaign in list(reversed(self._unread)):  # After a restart, live ones go first.
            name = f"campaign {campaign.address} on chain {registry.chain.chain_id}"
            if self._tasks.attempt(name, partial(self._join, campaign, name)):
                del self._unread[campaign]

    def _join(self, campaign: Campaign, name: str) -> None:
        membership = self._memberships.get(campaign.terms.issuer)
        if membership and _has_work(membership, campaign):
            work = partial(_serve, membership, campaign, name)
            self._tasks.repeat(name, work, self._poll, until_true=True)


def _has_work(membership: Membership, campaign: Campaign) -> bool:
    member = membership.member
    if not member.is_registered(campaign):
        return campaign.chain.now() <= campaign.terms.schedule.register_by
    return bool(campaign.owed(member.address)) or not campaign.has_ended(campaign.phase())


def _serve(membership: Membership, campaign: Campaign, name: str) -> bool:
    outcome = membership.step(campaign, partial(log.info, "%s: %s", name))
    if outcome and not outcome.error:
        log.info("%s: %s", name, outcome.result)
    return outcome is not None


@contextmanager
def follow_registries(
    deployment: Deployment, memberships: Mapping[str, Membership], poll_interval: float = 1.0
) -> Iterator[Tasks]:
    """Serve in threads for the length of the block. `memberships` is by issuer's address."""
    tasks = Tasks()
    try:
        for registry in deployment.registries:
            name = f"finding campaigns on chain {registry.chain.chain_id}"
            tasks.repeat(name, _Finder(registry, memberships, tasks, poll_interval), poll_interval)
        yield tasks
    finally:
        tasks.stop()

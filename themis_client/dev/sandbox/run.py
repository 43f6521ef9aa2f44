"""Plays one catalog from start to end, and reads the outcome back from the chain."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

from themis_client.centralized import CampaignManager, User
from themis_client.chain.transport.cache import cached_reads
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.dev.sandbox.scenario import Scenario, Tick
from themis_client.planning.catalog import Slot
from themis_client.planning.plan import CampaignPlan, Order
from themis_client.protocol.messages import Kind
from themis_client.protocol.settings import Lane

Users = Mapping[str, Mapping[tuple[str, str], int]]
# Starts a stage with a title and a number of steps, and returns what to call after each.
Progress = Callable[[str, int], Tick]
_GAS_KINDS = {
    "compute_aggregate": Kind.CLAIM,
    "payment_request": Kind.PAYMENT_REQUEST,
    "release": Kind.RELEASE,
}


@dataclass(frozen=True)
class RunOutcome:
    """What one run of a catalog came to.

    Amounts are in base units. Without a chain there is no scenario, count or bill.
    """

    claims: int
    rewards: dict[str, int]
    carried_over: int
    scenario: Scenario | None = None
    counts: dict[Slot, int] = field(default_factory=dict)
    advertisers: dict[str, Counter[str]] = field(default_factory=dict)
    gas: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_GAS_KINDS, 0))
    lanes: dict[str, int] = field(default_factory=lambda: dict.fromkeys(get_args(Lane), 0))


def run_campaign(
    chains: Sequence[DevelopmentChain],
    orders: Sequence[Order],
    users: Users,
    progress: Progress,
    *,
    top_up: bool = True,
    **settings: Any,
) -> RunOutcome:
    def stage(title: str, *steps: Callable[[], object]) -> None:
        tick = progress(title, len(steps))
        for step in steps:
            step()
            tick()

    tick = progress("Deploy contracts, store policies", 2)
    sandbox = Sandbox.deploy(*chains)
    tick()
    s = sandbox.launch(orders, users, max_claims=len(users), **settings)
    tick()
    stage("Verify policies, deposit budgets", s.deposit)
    stage("Draw the pool, build its key", s.register_pool, s.draw_pool, s.generate_pool_key, s.open)
    s.claim(progress("Get tickets, encrypt, prove, claim", len(users)))
    s.collect(progress("Decrypt, request payments", len(users)))
    stage("Tally, bill, settle", s.tally, lambda: s.settle(top_up=top_up))
    s.collect(progress("Open the notes", len(users)))
    return _read_outcome(s, orders)


def run_centralized(plans: Sequence[CampaignPlan], users: Users, progress: Progress) -> RunOutcome:
    managers = [CampaignManager(plan) for plan in plans]
    rewards, carried_over = dict.fromkeys(users, 0), 0
    tick = progress("Encrypt, aggregate, decrypt, pay", len(users))
    for name, counts in users.items():
        for manager in managers:
            user = User(manager.offer, counts)
            answer = manager.compute_aggregate(name, user.claim)
            paid_to, amount = manager.pay(user.payment_request(answer))
            rewards[paid_to] += amount
            counts = user.carried_over
        carried_over += sum(counts.values())
        tick()
    return RunOutcome(len(users) * len(managers), rewards, carried_over)


def _read_outcome(s: Scenario, orders: Sequence[Order]) -> RunOutcome:
    counts: dict[Slot, int] = {}
    for campaign, part in zip(s.campaigns, s.listing.parts, strict=True):
        counts.update(zip(part.catalog.slots, campaign.counts(), strict=True))
    advertisers = {name: Counter[str]() for name in s.advertisers}
    for name, advertiser in s.advertisers.items():
        for campaign, _ in advertiser.campaigns(s.listing):
            account = campaign.account(advertiser.index(campaign))
            advertisers[name].update(
                budget=account.budget,
                spent=advertiser.spent(campaign),
                refund=advertiser.refund(campaign),
                top_up=account.top_up,
                unpaid=account.shortfall - account.top_up,
                fee=account.fee,
            )
    lanes = [campaign.lanes() for campaign in s.campaigns]
    with cached_reads(object()):
        rewards = {name: wallet.balance() for name, wallet in s.wallets.items()}
    return RunOutcome(
        lanes={lane: sum(each[lane] for each in lanes) for lane in get_args(Lane)},
        claims=sum(campaign.claim_count() for campaign in s.campaigns),
        rewards=rewards,
        carried_over=sum(sum(wallet.unclaimed().values()) for wallet in s.wallets.values()),
        scenario=s,
        counts={order.slot: counts[order.slot] for order in orders},
        advertisers=advertisers,
        gas={name: s.sandbox.facilitator.gas_used[kind] for name, kind in _GAS_KINDS.items()},
    )

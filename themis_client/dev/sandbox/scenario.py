"""One catalog's campaigns, played step by step by honest roles."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.sandbox.cast import Cast
from themis_client.dev.sandbox.crowd import claim_as_a_crowd, new_wallets
from themis_client.errors import InputError, StateError
from themis_client.planning.plan import Order
from themis_client.protocol.settings import CampaignSettings
from themis_client.roles.advertiser.advertiser import Advertiser, AdvertiserLimits
from themis_client.roles.pool_member import PoolMember
from themis_client.roles.wallet.claims.status import ClaimStatus
from themis_client.roles.wallet.trust import Trust

Tick = Callable[[], object]
_PAYMENTS_AT_ONCE = 16
_ANY_CAMPAIGN = AdvertiserLimits(
    max_fee_bps=20_000, allow_open_policy=True, allow_no_tickets=True, max_duration=2**40
)


def _silent() -> None:
    return None


class Scenario:
    """Call the steps in the order in which they stand here, or `advance_to` a phase.

    `accounts` holds the keys of the advertisers by name and of the pool members by address.
    """

    def __init__(
        self,
        sandbox: Cast,
        orders: Sequence[Order],
        users: Mapping[str, Mapping[tuple[str, str], int]],
        settings: Mapping[str, Any],
        pays_from: Mapping[str, str] | None = None,
    ) -> None:
        self.sandbox = sandbox
        defaults = {
            "issuer": sandbox.issuer.address,
            "min_claims": 2,
            "pool_size": 3,
            "threshold": 2,
        }
        self.settings = CampaignSettings(**cast(Any, {**defaults, **settings}))
        self.orders: dict[str, list[Order]] = {}
        for order in orders:
            self.orders.setdefault(order.slot.advertiser, []).append(order)
        self.accounts = {name: sandbox.new_account() for name in self.orders}
        payers = dict(pays_from or {})
        if strangers := payers.keys() - self.orders.keys():
            raise InputError(f"`pays_from` names {min(strangers)!r}, who has no order. Check it.")
        self.advertisers = {
            name: Advertiser(sandbox.deployment, account, pays_from=payers.get(name))
            for name, account in self.accounts.items()
        }
        member_accounts = [sandbox.new_account() for _ in range(self.settings.pool_size)]
        self.accounts |= {account.address: account for account in member_accounts}
        self.members = [PoolMember(account) for account in member_accounts]
        self.wallets = new_wallets(sandbox, users)
        for name, wallet in self.wallets.items():
            wallet.record(users[name])
            if self.settings.issuer is None:
                wallet.trust = Trust(enforce=False)

        facilitator = sandbox.facilitator
        proposals = [
            a.propose(self.orders[n], facilitator.address) for n, a in self.advertisers.items()
        ]
        self.listing = facilitator.create(proposals, self.settings)
        self.campaigns = [campaign for campaign, _ in self.listing.resolve(sandbox.deployment)]
        for campaign in self.campaigns:
            if campaign.ticketed:
                sandbox.issuer.publish_keys(campaign)

    @property
    def campaign(self) -> Campaign:
        """The first part, which is the only one unless the catalog was split."""
        return self.campaigns[0]

    def pass_deadline(self, name: str) -> None:
        """Travel to just after a deadline of the schedule, such as "claim_by"."""
        for campaign in self.campaigns:
            _travel_past(campaign, getattr(campaign.terms.schedule, name))

    def pass_pool_window(self) -> None:
        """Travel to just after the window of the pool's present stage."""
        for campaign in self.campaigns:
            _travel_past(campaign, campaign.pool.stage_end())

    def pass_complaint_window(self) -> None:
        """Travel to just after a failed campaign's complaints close."""
        for campaign in self.campaigns:
            _travel_past(campaign, campaign.fund.complain_by())

    def deposit(self) -> None:
        """Each advertiser gets the tokens that it needs, and deposits them."""
        for name, advertiser in self.advertisers.items():
            for campaign, _ in advertiser.campaigns(self.listing):
                account = campaign.account(advertiser.index(campaign))
                if not account.deposited and not advertiser.pays_itself:
                    raise StateError(
                        f"Have {advertiser.address} deposit for {name!r}, and go on then."
                    )
                if not account.deposited:
                    self._mint(campaign, advertiser, account.budget + account.fee)
            if advertiser.pays_itself:
                advertiser.deposit(self.listing, self.orders[name], _ANY_CAMPAIGN)

    def register_pool(self) -> None:
        """Each member gets a ticket and registers."""
        for member in self.members:
            code = self.sandbox.new_code()
            for campaign in self.campaigns:
                member.register(campaign, self.sandbox.issuer, code)

    def draw_pool(self) -> None:
        """From the end of registration to the start of dealing."""
        self.pass_deadline("register_by")
        for campaign in self.campaigns:
            self.sandbox.keeper.advance_pool(campaign)
            _development(campaign).mine(2)  # The seed is the hash of a later block.
            self.sandbox.keeper.advance_pool(campaign)
            for member in self.members:
                member.reveal(campaign)
            self.sandbox.keeper.advance_pool(campaign)

    def generate_pool_key(self) -> None:
        """From the start of dealing until the pool is ready."""
        for campaign in self.campaigns:
            for member in self.members:
                member.deal(campaign)
            self.sandbox.keeper.advance_pool(campaign)
            for member in self.members:
                member.dispute(campaign)
        self.pass_pool_window()
        for campaign in self.campaigns:
            self.sandbox.keeper.advance_pool(campaign)

    def open(self) -> None:
        """Start the claims in every part."""
        for campaign in self.campaigns:
            self.sandbox.keeper.open(campaign)

    def claim(self, tick: Tick = _silent) -> None:
        """Every wallet gets its tickets and claims. `tick` is called for each."""
        claim_as_a_crowd(self.sandbox, self.listing, list(self.wallets.values()), tick)

    def collect(self, tick: Tick = _silent) -> dict[str, list[ClaimStatus]]:
        """Every wallet requests its payments or, after the settlement, opens its notes."""
        statuses, facilitator = {}, self.sandbox.facilitator
        for name, wallet in self.wallets.items():
            statuses[name] = wallet.collect(facilitator)
            if facilitator.waiting_count() >= _PAYMENTS_AT_ONCE:
                facilitator.flush()
            tick()
        facilitator.flush()
        return statuses

    def tally(self) -> None:
        """Close the claims, post the members' shares, and store the counts."""
        self.pass_deadline("claim_by")
        for campaign in self.campaigns:
            for member in self.members:
                member.post_share(campaign)
            self.sandbox.keeper.tally(campaign)

    def settle(self, *, top_up: bool = True) -> None:
        """Bills, top-ups unless told otherwise, the settlement and the release of payments."""
        for campaign in self.campaigns:
            self.sandbox.facilitator.post_bills(campaign)
        for advertiser in (a for a in self.advertisers.values() if top_up and a.pays_itself):
            for campaign, _ in advertiser.campaigns(self.listing):
                self._mint(campaign, advertiser, advertiser.shortfall(campaign))
                advertiser.top_up(campaign)
        if not all(campaign.fund.can_settle() for campaign in self.campaigns):
            self.pass_deadline("top_up_by")
        for campaign in self.campaigns:
            self.sandbox.facilitator.step(campaign)

    def advance_to(self, phase: Phase) -> "Scenario":
        """Play on from the start of the present phase. Wallets claim when OPEN is left."""
        if phase == Phase.CANCELLED and self._phase() == Phase.SETUP:
            self.deposit()
            self.pass_deadline("open_by")
            self._each(self.sandbox.keeper.cancel)
        if phase > self._phase() == Phase.SETUP:
            self.deposit()
            self.register_pool()
            self.draw_pool()
            self.generate_pool_key()
            self.open()
        if phase != Phase.CANCELLED and phase > self._phase() == Phase.OPEN:
            self.claim()
            self.collect()
            self.pass_deadline("claim_by")
        if phase == Phase.FAILED and self._phase() in (Phase.TALLYING, Phase.BILLING):
            self.pass_deadline("settle_by")
            self._each(self.sandbox.keeper.fail)
        if phase in (Phase.BILLING, Phase.SETTLED) and self._phase() == Phase.TALLYING:
            self.tally()
        if phase == Phase.SETTLED and self._phase() == Phase.BILLING:
            self.settle()
        if self._phase() != phase:
            raise StateError(f"A campaign cannot go from {self._phase().name} to {phase.name}.")
        return self

    def _phase(self) -> Phase:
        return self.campaign.phase()

    def _each(self, step: Callable[[Campaign], object]) -> None:
        for campaign in self.campaigns:
            step(campaign)

    def _mint(self, campaign: Campaign, advertiser: Advertiser, amount: int) -> None:
        if amount:
            call = campaign.vault.token.mint_call(advertiser.address, amount)
            campaign.chain.send(call, self.sandbox.accounts["relayer"])


def _development(campaign: Campaign) -> DevelopmentChain:
    return cast(DevelopmentChain, campaign.chain)


def _travel_past(campaign: Campaign, timestamp: int) -> None:
    if campaign.chain.now() <= timestamp:
        _development(campaign).advance_to(timestamp + 1)

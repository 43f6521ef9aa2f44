"""The devnet's clock, and the parties that have no service: pool, advertisers and other users."""

import random
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Payment, Phase, PoolStage
from themis_client.devnet.development import DevelopmentChain
from themis_client.errors import StateError
from themis_client.protocol.agenda import duties
from themis_client.roles.pool_member import PoolMember
from themis_client.services.standing_order import StandingOrder
from themis_client.services.tasks import Tasks
from themis_client.simulation.cast import Cast

_PATIENCE, _PAUSE = 180.0, 0.05
_UNDER_WAY = (Phase.SETUP, Phase.OPEN, Phase.TALLYING, Phase.BILLING)
_ADS_SEEN = 4


@dataclass(repr=False)
class Director:
    """The members hold back their shares, so that each phase lasts until `advance` ends it."""

    cast: Cast
    chain: DevelopmentChain
    members: Sequence[tuple[PoolMember, str]]
    advertisers: Sequence[StandingOrder]
    tasks: Tasks = field(default_factory=Tasks)
    _lock: threading.RLock = field(default_factory=threading.RLock)
    _seen: tuple[int, int] | None = None
    _crowded: set[str] = field(default_factory=set)

    def tick(self) -> None:
        """Take the steps that need no order. A failure is logged, and tried again."""
        self.tasks.attempt("the devnet's parties", self._tick)

    def _tick(self) -> None:
        with self._lock:
            state = self.chain.block_number(), len(self.cast.facilitator.listings())
            if state == self._seen and not self.tasks.failing:
                return
            for advertiser in self.advertisers:
                advertiser.step(self.tasks)
            for campaign in self._campaigns(Phase.SETUP):
                self._set_up(campaign)
            for campaign in self._campaigns(Phase.TALLYING, Phase.BILLING):
                schedule = campaign.terms.schedule
                if self.chain.now() > (schedule.claim_by + schedule.shares_by) // 2:
                    self._share(campaign, len(self.members))
            self._seen = state

    def await_opening(self) -> list[Campaign]:
        """Until the newest period is open, or waits only for an advertiser from outside."""

        def is_ready() -> bool:
            waiting = self._campaigns(Phase.SETUP)
            if waiting:
                return all(map(self._awaits_a_stranger, waiting))
            return bool(self._campaigns(Phase.OPEN))

        self._await(is_ready)
        return self._campaigns(Phase.OPEN)

    def advance(self) -> list[tuple[Campaign, Phase]]:
        """Take the oldest period that is under way into its next phase. Gives the phases before."""
        with self._lock:
            self.await_opening()
            listing, parts = next(
                (listing, live)
                for listing in self.cast.facilitator.listings()
                if (live := [c for c in self._parts(listing) if c.phase() in _UNDER_WAY])
            )
            before = [(campaign, campaign.phase()) for campaign in parts]
            phase = min(phase for _, phase in before)
            due = [campaign for campaign, own in before if own == phase]
            if phase == Phase.OPEN:
                self._bring_a_crowd(listing, due)
            for campaign in due:
                self._leave(campaign, phase)
            self._await(lambda: all(c.phase() != phase and _is_at_rest(c) for c in due))
            self.await_opening()
            return before

    def _leave(self, campaign: Campaign, phase: Phase) -> None:
        schedule = campaign.terms.schedule
        if phase == Phase.SETUP:
            self._pass(schedule.open_by)
        elif phase == Phase.OPEN:
            self._pass(schedule.claim_by)
        elif campaign.claim_count() < campaign.terms.min_claims:
            self._pass(schedule.settle_by)
        elif phase == Phase.TALLYING:
            self._share(campaign, campaign.terms.threshold)
        else:
            self._await(lambda: _is_at_rest(campaign))
            self._share(campaign, len(self.members))
            if campaign.phase() == Phase.BILLING and not campaign.fund.can_settle():
                self._pass(schedule.top_up_by)

    def _set_up(self, campaign: Campaign) -> None:
        """A pool's window is cut short once our members have acted in it."""
        if not campaign.policy.is_frozen() or campaign.cannot_open():
            return
        stage, end = campaign.pool_stage(), campaign.pool.stage_end()
        if stage == PoolStage.SEEDING:
            self.chain.mine()
        elif stage < PoolStage.READY and self.chain.now() <= end:
            for member, code in self.members:
                if stage == PoolStage.REGISTERING:
                    member.register(campaign, self.cast.issuer, code)
                elif campaign.pool_stage() == stage:
                    _ = member.reveal(campaign) or member.deal(campaign) or member.dispute(campaign)
            self.cast.keeper.step(campaign)
            if campaign.pool_stage() == stage:
                self._pass(end)
        self.cast.keeper.step(campaign)

    def _bring_a_crowd(self, listing: Listing, campaigns: Sequence[Campaign]) -> None:
        """As many made-up users as a tally needs. Then every claim that was taken is sent."""
        cast = self.cast
        slots = [catalog.slots for _, catalog in listing.resolve(cast.deployment)]
        if campaigns[0].address not in self._crowded:
            for _ in range(campaigns[0].terms.min_claims):
                wallet = cast.new_wallet()
                for slot in (s for part in slots for s in random.choices(part, k=_ADS_SEEN)):
                    if slot.event == "view":
                        wallet.record_view(slot.ad, random.randint(1, 3))
                    elif random.random() < 0.5:
                        wallet.record_click(slot.ad)
                wallet.get_tickets(listing, cast.issuer, cast.new_code())
                wallet.claim(listing, cast.facilitator)
                wallet.close()
            self._crowded.add(campaigns[0].address)
        self._await(lambda: not cast.facilitator.waiting_count())

    def _share(self, campaign: Campaign, shares: int) -> None:
        for member, _ in self.members:
            if campaign.pool.share_count() < shares:
                member.post_share(campaign)

    def _awaits_a_stranger(self, campaign: Campaign) -> bool:
        own = {order.advertiser.address for order in self.advertisers}
        accounts = map(campaign.account, range(len(campaign.bookings)))
        absent = {account.advertiser for account in accounts if not account.deposited}
        is_ready = campaign.pool_stage() == PoolStage.READY and not campaign.cannot_open()
        return is_ready and bool(absent) and not absent & own

    def _await(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not is_done():
            if time.monotonic() > deadline:
                waits = [str(duty) for c in self._campaigns(*_UNDER_WAY) for duty in duties(c)]
                raise StateError(
                    f"The devnet is stuck: {'; '.join(waits) or 'no period was created'}. "
                    "Its log says why."
                )
            self.tick()
            time.sleep(_PAUSE)
        self.tick()

    def _pass(self, timestamp: int) -> None:
        if self.chain.now() <= timestamp:
            self.chain.advance_to(timestamp + 1)

    def _parts(self, listing: Listing) -> list[Campaign]:
        return [self.cast.deployment.campaign(part.campaign) for part in listing.parts]

    def _campaigns(self, *phases: Phase) -> list[Campaign]:
        listings = self.cast.facilitator.listings()
        return [c for listing in listings for c in self._parts(listing) if c.phase() in phases]


def _is_at_rest(campaign: Campaign) -> bool:
    """Whether the facilitator has done what the present phase asks of it."""
    phase = campaign.phase()
    if phase == Phase.BILLING:
        return all(campaign.account(a).billed for a in range(len(campaign.bookings)))
    if phase == Phase.SETTLED:
        queued = campaign.events(campaign.fund, "PaymentQueued")
        return all(campaign.payment(e.args["payout"]) == Payment.RELEASED for e in queued)
    return True

"""The devnet's clock, and the parties that have no service: pool, advertisers and other users."""

import random
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Payment, Phase, PoolStage
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.devnet.absences import Absence, absences
from themis_client.dev.sandbox.cast import Cast
from themis_client.errors import StateError
from themis_client.protocol.agenda import duties
from themis_client.roles.operator.programme.programme import Programme
from themis_client.roles.pool_member import PoolMember
from themis_client.services.daemons.standing_order import StandingOrder
from themis_client.services.daemons.tasks import Tasks

_PATIENCE, _PAUSE = 180.0, 0.05
# Real seconds for an advertiser from outside to act: a few polls of `advertiser follow`.
_GRACE = 20.0
_UNDER_WAY = (Phase.SETUP, Phase.OPEN, Phase.TALLYING, Phase.BILLING)
_ADS_SEEN = 4


@dataclass(frozen=True)
class Move:
    """The oldest period that was under way, its phase then, and the deadlines that were missed."""

    campaigns: list[Campaign]
    was: Phase
    missed: list[Absence]


@dataclass(repr=False)
class Director:
    """The members hold back their shares, so that each phase lasts until `advance` ends it."""

    cast: Cast
    chain: DevelopmentChain
    members: Sequence[tuple[PoolMember, str]]
    advertisers: Sequence[StandingOrder]
    programme: Programme
    tasks: Tasks = field(default_factory=Tasks)
    _lock: threading.RLock = field(default_factory=threading.RLock)
    _seen: tuple[int, int] | None = None
    _crowded: set[str] = field(default_factory=set)
    _missed: list[Absence] = field(default_factory=list)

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
                if self.chain.now() > _sharing_time(campaign):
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

    def advance(self, *, by: int, may_cancel: bool, to: int = 0) -> Move:
        """Let `by` seconds pass, or with none end the phase of the oldest period that is under way.

        Unless it `may_cancel`, it raises StateError in place of passing a deposit's deadline.
        A period that has reached the phase `to` stays as it is.
        """
        with self._lock:
            self.await_opening()
            parts = next(
                live
                for listing in self.cast.facilitator.listings()
                if (live := [c for c in self._parts(listing) if c.phase() in _UNDER_WAY])
            )
            was = min(campaign.phase() for campaign in parts)
            if by:
                self._travel(self.chain.now() + by, may_cancel)
            elif not to or was < to:
                due = [campaign for campaign in parts if campaign.phase() == was]
                for campaign in due:
                    self._leave(campaign, was, may_cancel)
                self._await(lambda: all(c.phase() != was and _is_at_rest(c) for c in due))
            self.await_opening()
            missed, self._missed = self._missed, []
            return Move(parts, was, missed)

    def _leave(self, campaign: Campaign, phase: Phase, may_cancel: bool) -> None:
        terms = campaign.terms
        if phase == Phase.TALLYING and campaign.claim_count() >= terms.min_claims:
            self._share(campaign, terms.threshold)
            return
        if phase == Phase.BILLING:
            self._await(lambda: _is_at_rest(campaign))
            self._share(campaign, len(self.members))
        self._jump(
            _next_stop(campaign, phase),
            may_cancel,
            unless=lambda: campaign.phase() != phase or _can_settle(campaign),
        )

    def _travel(self, target: int, may_cancel: bool) -> None:
        """The clock stops wherever a party has something to do, so that no period is lost."""
        while True:
            self._await(self._is_quiet)
            self.await_opening()
            if self.chain.now() >= target:
                return
            self._jump(min(target - 1, *self._stops()), may_cancel)

    def _stops(self) -> list[int]:
        """The last second before each thing that time alone brings about."""
        live = self._campaigns(*_UNDER_WAY)
        standing = [c.terms.schedule.claim_by for c in live if not c.cannot_open()]
        creation = self.programme.creation_time(max(standing, default=0)) - 1
        phases = ((campaign, campaign.phase()) for campaign in live)
        return [creation, *(_next_stop(c, phase) for c, phase in phases if phase in _UNDER_WAY)]

    def _is_quiet(self) -> bool:
        """Whether all that is due at the chain's time has been done."""
        is_done = all(
            _is_at_rest(c) and not _can_settle(c)
            for c in self._campaigns(Phase.BILLING, Phase.SETTLED)
        )
        return is_done and self.chain.now() <= min(self._stops())

    def _jump(self, past: int, may_cancel: bool, unless: Callable[[], bool] = bool) -> None:
        """Move the clock, once the advertisers whose deadline it passes have had time to act."""

        def absent() -> list[Absence]:
            return [a for c in self._campaigns(*_UNDER_WAY) for a in absences(c, past)]

        given_up = time.monotonic() + _GRACE
        self._await(lambda: unless() or not absent() or time.monotonic() > given_up)
        self.await_opening()
        if unless():
            return
        missed = absent()
        if not may_cancel and (deposit := next((a for a in missed if a.is_deposit), None)):
            raise StateError(deposit.refusal())
        for listing in self.cast.facilitator.listings():
            parts = [c for c in self._parts(listing) if c.phase() == Phase.OPEN]
            if parts and parts[0].terms.schedule.claim_by <= past:
                self._bring_a_crowd(listing, parts)
        self._missed += missed
        self._pass(past)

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


def _sharing_time(campaign: Campaign) -> int:
    """From then on the members post their shares without an order."""
    schedule = campaign.terms.schedule
    return (schedule.claim_by + schedule.shares_by) // 2


def _next_stop(campaign: Campaign, phase: Phase) -> int:
    """The time after which a campaign moves on from a phase in which it rests."""
    schedule = campaign.terms.schedule
    if phase in (Phase.SETUP, Phase.OPEN):
        return schedule.open_by if phase == Phase.SETUP else schedule.claim_by
    if campaign.claim_count() < campaign.terms.min_claims:
        return schedule.settle_by
    has_shared = campaign.pool.share_count() == len(campaign.seats())
    return schedule.top_up_by if phase == Phase.BILLING and has_shared else _sharing_time(campaign)


def _can_settle(campaign: Campaign) -> bool:
    return campaign.phase() == Phase.BILLING and campaign.fund.can_settle()


def _is_at_rest(campaign: Campaign) -> bool:
    """Whether the facilitator has done what the present phase asks of it."""
    phase = campaign.phase()
    if phase == Phase.BILLING:
        return all(campaign.account(a).billed for a in range(len(campaign.bookings)))
    if phase == Phase.SETTLED:
        queued = campaign.events(campaign.fund, "PaymentQueued")
        return all(campaign.payment(e.args["payout"]) == Payment.RELEASED for e in queued)
    return True

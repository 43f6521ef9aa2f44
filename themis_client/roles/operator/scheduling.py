"""Running a programme: each period is created in time, once, and without those who defaulted.

The series of the n-th try derives from the facilitator's key, the programme's name and n. So the
chain itself says which periods exist, and not even a lost database doubles one.
"""

import logging
from collections.abc import Iterator
from itertools import count

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Phase, PoolStage
from themis_client.crypto.encoding import pack
from themis_client.errors import NotYetError, ThemisError
from themis_client.planning.pacing import PastPeriod, paced_orders
from themis_client.protocol.proposals import Proposal
from themis_client.roles.operator.creation import Creation
from themis_client.roles.operator.inbox import Inbox
from themis_client.roles.operator.periods import LeftOut, PeriodPlan
from themis_client.roles.operator.programme import Programme

log = logging.getLogger("themis_client.services")

# The tries that can still be open for claims, and those whose counts pacing goes by.
_RECENT, _HISTORY = 6, 12


class Scheduler:
    """Get one from `Facilitator.schedule`, and call `step` on a timer."""

    def __init__(self, creation: Creation, inbox: Inbox, programme: Programme) -> None:
        self.programme = programme
        self._creation, self._inbox, self._book = creation, inbox, inbox.periods
        self._registries = creation.deployment.registries
        for registry in self._registries:
            programme.check_windows(registry.windows)
            creation.check_lane(registry, programme.settings)
        self._marks = dict.fromkeys(self._registries, 0)
        self._parts: dict[bytes, dict[int, Campaign]] = {}
        self._tries: list[bytes] = []
        self._skipped: list[str] = []
        self._is_closed = False

    @property
    def warnings(self) -> list[str]:
        """What the operator should know, as of the last step."""
        closed = ["no campaign of the programme is open for claims"] * self._is_closed
        return closed + self._skipped

    def left_out(self) -> list[LeftOut]:
        """The advertisers that it passes by, once for each default."""
        return self._book.left_out()

    def step(self) -> Listing | None:
        """Note who has defaulted, and create a period if one is due. Returns its listing."""
        self._read_chains()
        for series in self._book.unjudged():
            self._judge(series)
        now, programme = self._registries[0].chain.now(), self.programme
        self._is_closed = self._has_a_gap(now)
        if self._tries and (plan := self._book.plan(self._tries[-1])):
            is_listed, parts = (
                self._is_listed(self._tries[-1]),
                self._parts.get(self._tries[-1], {}),
            )
            if is_listed and not parts and now < plan.decided_at + programme.lead:
                return None  # The node lags.
            in_time = all(now <= c.terms.schedule.register_by for c in parts.values())
            if not is_listed and in_time:
                return self._create(self._tries[-1], plan)
        last = next(filter(None, map(self._claim_by, reversed(self._tries))), None)
        if last is not None and now < programme.creation_time(last):
            return None
        self._creation.await_pending()  # A creation may still be on its way.
        if self._read_chains():
            return None
        least = max(registry.windows.claims for registry in self._registries)
        series, plan = (
            self._series(len(self._tries)),
            self._plan(programme.claim_by(last, now, least), now),
        )
        self._book.decide(series, plan)
        return self._create(series, plan)

    def _series(self, number: int) -> bytes:
        return self._creation.period_series(self.programme.name, number)

    def _key(self, series: bytes) -> bytes:
        return pack(self._creation.address, series)

    def _is_listed(self, series: bytes) -> bool:
        return self._inbox.has_listing(self._key(series))

    def _read_chains(self) -> bool:
        """Whether there is a try that it did not know of."""
        for registry, mark in self._marks.items():
            created, mark = registry.campaigns_since(mark, registry.chain.block_number())
            for campaign in (c for c in created if c.facilitator == self._creation.address):
                self._parts.setdefault(campaign.terms.series, {})[campaign.terms.part] = campaign
            self._marks[registry] = mark
        known = len(self._tries)
        for series in map(self._series, count(known)):
            if series not in self._parts and not self._is_listed(series):
                break
            self._tries.append(series)
        return len(self._tries) > known

    def _claim_by(self, series: bytes) -> int | None:
        """None for a try that came to nothing."""
        if not self._is_listed(series) and self._book.plan(series):
            return None  # Its creation was cut short for too long.
        standing = [c for c in self._parts.get(series, {}).values() if not c.cannot_open()]
        return min((campaign.terms.schedule.claim_by for campaign in standing), default=None)

    def _has_a_gap(self, now: int) -> bool:
        recent = [c for s in self._tries[-_RECENT:] for c in self._parts.get(s, {}).values()]
        is_starting = len(self._tries) < 2 and all(now <= c.terms.schedule.open_by for c in recent)
        return not is_starting and not any(c.phase() == Phase.OPEN for c in reversed(recent))

    def _create(self, series: bytes, plan: PeriodPlan) -> Listing:
        listing = self._creation.create(
            plan.proposals,
            plan.settings,
            series,
            self._parts.get(series, {}),
            claim_by=plan.claim_by,
            shares=plan.shares,
        )
        self._inbox.add_listing(self._key(series), listing)
        log.info("created a period: %s", ", ".join(part.campaign for part in listing.parts))
        return listing

    def _plan(self, claim_by: int, now: int) -> PeriodPlan:
        proposals, shares = self._read_folder(), {}
        asking = filter(self._creation.wants_pacing, proposals)
        orders = {proposal.account: self._creation.orders(proposal) for proposal in asking}
        names = {own[0].slot.advertiser for own in orders.values()}
        for account, own in orders.items():
            paced = paced_orders(own, list(self._history(account, claim_by)), paced=names)
            shares[account] = [order.slot.share for order in paced]
        return PeriodPlan(now, claim_by, self.programme.settings, proposals, shares)

    def _read_folder(self) -> list[Proposal]:
        """One bad file costs only its own advertiser the period."""
        folder, out = self.programme.proposals, {each.account for each in self._book.left_out()}
        taken: list[Proposal] = []
        known, self._skipped = set(self._skipped), []
        for path in sorted(p for p in folder.glob("[!.]*") if p.suffix.lower() == ".json"):
            problem = "it is not a proposal that is sealed to this facilitator"
            try:
                self._creation.orders(proposal := Proposal.load(path))
                if proposal.account not in out:
                    # The error's own words can name prices, which belong in no log.
                    problem = "its advertiser, ads or prices clash with an earlier file's"
                    self._creation.plan([*taken, proposal], self.programme.settings)
                    taken.append(proposal)
            except ThemisError:
                self._skipped.append(f"the proposal {path.name} is skipped: {problem}")
        for problem in set(self._skipped) - known:
            log.warning("%s", problem)
        if not taken:
            raise NotYetError(
                "The programme has no proposal of an advertiser that is let in. Add one to its "
                "folder, or see `themis facilitator left-out`."
            )
        return taken

    def _history(self, account: str, claim_by: int) -> Iterator[PastPeriod]:
        for series in filter(self._is_listed, self._tries[-_HISTORY:]):
            listing = self._inbox.listing(self._key(series))
            for campaign, catalog in listing.resolve(self._creation.deployment):
                booked = any(booking.account == account for booking in campaign.bookings)
                if booked and (counts := campaign.counts()):
                    age = round(
                        (claim_by - campaign.terms.schedule.claim_by) / self.programme.period
                    )
                    yield PastPeriod(max(age, 1), catalog, counts)

    def _judge(self, series: bytes) -> None:
        if not self._is_listed(series):
            if series in self._tries[:-1]:
                self._book.mark_judged(series)
            return
        is_final = True
        for campaign, catalog in self._inbox.listing(self._key(series)).resolve(
            self._creation.deployment
        ):
            reasons, has_ended = _defaults(campaign)
            is_final &= has_ended
            for a, reason in reasons.items():
                account, name = campaign.bookings[a].account, catalog.advertisers[a]
                if self._book.note_default(LeftOut(account, name, reason, campaign.address)):
                    log.warning("advertiser %s is left out from now on: it %s", account, reason)
        if is_final:
            self._book.mark_judged(series)


def _defaults(campaign: Campaign) -> tuple[dict[int, str], bool]:
    """Who has defaulted and how, by index; and whether that is final. All is read in one block."""
    block, schedule = campaign.chain.block_number(), campaign.terms.schedule
    now, phase = campaign.chain.block_time(block), campaign.phase(block)
    missed_opening = phase in (Phase.SETUP, Phase.CANCELLED) and now > schedule.open_by
    has_ended = missed_opening or phase >= Phase.SETTLED
    if not has_ended and now <= schedule.top_up_by:
        return {}, False
    accounts = dict(enumerate(campaign.account(a, block) for a in range(len(campaign.bookings))))
    if not missed_opening:
        short = [a for a, account in accounts.items() if account.shortfall > account.top_up]
        return dict.fromkeys(short, "left an overrun unpaid"), has_ended
    absent = [a for a, account in accounts.items() if not account.deposited]
    # If nothing else was ready, or several all stayed away, the fault was hardly theirs.
    was_ready = campaign.pool_stage() == PoolStage.READY and campaign.policy.is_frozen()
    if not was_ready or 1 < len(absent) == len(accounts):
        return {}, True
    return dict.fromkeys(absent, "did not deposit"), True

"""Running a programme: each period is created in time, once, and without those who defaulted.

The series of the n-th try derives from the facilitator's key, the programme's name and n. So the
chain itself says which periods exist, and not even a lost database doubles one.
"""

from collections.abc import Callable
from functools import partial
from itertools import count

from themis_client.common.attempts import Attempts, log
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Phase, PoolStage
from themis_client.crypto.encoding import pack
from themis_client.errors import NotYetError
from themis_client.planning.pacing import PastPeriod, paced_orders
from themis_client.protocol.proposals import Proposal
from themis_client.roles.operator.creation import Creation
from themis_client.roles.operator.programme.programme import Programme
from themis_client.roles.operator.programme.selection import Selection
from themis_client.roles.operator.state.periods import LeftOut, PeriodPlan
from themis_client.roles.operator.state.store import OperatorStore

# The tries that can still be open for claims, and those whose counts pacing goes by.
_RECENT, _HISTORY = 6, 12


class Scheduler:
    """Creates each period of a programme when it is due.

    Get one from `Facilitator.schedule`, and call `step` on a timer.
    """

    def __init__(self, creation: Creation, inbox: OperatorStore, programme: Programme) -> None:
        self.programme = programme
        self._creation, self._store, self._book = creation, inbox, inbox.periods
        self._registries = creation.deployment.registries
        for registry in self._registries:
            programme.check_windows(registry.windows)
            creation.check_lane(registry, programme.settings)
        self._cursors = dict.fromkeys(self._registries, 0)
        self._parts: dict[bytes, dict[int, Campaign]] = {}
        self._tries: list[bytes] = []
        # Campaigns of the registries that could not be read yet, and so may be its own.
        self._unread: list[Campaign] = []
        self._skipped_files, self._skips = Attempts(), Attempts()
        self._is_closed = False

    @property
    def warnings(self) -> list[str]:
        """What the operator should know, as of the last step."""
        closed = ["no campaign of the programme is open for claims"] * self._is_closed
        return closed + self._skipped_files.warnings + self._skips.warnings

    def left_out(self) -> list[LeftOut]:
        """The advertisers that it passes by, once for each default."""
        return self._book.left_out()

    def step(self) -> Listing | None:
        """Note who has defaulted, and create a period if one is due. Returns its listing."""
        self._read_chains()
        for series in self._book.unjudged():
            self._skips.attempt(
                f"the check for defaults in {self._name(series)}", partial(self._judge, series)
            )
        now, programme = self._registries[0].chain.now(), self.programme
        self._is_closed = self._has_a_gap(now)
        if self._tries and (plan := self._stored_plan(self._tries[-1])):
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
        self._require_the_last_try()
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
        return self._store.has_listing(self._key(series))

    def _read_chains(self) -> bool:
        """Whether there is a try that it did not know of."""
        for registry, cursor in self._cursors.items():
            created, cursor = registry.campaigns_since(cursor, registry.chain.block_number())
            self._unread += created
            self._cursors[registry] = cursor
        self._unread = [
            campaign
            for campaign in self._unread
            if not self._skips.attempt(
                f"campaign {campaign.address}", partial(self._sort, campaign)
            )
        ]
        known = len(self._tries)
        for series in map(self._series, count(known)):
            if series not in self._parts and not self._is_listed(series):
                break
            self._tries.append(series)
        return len(self._tries) > known

    def _sort(self, campaign: Campaign) -> None:
        if campaign.facilitator == self._creation.address:
            self._parts.setdefault(campaign.terms.series, {})[campaign.terms.part] = campaign

    def _require_the_last_try(self) -> None:
        """A campaign that cannot be read stops a creation only if it may be the latest period."""
        last, is_begun = self._tries[-1:], self._book.is_decided(self._series(len(self._tries)))
        is_known = any(self._is_listed(series) and series in self._parts for series in last)
        if self._unread and (is_begun or not is_known):
            raise NotYetError(
                f"Campaign {self._unread[-1].address} cannot be read, and may be the latest "
                "period. Nothing is created until the node shows it."
            )

    def _name(self, series: bytes) -> str:
        return f"period {series.hex()[:8]}"

    def _claim_by(self, series: bytes) -> int | None:
        """None for a try that came to nothing."""
        if not self._is_listed(series) and self._book.is_decided(series):
            return None  # Its creation was cut short for too long.
        parts = self._parts.get(series, {}).values()
        standing = [c for c in parts if not self._shows(c, Campaign.cannot_open)]
        return min((campaign.terms.schedule.claim_by for campaign in standing), default=None)

    def _has_a_gap(self, now: int) -> bool:
        recent = [c for s in self._tries[-_RECENT:] for c in self._parts.get(s, {}).values()]
        is_starting = len(self._tries) < 2 and all(now <= c.terms.schedule.open_by for c in recent)
        are_open = (self._shows(c, lambda c: c.phase() == Phase.OPEN) for c in reversed(recent))
        return not is_starting and not any(are_open)

    def _shows(self, campaign: Campaign, test: Callable[[Campaign], bool]) -> bool:
        """False for one that cannot be read."""
        return bool(self._skips.result(f"campaign {campaign.address}", partial(test, campaign)))

    def _stored_plan(self, series: bytes) -> PeriodPlan | None:
        return self._skips.result(
            f"the plan of {self._name(series)}", partial(self._book.plan, series)
        )

    def _create(self, series: bytes, plan: PeriodPlan) -> Listing:
        listing = self._creation.create(
            plan.proposals,
            plan.settings,
            series,
            self._parts.get(series, {}),
            claim_by=plan.claim_by,
            shares=plan.shares,
        )
        self._store.add_listing(self._key(series), listing)
        log.info("created a period: %s", ", ".join(part.campaign for part in listing.parts))
        return listing

    def _plan(self, claim_by: int, now: int) -> PeriodPlan:
        proposals, shares = self._read_folder(), {}
        asking = filter(self._creation.wants_pacing, proposals)
        orders = {proposal.account: self._creation.orders(proposal) for proposal in asking}
        names = {own[0].slot.advertiser for own in orders.values()}
        periods = self._history(claim_by) if orders else []
        for account, own in orders.items():
            history = [past for accounts, past in periods if account in accounts]
            paced = paced_orders(own, history, paced=names)
            shares[account] = [order.slot.share for order in paced]
        return PeriodPlan(now, claim_by, self.programme.settings, proposals, shares)

    def _read_folder(self) -> list[Proposal]:
        parts = [c for series in self._tries[-1:] for c in self._parts.get(series, {}).values()]
        incumbents = {account for campaign in parts for account in self._accounts(campaign)}
        selection = Selection(self._creation, self.programme.settings, incumbents)
        taken = selection.read(self.programme.proposals, {o.account for o in self.left_out()})
        skipped = {f"the proposal {file}": cause for file, cause in selection.skipped.items()}
        self._skipped_files.keep_only(skipped)
        for name, cause in skipped.items():
            self._skipped_files.fail(name, cause)
        if not taken:
            raise NotYetError(
                "The programme has no proposal of an advertiser that is let in. Add one to its "
                "folder, or see `themis facilitator left-out`."
            )
        return taken

    def _accounts(self, campaign: Campaign) -> set[str]:
        bookings = self._skips.result(f"campaign {campaign.address}", lambda: campaign.bookings)
        return {booking.account for booking in bookings or ()}

    def _history(self, claim_by: int) -> list[tuple[set[str], PastPeriod]]:
        """The tallied campaigns that can be read, each with its advertisers' accounts."""
        found = []

        def read(series: bytes) -> None:
            listing = self._store.listing(self._key(series))
            for campaign, catalog in listing.resolve(self._creation.deployment):
                if counts := campaign.counts():
                    age = (claim_by - campaign.terms.schedule.claim_by) / self.programme.period
                    past = PastPeriod(max(round(age), 1), catalog, counts)
                    found.append((self._accounts(campaign), past))

        for series in filter(self._is_listed, self._tries[-_HISTORY:]):
            self._skips.attempt(f"pacing by {self._name(series)}", partial(read, series))
        return found

    def _judge(self, series: bytes) -> None:
        if not self._is_listed(series):
            if series in self._tries[:-1]:
                self._book.mark_judged(series)
            return
        is_final = True
        for campaign, catalog in self._store.listing(self._key(series)).resolve(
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
    if campaign.phase(block) != phase:  # The node answered with the next block's state.
        return {}, False
    if not missed_opening:
        short = [a for a, account in accounts.items() if account.shortfall > account.top_up]
        return dict.fromkeys(short, "left an overrun unpaid"), has_ended
    absent = [a for a, account in accounts.items() if not account.deposited]
    # If nothing else was ready, or several all stayed away, the fault was hardly theirs.
    was_ready = campaign.pool_stage() == PoolStage.READY and campaign.policy.is_frozen()
    if not was_ready or 1 < len(absent) == len(accounts):
        return {}, True
    return dict.fromkeys(absent, "did not deposit"), True

"""Who must act next in a campaign, and by when."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase, PoolStage

Actor = Literal["facilitator", "issuer", "advertisers", "pool members", "users", "anyone"]
_END_OF_CALENDAR = 253_402_300_799
# Wallets claim at random times in the middle of the window, so too few claims show only late.
_CLAIMS_ARE_LATE = 0.8
# The seed is the hash of a block, which the chain keeps for 256 blocks.
_SEED_SECONDS = 240


@dataclass(frozen=True)
class Duty:
    """A step that someone must take next in a campaign.

    `by` is the chain's time. `warning` says what is at stake, once that is near or certain.
    """

    who: Actor
    action: str
    by: int | None = None
    warning: str = ""

    def __str__(self) -> str:
        text = f"{self.who} must {self.action}" + (f" by {moment(self.by)}" if self.by else "")
        return f"{text}: {self.warning}" if self.warning else text


def moment(timestamp: int) -> str:
    """In UTC, as ISO 8601 writes it."""
    time = datetime.fromtimestamp(min(timestamp, _END_OF_CALENDAR), UTC)
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def duties(campaign: Campaign) -> list[Duty]:
    """What the campaign waits for. A duty warns once half of its time has passed."""
    agenda = _Agenda(campaign)
    steps = {
        Phase.SETUP: agenda.setup,
        Phase.OPEN: agenda.claims,
        Phase.TALLYING: agenda.tally,
        Phase.BILLING: agenda.bills,
        Phase.FAILED: agenda.complaints,
    }
    phase = campaign.phase()
    return list(steps[phase]()) if phase in steps else []


def waits_for(campaign: Campaign) -> str:
    """The duties as a sentence, for an error that says why a step is not due."""
    found = "; ".join(map(str, duties(campaign)))
    return f"First {found}." if found else "Try again."


def why_never_tallied(campaign: Campaign) -> str:
    """Empty unless its claims have closed with too few of them."""
    # In this order, since the count is final only once the claims have closed.
    has_closed = campaign.phase() in (Phase.TALLYING, Phase.FAILED)
    count, terms = campaign.claim_count(), campaign.terms
    if not has_closed or count >= terms.min_claims:
        return ""
    return (
        f"Campaign {campaign.address} has too few claims for a tally: {count}, and it needs "
        f"{terms.min_claims}. It can only fail, after {moment(terms.schedule.settle_by)}. "
        "Its users can then complain to be paid, and its advertisers get the rest back."
    )


class _Agenda:
    """Works out one campaign's duties from its phase and its deadlines."""

    def __init__(self, campaign: Campaign) -> None:
        self._c, self._terms, self._schedule = campaign, campaign.terms, campaign.terms.schedule
        self._now = campaign.chain.now()

    def _duty(
        self, who: Actor, action: str, since: int, by: int, stake: str, late: float = 0.5
    ) -> Duty:
        """Without a stake, the campaign can do without it."""
        is_near = bool(stake) and self._now >= since + (by - since) * late
        return Duty(who, action, by, f"otherwise {stake}" * is_near)

    def setup(self) -> Iterator[Duty]:
        c, schedule, stage = self._c, self._schedule, self._c.pool_stage()
        if self._now > schedule.open_by or stage == PoolStage.FAILED:
            yield Duty("anyone", "cancel the campaign", None, "it can no longer open")
            return
        created, stake = c.chain.block_time(c.created_at), "the campaign is cancelled"
        lacks_keys = c.ticketed and not c.policy.has_ticket_keys()
        missing = sum(not c.account(a).deposited for a in range(len(c.bookings)))
        if lacks_keys:
            yield self._duty("issuer", "publish ticket keys", created, schedule.register_by, stake)
        if c.policy.is_frozen() and missing:
            action = f"deposit ({missing} of {len(c.bookings)} have not)"
            yield self._duty("advertisers", action, created, schedule.open_by, stake)
        elif missing and not lacks_keys:
            yield self._duty("facilitator", "store the prices", created, schedule.open_by, stake)
        if stage != PoolStage.READY:
            yield self._pool(stage, created, stake)
        elif not missing:
            yield self._duty("anyone", "open the campaign", created, schedule.open_by, stake)

    def _pool(self, stage: PoolStage, created: int, stake: str) -> Duty:
        pool, k, end = self._c.pool, self._terms.threshold, self._c.pool.stage_end()
        since = created if stage == PoolStage.REGISTERING else end - self._schedule.pool_window
        if stage == PoolStage.SEEDING:
            return self._duty("anyone", "record the seed", since, since + _SEED_SECONDS, stake)
        action, done, needed = {
            PoolStage.REGISTERING: ("register", pool.registered, 2 * k - 1),
            PoolStage.REVEALING: ("reveal their draws", pool.revealed, 2 * k - 1),
            PoolStage.DEALING: ("deal", pool.dealers, k),
            PoolStage.DISPUTING: ("check their shares", pool.dealers, k),
        }[stage]
        count = done()
        if self._now > end and count < needed:
            problem = f"the pool needed {needed} members for its last step, and had {count}"
            return Duty("anyone", "advance the pool and cancel the campaign", None, problem)
        if self._now > end:
            return self._duty("anyone", "advance the pool", end, self._schedule.open_by, stake)
        progress = "" if stage == PoolStage.DISPUTING else f" ({count} have, {needed} are needed)"
        return self._duty("pool members", action + progress, since, end, stake * (count < needed))

    def claims(self) -> Iterator[Duty]:
        count, needed, schedule = self._c.claim_count(), self._terms.min_claims, self._schedule
        action, stake = f"claim ({count} have, {needed} are needed)", "the campaign fails"
        times = schedule.open_by, schedule.claim_by
        yield self._duty("users", action, *times, stake * (count < needed), _CLAIMS_ARE_LATE)

    def tally(self) -> Iterator[Duty]:
        c, schedule, k, stake = self._c, self._schedule, self._terms.threshold, "the campaign fails"
        if c.claim_count() < self._terms.min_claims:
            action = f"fail the campaign after {moment(schedule.settle_by)}"
            yield Duty("anyone", action, None, "it has too few claims for a tally")
        elif (shares := c.pool.share_count()) < k:
            action = f"post their shares ({shares} have, {k} are needed)"
            by = schedule.shares_by if self._now <= schedule.shares_by else schedule.settle_by
            late = 0.5 if by == schedule.shares_by else 0
            yield self._duty("pool members", action, schedule.claim_by, by, stake, late)
        else:
            yield self._duty("anyone", "tally", schedule.claim_by, schedule.settle_by, stake)

    def bills(self) -> Iterator[Duty]:
        c, schedule, stake = self._c, self._schedule, "the campaign can be failed"
        accounts = [c.account(a) for a in range(len(c.bookings))]
        since, short = schedule.claim_by, sum(a.shortfall > a.top_up for a in accounts)
        if c.fund.can_settle():
            yield self._duty("anyone", "settle", since, schedule.settle_by, "nobody is paid")
            return
        if unbilled := sum(not account.billed for account in accounts):
            yield self._duty(
                "facilitator", f"post {unbilled} bills", since, schedule.settle_by, stake
            )
        if short and self._now <= schedule.top_up_by:
            action, loss = f"top up ({short} are short)", "the fee and then the rewards are cut"
            yield self._duty("advertisers", action, since, schedule.top_up_by, loss)
        elif not unbilled and c.fund.overrun().missing and not c.fund.total():
            times = schedule.top_up_by, schedule.settle_by
            yield self._duty("facilitator", "open the total of the bills", *times, stake)
        if c.pool.share_count() < len(c.seats()) and self._now <= schedule.shares_by:
            yield Duty("pool members", "post the last shares, to earn a fee", schedule.shares_by)

    def complaints(self) -> Iterator[Duty]:
        by = self._c.fund.complain_by()
        if self._now <= by:
            yield Duty("users", "complain", by, "the campaign has failed; otherwise they go unpaid")
        elif not self._c.fund.complaints_closed():
            yield Duty("anyone", "close the complaints")

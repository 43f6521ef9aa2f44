"""What a report leads with, in the same words on the page and in the terminal."""

from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from themis_client.common.amounts import format_amount
from themis_client.protocol.capture import ACCEPTED_CHANCE
from themis_client.report.model import Report

_NONE = "–"


class Headline(NamedTuple):
    """One of the large figures at the top of a report."""

    name: str
    value: str
    detail: str
    alarming: bool = False


class Verdict(NamedTuple):
    """The result of a report's checks, in one line."""

    status: str
    text: str


def dates(report: Report) -> str:
    if report.ends is None:
        return ""
    start = "Up" if report.starts is None else day(report.starts)
    return f"{start} to {day(report.ends)} (UTC)"


def headlines(report: Report) -> list[Headline]:
    """Delivered against ordered, the cost and the overrun, of a report without rivals."""
    ads = report.ads
    # A rate compares like with like only over ads that count both events.
    paired = [row for row in ads if row.views is not None and row.clicks is not None]
    rate = ""
    if views := sum(row.views or 0 for row in paired):
        rate = f"{percent(sum(row.clicks or 0 for row in paired) / views)} click-through"
        rate += " on ads that count both" * (len(paired) < len(ads))
    return [
        _delivery("Views", [(row.views, row.views_ordered) for row in ads]),
        _delivery("Clicks", [(row.clicks, row.clicks_ordered) for row in ads], rate),
        *_money(report),
    ]


def _delivery(name: str, rows: list[tuple[int | None, int | None]], more: str = "") -> Headline:
    delivered, ordered, detail = total(n for n, _ in rows), total(n for _, n in rows), ""
    if delivered is None:
        detail = "no ad counts them"
    elif ordered is not None:
        share = f" ({100 * delivered / ordered:,.1f}%)" if ordered else ""
        detail = f"of {ordered:,} ordered{share}"
    return Headline(name, count(delivered), "; ".join(filter(None, (detail, more))))


def _money(report: Report) -> list[Headline]:
    if not (accounts := report.accounts):
        return []

    def summed(name: str) -> int:
        return sum(getattr(account, name) for account in accounts)

    def shown(name: str) -> str:
        return amount(report, summed(name))

    fees = summed("fee_paid") - summed("fee_returned")
    parts = f"{amount(report, summed('cost') - fees)} for ads and {amount(report, fees)} in fees"
    overrun = Headline("Overrun", "None", f"within the budget of {shown('budget')}")
    if summed("overrun"):
        paid = f"{shown('unpaid')} of it unpaid" if summed("unpaid") else "all of it topped up"
        overrun = Headline("Overrun", shown("overrun"), paid, alarming=True)
    return [Headline("Total cost", shown("cost"), parts), overrun]


def caveats(report: Report) -> list[str]:
    """What a reader must know before relying on the figures."""
    phases, found = {campaign.phase for campaign in report.campaigns}, []
    if "Failed" in phases:
        found.append("A campaign failed: its cost and refund are final once its complaints close.")
    if phases - {"Settled", "Failed"}:
        found.append("Not settled yet: the refund is still to come, and the cost may change.")
    if chance := _worrying_capture_chance(report):
        found.append(
            f"Users' privacy is at risk: with a chance of {percent(chance)}, ten colluders hold "
            "enough of a pool's seats to read single claims. Counts and bills are not affected."
        )
    if unread := report.unread_periods:
        found.append(f"The trend may have gaps: {unread} of the other listings could not be read.")
    return found


def verdict(report: Report) -> Verdict:
    """It is `passed` only if each check with something to check passed, and no pool is weak."""
    statuses = Counter(check.status for check in report.checks if not check.empty)
    passed, of = statuses["passed"], f"of {statuses.total()} audit checks"
    if statuses["failed"]:
        return Verdict("failed", f"{statuses['failed']} {of} failed")
    if statuses["unchecked"]:
        return Verdict("unchecked", f"{passed} {of} passed, {statuses['unchecked']} unchecked")
    if not passed:
        return Verdict("unchecked", "Not audited")
    if _worrying_capture_chance(report):
        return Verdict("warning", f"{passed} {of} passed, but the pool can be captured")
    return Verdict("passed", f"{passed} {of} passed")


def _worrying_capture_chance(report: Report) -> float | None:
    chances = (campaign.capture_chance or 0 for campaign in report.campaigns)
    return max((chance for chance in chances if chance > ACCEPTED_CHANCE), default=None)


def total(values: Iterable[int | None]) -> int | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def count(value: float | None) -> str:
    return _NONE if value is None else f"{value:,}"


def percent(value: float | None) -> str:
    return _NONE if value is None else f"{value:,.2%}"


def amount(report: Report, value: int | None) -> str:
    return _NONE if value is None else format_amount(value, report.decimals)


def day(timestamp: int) -> str:
    return moment(timestamp, "%Y-%m-%d")


def moment(timestamp: int, form: str = "%Y-%m-%d %H:%M:%S UTC") -> str:
    try:
        return datetime.fromtimestamp(timestamp, UTC).strftime(form)
    except (OverflowError, ValueError, OSError):
        return f"Unix time {timestamp}"

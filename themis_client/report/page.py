"""The report as one HTML page, with no script and nothing to fetch."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from jinja2 import Environment, PackageLoader, StrictUndefined

from themis_client.common.amounts import format_amount
from themis_client.common.saving import save
from themis_client.report.model import AdRow, Report

CHART_ROWS = 10
_OPAQUE_ID_LENGTH = 32  # an id this long is a UUID or a hash, so charts show the title
_NONE = "–"


@dataclass(frozen=True)
class _Bar:
    name: str
    label: str
    basis: str
    percent: float


def render_html(report: Report) -> str:
    """Render the page. An advertiser's page never has a rival's rows."""
    report = report.without_rivals()
    ads = report.ads
    # A rate compares like with like only over ads that count both events.
    paired = [row for row in ads if row.views is not None and row.clicks is not None]
    paired_views = sum(row.views or 0 for row in paired)
    environment = Environment(
        loader=PackageLoader("themis_client.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        count=_count,
        percent=_percent,
        rate=_rate,
        moment=_moment,
        amount=lambda value: _amount(value, report.decimals),
    )
    return environment.get_template("report.html").render(
        report=report,
        views=_total([row.views for row in ads]),
        clicks=_total([row.clicks for row in ads]),
        rate=sum(row.clicks or 0 for row in paired) / paired_views if paired_views else None,
        all_paired=len(paired) == len(ads),
        spent=_total([account.spent for account in report.accounts]),
        budget=_total([account.budget for account in report.accounts]),
        charts=[
            ("Views", "views", _bars(ads, lambda row: row.views, _count)),
            ("Clicks", "clicks", _bars(ads, lambda row: row.clicks, _count)),
            ("Click-through rate", "rate", _bars(ads, _rate, _percent)),
        ],
        chart_rows=CHART_ROWS,
        priced=any(row.view_reward is not None or row.click_reward is not None for row in ads),
        statuses=Counter(check.status for check in report.checks),
        parts=_by_campaign(report),
    )


def write_html(report: Report, path: str | os.PathLike[str]) -> None:
    """Write the page atomically."""
    save(path, render_html(report).encode("utf-8", "replace"))


def _by_campaign(report: Report) -> list[dict[str, object]]:
    addresses = dict.fromkeys(
        [campaign.address for campaign in report.campaigns]
        + [entry.campaign for entry in report.timeline]
        + [check.campaign for check in report.checks]
    )
    timeline = sorted(report.timeline, key=lambda entry: (entry.timestamp, entry.block))
    return [
        {
            "address": address,
            "timeline": [entry for entry in timeline if entry.campaign == address],
            "checks": [check for check in report.checks if check.campaign == address],
        }
        for address in addresses
    ]


def _bars(
    ads: Sequence[AdRow],
    measure: Callable[[AdRow], float | None],
    label: Callable[[float], str],
) -> list[_Bar]:
    values = [(row, value) for row in ads if (value := measure(row)) is not None]
    top = sorted(values, key=lambda pair: -pair[1])[:CHART_ROWS]
    return [
        _Bar(
            name=row.title if row.title and len(row.ad) >= _OPAQUE_ID_LENGTH else row.ad,
            label=label(value),
            # A high rate means little without the number of views behind it.
            basis=f"{row.clicks:,} / {row.views:,}" if measure is _rate else "",
            percent=100 * value / (top[0][1] or 1),
        )
        for row, value in top
    ]


def _total(values: list[int | None]) -> int | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def _rate(row: AdRow) -> float | None:
    return row.clicks / row.views if row.views and row.clicks is not None else None


def _count(value: float | None) -> str:
    return _NONE if value is None else f"{value:,}"


def _percent(value: float | None) -> str:
    return _NONE if value is None else f"{value:,.2%}"


def _amount(value: int | None, decimals: int) -> str:
    return _NONE if value is None else format_amount(value, decimals)


def _moment(timestamp: int) -> str:
    try:
        return f"{datetime.fromtimestamp(timestamp, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (OverflowError, ValueError, OSError):
        return f"Unix time {timestamp}"

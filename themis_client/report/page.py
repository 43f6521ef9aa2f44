"""The report as one HTML page, with no script and nothing to fetch."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined

from themis_client.common.saving import save
from themis_client.report.model import AdRow, Report
from themis_client.report.overview import (
    amount,
    caveats,
    count,
    dates,
    day,
    headlines,
    moment,
    percent,
    verdict,
)

CHART_ROWS = 10
_OPAQUE_ID_LENGTH = 32  # an id this long is a UUID or a hash, so charts show the title


@dataclass(frozen=True)
class _Bar:
    """One bar of a report's chart."""

    name: str
    label: str
    basis: str
    percent: float


def render_html(report: Report) -> str:
    """Render the page. An advertiser's page never has a rival's rows."""
    report = report.without_rivals()
    ads = report.ads
    environment = Environment(
        loader=PackageLoader("themis_client.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        count=count,
        percent=percent,
        rate=_rate,
        moment=moment,
        day=day,
        amount=lambda value: amount(report, value),
    )
    return environment.get_template("report.html").render(
        report=report,
        dates=dates(report),
        headlines=headlines(report),
        caveats=caveats(report),
        verdict=verdict(report),
        charts=[
            ("Views", "views", _bars(ads, lambda row: row.views, count)),
            ("Clicks", "clicks", _bars(ads, lambda row: row.clicks, count)),
            ("Click-through rate", "rate", _bars(ads, _rate, percent)),
        ],
        chart_rows=CHART_ROWS,
        priced=any(row.view_reward is not None or row.click_reward is not None for row in ads),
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


def _rate(row: AdRow) -> float | None:
    return row.clicks / row.views if row.views and row.clicks is not None else None

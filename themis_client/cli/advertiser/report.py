"""`themis advertiser report`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.cli.advertiser.calls import PayingAccount, open_advertiser
from themis_client.cli.advertiser.money import own_listing
from themis_client.cli.listings import listings_beside
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.output import JsonFlag, print_json
from themis_client.cli.shared.tables import print_table, print_text
from themis_client.common.amounts import format_amount
from themis_client.errors import ProofError

if TYPE_CHECKING:
    from themis_client.report import Report

_MONEY = {
    "budget": "Budget",
    "top_up": "Top-up",
    "spent": "Spent",
    "fee_paid": "Fee paid",
    "fee_returned": "Fee returned",
    "refund": "Refund",
}


def report(
    listing: options.ListingSource,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as a page.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as a table.")] = None,
    account: PayingAccount = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Show delivery, cost and trend, with an audit. Fails if the audit does.

    The trend comes from the service's earlier listings, or from those saved beside the file.
    """
    from themis_client.report import write_csv, write_html
    from themis_client.report.collect import collect_report

    for path in filter(None, (html, csv)):
        options.require_new(path, force=True)
    advertiser = open_advertiser(deployment, keystore, account)
    found = own_listing(advertiser, listing)
    with listings_beside(listing) as others:
        result = collect_report(found, advertiser.deployment, [advertiser], others).without_rivals()
    if html:
        write_html(result, html)
    if csv:
        write_csv(result, csv)
    if as_json:
        print_json(_document(result))
    else:
        _print_figures(result)
        _print_audit(result)
    for check in result.checks:
        if check.status == "failed":
            raise ProofError(f"The audit of {check.campaign} failed: {check.name}: {check.detail}")


def _document(result: "Report") -> dict[str, Any]:
    from themis_client.protocol.agenda import moment

    def fields(row: object, plain: tuple[str, ...], money: tuple[str, ...]) -> dict[str, Any]:
        amounts = {name: getattr(row, name) for name in money}
        return {name: getattr(row, name) for name in plain} | {
            name: None if value is None else format_amount(value, result.decimals)
            for name, value in amounts.items()
        }

    counts = "ad", "views", "clicks", "views_ordered", "clicks_ordered"
    money = *_MONEY, "cost", "overrun", "unpaid"
    return {
        "advertiser": result.advertiser,
        "starts": result.starts and moment(result.starts),
        "ends": result.ends and moment(result.ends),
        "campaigns": [asdict(campaign) for campaign in result.campaigns],
        "ads": [fields(row, counts, ("spent",)) for row in result.ads],
        "accounts": [fields(row, ("advertiser",), money) for row in result.accounts],
        "trend": [
            {"ends": moment(row.ends), **fields(row, ("views", "clicks"), ("cost", "overrun"))}
            for row in result.trend
        ],
        "unread_periods": result.unread_periods,
        "checks": [asdict(check) for check in result.checks],
    }


def _print_figures(result: "Report") -> None:
    from themis_client.report import overview
    from themis_client.report.overview import amount, count

    def delivery(delivered: int | None, ordered: int | None) -> str:
        return count(delivered) + ("" if ordered is None else f" of {ordered:,}")

    print_text(result.title)
    lead = [(each.name, each.value, each.detail) for each in overview.headlines(result)]
    print_table(f"{overview.dates(result)}; amounts in {result.symbol}", [""] * 3, lead)
    for caveat in overview.caveats(result):
        print_text(caveat)
        print()
    columns = ["Ad", "Views", "Clicks", "Spent"]
    ads = (
        (
            row.ad,
            delivery(row.views, row.views_ordered),
            delivery(row.clicks, row.clicks_ordered),
            amount(result, row.spent),
        )
        for row in result.ads
    )
    print_table("Ads: delivered, of what was ordered", columns, ads, right=columns[1:])
    if result.trend:
        columns = ["Period ending", "Views", "Clicks", "Total cost", "Overrun"]
        periods = (
            (
                overview.day(row.ends),
                *map(count, (row.views, row.clicks)),
                *(amount(result, value) for value in (row.cost, row.overrun)),
            )
            for row in result.trend
        )
        print_table("Trend, with this period last", columns, periods, right=columns[1:])
    columns = list(_MONEY.values())
    money = ([amount(result, getattr(row, key)) for key in _MONEY] for row in result.accounts)
    print_table("Budget and spend", columns, money, right=columns)


def _print_audit(result: "Report") -> None:
    from themis_client.report.overview import verdict

    print_text(f"Audit: {verdict(result).text}")
    print()
    for c in result.campaigns:
        print_text(f"Campaign {c.address} on chain {c.chain_id}")
        rows = (
            (check.label, check.name, check.detail)
            for check in result.checks
            if check.campaign == c.address
        )
        print_table(f"{c.phase}, {c.policy} policy, {c.claims:,} claims", [""] * 3, rows)

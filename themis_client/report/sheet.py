"""The report's ads as CSV, safe to open in a spreadsheet."""

import csv
import io
import os
import re

from themis_client.common.amounts import format_amount
from themis_client.common.saving import save
from themis_client.report.model import Report

COLUMNS = (
    *("ad", "advertiser", "title", "views", "clicks", "click_through_rate"),
    *("view_reward", "click_reward", "spent", "views_ordered", "clicks_ordered"),
)

# Where a spreadsheet may start a formula: at the start of the text, and after a character at
# which a reader set to another delimiter would start a new cell.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])|^(?=[\t\r\n])""")


def render_csv(report: Report) -> str:
    """One row an ad. A cell is empty where there is no such slot or its reward is not shown."""
    report = report.without_rivals()
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(COLUMNS)
    for row in report.ads:
        rate = f"{row.clicks / row.views:.6f}" if row.views and row.clicks is not None else ""
        names = (_as_text(text) for text in (row.ad, row.advertiser, row.title))
        amounts = (
            None if amount is None else format_amount(amount, report.decimals)
            for amount in (row.view_reward, row.click_reward, row.spent)
        )
        ordered = row.views_ordered, row.clicks_ordered
        writer.writerow([*names, row.views, row.clicks, rate, *amounts, *ordered])
    return output.getvalue()


def write_csv(report: Report, path: str | os.PathLike[str]) -> None:
    """Write the table atomically, with the byte-order mark by which Excel knows UTF-8."""
    save(path, render_csv(report).encode("utf-8-sig", "replace"))


def _as_text(text: str) -> str:
    return _FORMULA.sub(r"\1'", text)

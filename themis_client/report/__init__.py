"""Campaign reports for people: one self-contained HTML page, or a CSV table."""

from themis_client.report.model import (
    Account,
    AdRow,
    CampaignSummary,
    CheckResult,
    Period,
    Report,
    TimelineEntry,
)
from themis_client.report.page import render_html, write_html
from themis_client.report.sheet import render_csv, write_csv

__all__ = [
    "Account",
    "AdRow",
    "CampaignSummary",
    "CheckResult",
    "Period",
    "Report",
    "TimelineEntry",
    "render_csv",
    "render_html",
    "write_csv",
    "write_html",
]

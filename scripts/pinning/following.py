"""Running `themis advertiser follow` for the tea shop, until it has done all that is due."""

import time
from typing import Any

import httpx
from prometheus_client.parser import text_string_to_metric_families

from pinning import command_line
from pinning.parties import Parties
from themis_client import Facilitator, ServiceSettings, serve_operator

FOLLOWER, ADS, REPORTS = "teas", "ads.csv", "reports"
_PATIENCE = 120


def follow(p: Parties, facilitator: Facilitator, *options: object) -> Any:
    """Returns what it printed. The facilitator is served meanwhile, so it takes its own steps too.

    The command asks for the listings once a round, so a third request shows that two have ended.
    """
    arguments = p.folder / ADS, "--reports", p.folder / REPORTS, "--poll", 0.05, *options
    with (
        serve_operator(facilitator, ServiceSettings(workers=1)) as url,
        httpx.Client(base_url=url, trust_env=False, timeout=_PATIENCE) as client,
        command_line.started(
            "advertiser", "follow", url, *arguments, **p.variables(FOLLOWER)
        ) as process,
    ):
        printed, deadline = command_line.first_line(process), time.monotonic() + _PATIENCE
        while _requests_for_listings(client) < 3:
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("`themis advertiser follow` has stopped making rounds.")
            time.sleep(0.1)
    return printed


def _requests_for_listings(client: httpx.Client) -> float:
    return sum(
        sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
        if sample.name == "themis_request_seconds_count"
        and sample.labels["route"] == "/v1/listings"
    )

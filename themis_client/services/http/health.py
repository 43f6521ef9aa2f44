"""Who must act next in an operator's campaigns, for its health route and its metrics."""

from collections.abc import Iterator, Mapping

from prometheus_client.core import GaugeMetricFamily, Metric

from themis_client.roles.operator.listings import ServedListings
from themis_client.roles.operator.programme.scheduling import Scheduler
from themis_client.services.daemons.driver import ChainDriver
from themis_client.services.http.app import NextStep, Outlook
from themis_client.storage.lead import Lead


def outlook(
    drivers: Mapping[int, ChainDriver], scheduler: Scheduler | None, served: ServedListings
) -> Outlook:
    """From what the background work has read, so that it asks no node."""
    steps, warnings = [], [*(scheduler.warnings if scheduler else ()), *served.skips.warnings]
    for chain_id, driver in drivers.items():
        for campaign, duty, _ in driver.agenda():
            steps.append(NextStep(chain_id=chain_id, campaign=campaign, **vars(duty)))
            if duty.warning:
                warnings.append(f"campaign {campaign} on chain {chain_id}: {duty}")
        for campaign, problem in driver.folding_problems():
            warnings.append(f"campaign {campaign} on chain {chain_id}: {problem}")
    return Outlook(next=steps, warnings=warnings)


def outlook_metrics(
    drivers: Mapping[int, ChainDriver], scheduler: Scheduler | None, served: ServedListings
) -> Iterator[Metric]:
    labels = ["chain_id", "campaign", "who"]
    left = GaugeMetricFamily("themis_deadline_seconds", "Time left to act.", labels=labels)
    nearest: dict[tuple[str, ...], int] = {}
    for chain_id, driver in drivers.items():
        for campaign, duty, now in driver.agenda():
            if duty.by is not None:
                key = str(chain_id), campaign, duty.who
                nearest[key] = min(duty.by - now, nearest.get(key, duty.by))
    for values, seconds in nearest.items():
        left.add_metric(values, seconds)
    yield left
    warnings = len(outlook(drivers, scheduler, served).warnings)
    yield GaugeMetricFamily("themis_warnings", "Those of /health.", warnings)
    if scheduler:
        count = len({each.account for each in scheduler.left_out()})
        yield GaugeMetricFamily("themis_advertisers_left_out", "Until readmitted.", count)


def sender_metric(lead: Lead) -> Metric:
    return GaugeMetricFamily("themis_sender", "Whether this replica sends.", bool(lead.term))

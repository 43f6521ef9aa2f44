"""How `run` and `demo` show their progress and their outcome."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from themis_client.cli.shared.output import note, progress_console
from themis_client.cli.shared.tables import print_table
from themis_client.common.amounts import format_amount

if TYPE_CHECKING:
    from themis_client.dev.sandbox.run import Progress, RunOutcome


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """On standard error, so that standard output holds the result alone."""
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(bar_width=24),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=progress_console(), refresh_per_second=4) as bars:

        def start(title: str, steps: int) -> Callable[[], object]:
            task = bars.add_task(title, total=steps)
            return lambda: bars.advance(task)

        yield start


def as_json(outcome: "RunOutcome") -> dict[str, object]:
    campaigns = outcome.scenario.campaigns if outcome.scenario else []
    document: dict[str, object] = {
        "campaign": campaigns[0].address if campaigns else None,
        "claims": outcome.claims,
        "counts": [
            {"ad": slot.ad, "event": slot.event, "count": count}
            for slot, count in outcome.counts.items()
        ],
        "rewards": {user: format_amount(amount) for user, amount in outcome.rewards.items()},
        "advertisers": {
            name: {key: format_amount(amounts[key]) for key in ("budget", "spent", "refund")}
            for name, amounts in outcome.advertisers.items()
        },
        "carried_over": outcome.carried_over,
        "gas": outcome.gas,
        "lanes": outcome.lanes,
    }
    if len(campaigns) > 1:
        document["parts"] = [
            {"chain_id": c.domain.chain_id, "campaign": c.address} for c in campaigns
        ]
    return document


def print_tables(outcome: "RunOutcome") -> None:
    print()
    if outcome.scenario:
        rows = [
            (slot.ad, slot.advertiser, slot.event, f"{n:,}") for slot, n in outcome.counts.items()
        ]
        title = "Counts, as the Fund verified them"
        print_table(title, ["Ad", "Advertiser", "Event", "Count"], rows, right={"Count"})
        keys = {
            "budget": "Budget",
            "fee": "Fee",
            "top_up": "Top-up",
            "spent": "Spent",
            "refund": "Refund",
        }
        print_table(
            "Bills in tokens, as each advertiser opens its own",
            ["Advertiser", *keys.values()],
            [
                (name, *(format_amount(a[key]) for key in keys))
                for name, a in outcome.advertisers.items()
            ],
            right=set(keys.values()),
        )
    print_table(
        "Rewards in tokens, " + ("as each user opens its note" if outcome.scenario else "as paid"),
        ["User", "Reward"],
        [(user, format_amount(amount)) for user, amount in outcome.rewards.items()],
        right={"Reward"},
    )
    summary = [
        ("Claims", f"{outcome.claims:,}"),
        ("Events carried over", f"{outcome.carried_over:,}"),
    ]
    if outcome.scenario:
        summary.append(("Lanes", ", ".join(f"{n:,} {lane}" for lane, n in outcome.lanes.items())))
        summary += [
            ("Campaign", f"{c.address} on chain {c.domain.chain_id}")
            for c in outcome.scenario.campaigns
        ]
        summary += [
            (f"Gas, {name.replace('_', ' ')}", f"{gas:,}") for name, gas in outcome.gas.items()
        ]
    print_table("Summary", ["", ""], summary)


def note_overruns(outcome: "RunOutcome") -> None:
    for name, amounts in outcome.advertisers.items():
        if amounts["top_up"]:
            note(f"{name} ran over its budget and topped up {format_amount(amounts['top_up'])}")
        if amounts["unpaid"]:
            note(
                f"{name} ran {format_amount(amounts['unpaid'])} over its budget and did not top up"
            )
    for campaign in outcome.scenario.campaigns if outcome.scenario else ():
        fee_used, missing = campaign.fund.overrun()
        if fee_used:
            note(f"the facilitator's fee covered {format_amount(fee_used)} of the overrun")
        if missing:
            percent = format_amount(campaign.rate() * 10_000 // campaign.terms.unit, 2)
            note(
                f"{format_amount(missing)} was missing, so every user got {percent}% of its reward"
            )

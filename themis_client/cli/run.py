"""`themis run`: every role, through one campaign."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.cli.shared import input_options as options
from themis_client.cli.shared.outcome import as_json, note_overruns, print_tables, progress_bars
from themis_client.cli.shared.output import JsonFlag, note, print_json
from themis_client.errors import InputError
from themis_client.planning import limits

if TYPE_CHECKING:
    from themis_client.dev.sandbox.scenario import Scenario


class PolicyKind(StrEnum):
    """The values of `--policy`."""

    SEALED = "sealed"
    OPEN = "open"


def run(
    ads: options.AdsFile,
    interactions: options.InteractionsFile,
    rpc: Annotated[
        list[str] | None,
        typer.Option(
            "--rpc",
            metavar="URL",
            help="A development node such as Anvil, whose clock will be moved forward. "
            "Repeat it to place the parts of a split catalog on several chains. "
            "By default an embedded chain is used.",
        ),
    ] = None,
    policy: Annotated[
        PolicyKind, typer.Option("--policy", help="Keep prices sealed, or store them in the clear.")
    ] = PolicyKind.SEALED,
    lane: options.Lane = "folded",
    max_per_ad: options.MaxPerAd = limits.DEFAULT_MAX_PER_AD,
    max_interactions: options.MaxInteractions = None,
    max_slots: options.MaxSlots = limits.MAX_SLOTS,
    top_up: Annotated[
        bool, typer.Option("--top-up/--no-top-up", help="Whether advertisers pay for an overrun.")
    ] = True,
    centralized: Annotated[
        bool, typer.Option("--centralized", help="Use one trusted manager and no chain.")
    ] = False,
    html: Annotated[
        Path | None, typer.Option("--html", metavar="FILE", help="Write the report as a page.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write the report as a table.")
    ] = None,
    default_reward: options.DefaultReward = None,
    default_impressions: options.DefaultImpressions = None,
    encoding: options.Encoding = None,
    decimal_mark: options.DecimalMark = None,
    json: JsonFlag = False,
) -> None:
    """Play every role through one campaign, with every proof verified on chain."""
    from themis_client.planning.plan import plan_campaigns

    if centralized and (rpc or html or csv):
        raise InputError("--centralized has no chain and no counts. Drop --rpc, --html and --csv.")
    _check_outputs([path for path in (html, csv) if path], [ads, interactions])
    orders, users = options.read_inputs(
        ads,
        interactions,
        default_reward=default_reward,
        default_impressions=default_impressions,
        encoding=encoding,
        decimal_mark=decimal_mark,
    )
    bounds: dict[str, Any] = {
        "max_slots": max_slots,
        "max_per_ad": max_per_ad,
        "max_interactions": max_interactions,
    }
    plans = plan_campaigns(orders, **bounds)
    if len(users) < limits.MIN_CLAIMS and not centralized:
        raise InputError(
            f"{interactions} has {len(users)} user{'s' * (len(users) != 1)}. A campaign needs at "
            f"least {limits.MIN_CLAIMS}, or its totals would show one person's counts. Add users."
        )
    if len(plans) > 1:
        note(f"the {len(orders):,} slots are split into {len(plans)} campaigns")

    from themis_client.dev.chains.development import DevelopmentChain
    from themis_client.dev.sandbox.run import run_campaign, run_centralized

    log: Any = users
    verdict = ""
    chains = [DevelopmentChain.connect(url) for url in dict.fromkeys(rpc or ())]
    with progress_bars() as progress:
        if centralized:
            outcome = run_centralized(plans, log, progress)
        else:
            chains = chains[: len(plans)] or [DevelopmentChain.embedded()]
            sealed = policy == PolicyKind.SEALED
            outcome = run_campaign(
                chains, orders, log, progress, top_up=top_up, sealed=sealed, lane=lane, **bounds
            )
        if outcome.scenario and (html or csv):
            tick = progress("Audit, write the report", 1)
            verdict = _write_report(outcome.scenario, html, csv)
            tick()
    note_overruns(outcome)
    if verdict:
        note(f"wrote {' and '.join(str(path) for path in (html, csv) if path)}: {verdict}")
    if json:
        print_json(as_json(outcome))
    else:
        print_tables(outcome)


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Before the run, which can take minutes."""
    taken = [path.resolve() for path in inputs]
    for path in outputs:
        if path.resolve() in taken:
            raise InputError(f"Writing {path} would overwrite another file of this run. Rename it.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"Cannot write {path}. Name a file in a folder that exists.")
        taken.append(path.resolve())


def _write_report(scenario: "Scenario", html: Path | None, csv: Path | None) -> str:
    """Returns the audit's verdict."""
    from themis_client.report import write_csv, write_html
    from themis_client.report.collect import collect_report
    from themis_client.report.overview import verdict

    advertisers = list(scenario.advertisers.values())
    report = collect_report(scenario.listing, scenario.sandbox.deployment, advertisers)
    if html:
        write_html(report, html)
    if csv:
        write_csv(report, csv)
    return verdict(report).text

"""`themis devnet`."""

import json
import os
import shlex
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from themis_client.cli.shared import input_options
from themis_client.cli.shared.output import JsonFlag, note, printable
from themis_client.cli.shared.results import show
from themis_client.cli.shared.role_options import duration_option
from themis_client.cli.shared.serving import log_progress, until_stopped
from themis_client.errors import InputError, StateError

if TYPE_CHECKING:
    from themis_client.dev.devnet.director import Director

app = typer.Typer(invoke_without_command=True, rich_markup_mode=None)

_DEFAULT_FOLDER = Path("devnet")
_TICK_SECONDS = 0.25
_MAX_DAYS = 90
_PHASES = ("setup", "open", "tallying", "billing", "settled")
_Folder = Annotated[
    Path,
    typer.Option("--dir", envvar="THEMIS_DEVNET", metavar="DIR", help="Holds the devnet's files."),
]
_NEXT = """
Try this in another terminal. Ctrl-C stops the devnet.

  . {environment}
  themis wallet create
  themis wallet record {ad} --{event}s 3
  themis wallet ticket
  themis wallet claim
  themis devnet advance --to settled
  themis wallet collect"""


@app.callback()
def devnet(
    context: typer.Context,
    directory: _Folder = _DEFAULT_FOLDER,
    rpc: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this development node, and start none.")
    ] = None,
    ads: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your ad list, in place of the example.")
    ] = None,
    default_reward: input_options.DefaultReward = None,
    default_impressions: input_options.DefaultImpressions = None,
    encoding: input_options.Encoding = None,
    decimal_mark: input_options.DecimalMark = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a chain and every role on this machine, with a campaign open."""
    if context.invoked_subcommand:
        context.default_map = {"advance": {"directory": directory, "as_json": as_json}}
        return
    log_progress()
    with until_stopped(), ExitStack() as stack:
        from themis_client.common.proxies import loopback_exemption
        from themis_client.dev.devnet.control import is_running, taking_orders
        from themis_client.dev.devnet.folder import DevnetFiles
        from themis_client.dev.devnet.network import run_network
        from themis_client.dev.devnet.node import development_node
        from themis_client.files.example import read_example
        from themis_client.planning.plan import plan_campaigns

        read = partial(
            input_options.read_inputs,
            default_reward=default_reward,
            default_impressions=default_impressions,
            encoding=encoding,
            decimal_mark=decimal_mark,
        )
        orders, _ = read(ads, None) if ads else read_example()
        plan_campaigns(orders)
        if is_running(folder := DevnetFiles(directory)):
            raise InputError(
                f"A devnet is running in {folder.path}. Stop it, or pass another --dir."
            )
        if earlier := folder.prepare():
            note(f"the files of the last devnet are now in {earlier}")
        os.environ.update(loopback_exemption())
        url, kind = stack.enter_context(development_node(rpc))
        network = stack.enter_context(run_network(url, orders, folder))
        director = network.director
        stack.enter_context(taking_orders(folder, partial(_advance, director)))
        fields = {
            "deployment": str(folder.deployment),
            "facilitator": network.facilitator,
            "issuer": network.issuer,
            "validator": network.validator,
            "node": kind,
            # The caller's own URL can hold an API key.
            "rpc": None if rpc else url,
            "issuer_address": director.cast.issuer.address,
            "campaigns": [campaign.address for campaign in director.await_opening()],
            "keys": str(folder.keys),
            "codes": str(folder.codes),
            "environment": str(folder.environment),
        }
        if as_json:
            print(json.dumps(fields), flush=True)
        else:
            show(fields, as_json=False)
            source, slot = printable(shlex.quote(str(folder.environment))), orders[0].slot
            ad = printable(shlex.quote(slot.ad))
            print(_NEXT.format(environment=source, ad=ad, event=slot.event), flush=True)
        while True:
            director.tick()
            time.sleep(_TICK_SECONDS)


@app.command()
def advance(
    to: Annotated[
        Literal["tallying", "billing", "settled"] | None,
        typer.Option(help="Go on until the campaign is in this phase."),
    ] = None,
    by: Annotated[
        int | None, duration_option("Let this much of the chain's time pass, such as 11d.")
    ] = None,
    directory: _Folder = _DEFAULT_FOLDER,
    as_json: JsonFlag = False,
) -> None:
    """Move the oldest campaign that is under way to its next phase, or let time pass."""
    from themis_client.contracts.terms import Phase
    from themis_client.dev.devnet.control import order_advance
    from themis_client.dev.devnet.folder import DevnetFiles

    def order(**options: int) -> Any:
        moved = order_advance(DevnetFiles(directory), **options)
        for consequence in moved.pop("missed", ()):
            note(consequence)
        return moved

    if by is not None and to:
        raise InputError("Pass --by or --to, not both.")
    if by is not None and not 0 < by <= _MAX_DAYS * 86_400:
        raise InputError(f"--by is from one second to {_MAX_DAYS} days. Repeat it to go further.")
    goal = {"careful": 1, "to": Phase[to.upper()].value} if to else {}
    first = result = order(by=by) if by else order(**goal)
    while to and result["phase"] in _PHASES[: _PHASES.index(to)]:
        result = order(**goal)
    show(result | {"was": first["was"]}, as_json)
    if to and result["phase"] != to:
        raise StateError(
            f"The campaign is {result['phase']}, not {to}. Settle it, and advance the next."
        )


def _advance(director: "Director", by: int = 0, careful: int = 0, to: int = 0) -> dict[str, Any]:
    from themis_client.protocol.agenda import moment

    began = director.chain.now()
    try:
        move = director.advance(by=by, may_cancel=not (by or careful), to=to)
    except StateError as error:
        now = director.chain.now()
        days = (now - began) / 86_400
        raise StateError(f"{error} The clock moved {days:.1f} days, to {moment(now)}.") from None
    return {
        "campaigns": [campaign.address for campaign in move.campaigns],
        "was": move.was.name.lower(),
        "phase": min(campaign.phase() for campaign in move.campaigns).name.lower(),
        "claims": max(campaign.claim_count() for campaign in move.campaigns),
        "time": moment(director.chain.now()),
        "open": [campaign.address for campaign in director.await_opening()],
        "missed": [absence.consequence() for absence in move.missed],
    }

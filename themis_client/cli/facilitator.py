"""`themis facilitator`."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from themis_client.cli import operating
from themis_client.cli.shared import input_options
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import load_account
from themis_client.cli.shared.output import JsonFlag
from themis_client.cli.shared.results import show
from themis_client.cli.shared.role_options import duration_option
from themis_client.errors import InputError
from themis_client.planning import limits

if TYPE_CHECKING:
    from themis_client.roles.operator.facilitator import Facilitator

app = options.group("Create campaigns, serve wallets and settle.")
_DATABASE = "facilitator.db"


def _role() -> type["Facilitator"]:
    from themis_client.roles.operator.facilitator import Facilitator

    return Facilitator


def _number(help: str) -> Any:
    return typer.Option(min=0, metavar="N", help=help)


@contextmanager
def _naming_options() -> Iterator[None]:
    """The SDK's errors name a setting, and here that is an option."""
    try:
        yield
    except InputError as error:
        setting = r"(?<![\w'/-])([a-z_]+_window|(min|max)_claims)\b"
        text = re.sub(setting, lambda name: "--" + name[0].replace("_", "-"), str(error))
        raise type(error)(text) from None


@app.command()
@_naming_options()
def create(
    proposals: Annotated[
        list[Path], typer.Argument(metavar="PROPOSAL", help="One file from each advertiser.")
    ],
    issuer: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Gives tickets. A sealed policy needs it.")
    ] = None,
    policy: Annotated[
        Literal["sealed", "open"], typer.Option(help="An open policy shows the prices to all.")
    ] = "sealed",
    lane: input_options.Lane = "direct",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the listing to a file.")
    ] = None,
    force: options.Force = False,
    max_slots: input_options.MaxSlots = limits.MAX_SLOTS,
    max_per_ad: input_options.MaxPerAd = limits.DEFAULT_MAX_PER_AD,
    max_interactions: input_options.MaxInteractions = None,
    min_claims: Annotated[int | None, _number("Fewest that are tallied. Default 10.")] = None,
    max_claims: Annotated[int | None, _number("Most that are taken. Default 10000.")] = None,
    pool_size: Annotated[int | None, _number("Seats in the pool. Default 5.")] = None,
    threshold: Annotated[int | None, _number("Members that can decrypt. Default 3.")] = None,
    seed_oracle: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="By default a later block's hash.")
    ] = None,
    fee_bps: Annotated[int | None, _number("Own fee in basis points. Default 200.")] = None,
    pool_fee_bps: Annotated[int | None, _number("The pool's fee. Default 100.")] = None,
    registration_window: Annotated[int | None, duration_option("Default 1d.")] = None,
    pool_window: Annotated[int | None, duration_option("Each of three. Default 1h.")] = None,
    opening_window: Annotated[int | None, duration_option("Default 1d.")] = None,
    claim_window: Annotated[int | None, duration_option("Default 7d.")] = None,
    share_window: Annotated[int | None, duration_option("Default 1d.")] = None,
    top_up_window: Annotated[int | None, duration_option("Default 1d.")] = None,
    settlement_window: Annotated[int | None, duration_option("Default 1d.")] = None,
    database: operating.DatabaseOption = _DATABASE,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Create campaigns from advertisers' proposals.

    A service on the same database takes them up. If this is cut short, run it again.
    """
    from themis_client.protocol.proposals import Proposal
    from themis_client.protocol.settings import CampaignSettings

    if out:
        options.require_new(out, force)
    settings = CampaignSettings(
        **options.given(
            issuer=issuer,
            sealed=policy == "sealed",
            lane=lane,
            max_slots=max_slots,
            max_per_ad=max_per_ad,
            max_interactions=max_interactions,
            min_claims=min_claims,
            max_claims=max_claims,
            pool_size=pool_size,
            threshold=threshold,
            seed_oracle=seed_oracle,
            facilitator_fee_bps=fee_bps,
            pool_fee_bps=pool_fee_bps,
            registration_window=registration_window,
            pool_window=pool_window,
            opening_window=opening_window,
            claim_window=claim_window,
            share_window=share_window,
            top_up_window=top_up_window,
            settlement_window=settlement_window,
        )
    )
    loaded, system = list(map(Proposal.load, proposals)), options.load_deployment(deployment)
    with closing(_role()(system, load_account(keystore), database)) as facilitator:
        listing = facilitator.create(loaded, settings)
    if out:
        listing.save(out)
    rows = [
        {
            **options.place(campaign),
            "slots": campaign.slots,
            "worst_case_overrun": options.tokens(system, campaign.worst_case_overrun),
        }
        for campaign, _ in listing.resolve(system)
    ]
    show({"campaigns": rows}, as_json)


def _left_out(database: str, readmit: str | None) -> dict[str, Any]:
    """It takes the database alone, so the service's key can stay where it is."""
    from themis_client.dev.devnet.folder import DevnetFiles
    from themis_client.roles.operator.state.store import OperatorStore

    devnet = os.environ.get("THEMIS_DEVNET")
    if devnet and database == _DATABASE and not Path(database).exists():
        database = str(DevnetFiles(Path(devnet)).database)
    operating.require_database(database, "Pass the service's --database FILE.")
    with closing(OperatorStore(database)) as store:
        if readmit is not None:
            store.periods.readmit(readmit)
        return {"left_out": [vars(each) for each in store.periods.left_out()]}


@app.command()
def left_out(database: operating.DatabaseOption = _DATABASE, as_json: JsonFlag = False) -> None:
    """Show the advertisers that the programme passes by, and why."""
    show(_left_out(database, None), as_json)


@app.command()
def readmit(
    address: Annotated[str, typer.Argument(metavar="ADDRESS", help="The advertiser's account.")],
    database: operating.DatabaseOption = _DATABASE,
    as_json: JsonFlag = False,
) -> None:
    """Let an advertiser back in, from the next period that is created."""
    show({"readmitted": address, **_left_out(database, address)}, as_json)


operating.add_commands(app, _role, _DATABASE, creates=True)

"""The options with which an advertiser pays from another account, and the calls that it prints."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import load_account
from themis_client.cli.shared.output import note
from themis_client.cli.shared.results import show

if TYPE_CHECKING:
    from themis_client.roles.advertiser.advertiser import Advertiser
    from themis_client.roles.advertiser.calls import AdvertiserCalls, UnsentCall

PayingAccount = Annotated[
    str | None,
    typer.Option(
        "--account",
        envvar="THEMIS_ADVERTISER_ACCOUNT",
        metavar="ADDRESS",
        help="The contract or multisig that pays. Your key then only reads the prices.",
    ),
]
PRINT_CALL = "Print the calls for the account, and send nothing."
PrintCall = Annotated[bool, typer.Option("--print-call", help=PRINT_CALL)]


def open_advertiser(
    deployment: Path, keystore: Path | None, account: str | None = None
) -> "Advertiser":
    from themis_client.roles.advertiser.advertiser import Advertiser

    return Advertiser(
        options.load_deployment(deployment), load_account(keystore), pays_from=account
    )


def calls_of(advertiser: "Advertiser") -> "AdvertiserCalls":
    from themis_client.roles.advertiser.calls import AdvertiserCalls

    return AdvertiserCalls(advertiser)


def show_calls(advertiser: "Advertiser", calls: Iterable["UnsentCall"], as_json: bool) -> None:
    rows = [
        {
            "purpose": each.purpose,
            "chain_id": each.chain_id,
            "approve_first": "0x" + each.approve.hex() if each.approve else None,
            "to": each.call.to,
            "data": "0x" + each.call.data.hex(),
        }
        for each in calls
    ]
    show({"from": advertiser.address, "calls": rows}, as_json)
    note("nothing was sent: send these in their order" if rows else "there is nothing to send")

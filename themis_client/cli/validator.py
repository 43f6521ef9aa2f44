"""`themis validator`."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from themis_client.cli import operating
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import load_account
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show

if TYPE_CHECKING:
    from themis_client.roles.operator.validator import Validator

app = options.group("Approve roles, witness batches, and stand in for a facilitator.")


def _role() -> type["Validator"]:
    from themis_client.roles.operator.validator import Validator

    return Validator


@app.command()
def approve(
    role: Annotated[
        Literal["facilitator", "issuer", "seed-oracle"],
        typer.Argument(metavar="ROLE", help="facilitator, issuer or seed-oracle."),
    ],
    address: Annotated[str, typer.Argument(metavar="ADDRESS")],
    revoke: Annotated[bool, typer.Option("--revoke", help="Take the vote back.")] = False,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Vote for an address in a role. More than half the votes decide."""
    from themis_client.contracts.terms import Role

    system = options.load_deployment(deployment)
    chosen = Role[role.replace("-", "_").upper()]
    with closing(_role()(system, load_account(keystore))) as validator:
        validator.approve(chosen, address, approved=not revoke)
    chains = [
        {"chain_id": registry.chain.chain_id, "approved": registry.is_approved(chosen, address)}
        for registry in system.registries
    ]
    show({"role": role, "address": address, "chains": chains}, as_json)
    if any(chain["approved"] == revoke for chain in chains):
        note("your vote is counted, and takes effect once enough other validators agree")


operating.add_commands(app, _role, "validator.db")

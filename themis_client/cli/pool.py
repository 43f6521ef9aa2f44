"""`themis pool`."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.cli import role_options as options
from themis_client.cli.credentials import enrolment_code, load_account
from themis_client.cli.output import JsonFlag, note
from themis_client.cli.results import show
from themis_client.cli.serving import log_progress
from themis_client.errors import ServiceError

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.contracts.deployment import Deployment
    from themis_client.roles.pool_member import PoolMember

app = options.group("Serve in the pool that decrypts a campaign's totals.")


@app.command()
def join(
    listing: options.ListingSource,
    issuer: Annotated[
        str | None,
        typer.Option(envvar="THEMIS_ISSUER_URL", metavar="URL", help="The issuer's service."),
    ] = None,
    poll: options.Poll = 1.0,
    database: Annotated[
        Path, typer.Option(metavar="FILE", help="Records what was decrypted. Keep it.")
    ] = Path("pool.db"),
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Do a member's work, from registration to the fee.

    It runs until the campaigns have ended. Run it again to resume: earlier campaigns that this
    key is still serving are taken up too. The code comes from THEMIS_ENROLMENT_CODE.
    """
    from themis_client.roles.keeper import Keeper
    from themis_client.roles.pool_member import PoolMember
    from themis_client.services.clients import IssuerClient
    from themis_client.services.membership import Membership

    system, account = options.load_deployment(deployment), load_account(keystore)
    log_progress()
    with ExitStack() as stack:
        member = stack.enter_context(closing(PoolMember(account, database)))
        client = stack.enter_context(IssuerClient(issuer)) if issuer else None
        campaigns = _campaigns(system, member, listing)
        needs_code = any(c.ticketed and not member.is_registered(c) for c in campaigns)
        membership = Membership(member, Keeper(account), client, enrolment_code(ask=needs_code))
        outcomes = membership.run(campaigns, poll)
    rows = [
        {**options.place(o.campaign), "result": o.result, "fee": options.tokens(system, o.fee)}
        for o in outcomes
    ]
    show({"address": member.address, "campaigns": rows}, as_json)
    for outcome in outcomes:
        if outcome.error:
            raise outcome.error


def _campaigns(system: "Deployment", member: "PoolMember", source: str) -> list["Campaign"]:
    """A member with work under way does not depend on the facilitator's service to resume it."""
    unfinished = member.unfinished(system)
    try:
        listed = [campaign for campaign, _ in options.load_listing(source).resolve(system)]
    except ServiceError as error:
        if not unfinished:
            raise
        note(f"resuming earlier campaigns only: {error}")
        listed = []
    return list(dict.fromkeys(unfinished + listed))

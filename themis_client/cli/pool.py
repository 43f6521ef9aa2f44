"""`themis pool`."""

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.cli.listings import load_listing
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import enrolment_code, load_account
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.cli.shared.serving import log_progress, until_stopped, wait_forever
from themis_client.cli.wallet.options import TrustedIssuers
from themis_client.common.environment import find_secret
from themis_client.errors import InputError, ServiceError

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.contracts.deployment import Deployment
    from themis_client.roles.keeper import Keeper
    from themis_client.roles.pool_member import PoolMember
    from themis_client.services.clients import IssuerClient

app = options.group("Serve in the pool that decrypts a campaign's totals.")


@app.command()
def join(
    listing: Annotated[
        str | None,
        typer.Argument(
            metavar="LISTING", help="A listing file, a facilitator's URL, or URL#NUMBER."
        ),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep joining every campaign of the trusted issuers.")
    ] = False,
    issuer: Annotated[
        list[str] | None,
        typer.Option(
            envvar="THEMIS_ISSUER_URL",
            metavar="URL",
            help="An issuer's service. With --follow, repeat for more.",
        ),
    ] = None,
    trust_issuer: TrustedIssuers = None,
    poll: options.Poll = 1.0,
    database: Annotated[
        str, options.database_option("Records what was decrypted. Keep it.")
    ] = "pool.db",
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Do a member's work, from registration to the fee.

    It runs until the campaigns have ended. Run it again to resume: earlier campaigns that this
    key is still serving are taken up too. The code comes from THEMIS_ENROLMENT_CODE.

    With --follow it takes no listing and runs until it is stopped. It trusts each --issuer, unless
    --trust-issuer narrows that.
    """
    if follow == bool(listing):
        raise InputError("Give either a LISTING or --follow, which finds campaigns by itself.")
    from themis_client.roles.keeper import Keeper
    from themis_client.roles.pool_member import PoolMember
    from themis_client.services.clients import IssuerClient
    from themis_client.services.daemons.membership import Membership

    system, account = options.load_deployment(deployment), load_account(keystore)
    log_progress()
    with ExitStack() as stack:
        member = stack.enter_context(closing(PoolMember(account, database)))
        clients = [stack.enter_context(IssuerClient(url)) for url in issuer or ()]
        if listing is None:
            _follow(system, member, Keeper(account), clients, trust_issuer or [], poll, as_json)
            return
        client, campaigns = clients[-1] if clients else None, _campaigns(system, member, listing)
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
        listing = load_listing(source, system, due=lambda c: _can_register(member, c))
        listed = [campaign for campaign, _ in listing.resolve(system)]
    except ServiceError as error:
        if not unfinished:
            raise
        note(f"resuming earlier campaigns only: {error}")
        listed = []
    return list(dict.fromkeys(unfinished + listed))


def _can_register(member: "PoolMember", campaign: "Campaign") -> bool:
    is_open = campaign.chain.now() <= campaign.terms.schedule.register_by
    return is_open and not member.is_registered(campaign)


@until_stopped()
def _follow(
    system: "Deployment",
    member: "PoolMember",
    keeper: "Keeper",
    clients: list["IssuerClient"],
    addresses: list[str],
    poll: float,
    as_json: bool,
) -> None:
    from themis_client.services.daemons.joining import follow_registries
    from themis_client.services.daemons.membership import Membership

    if not clients:
        raise InputError("--follow needs an issuer. Pass --issuer URL, or set THEMIS_ISSUER_URL.")
    if len(clients) == len(addresses) == 1:  # Then it can start while the issuer is down.
        services = {addresses[0]: clients[0]}
    else:
        services = {client.address(): client for client in clients}
        services = {a: client for a, client in services.items() if a in addresses or not addresses}
    if not services:
        raise InputError("No --issuer acts as an address that --trust-issuer names. Check both.")
    # One issuer must not get another's code.
    common = enrolment_code(ask=False) if len(services) == 1 else ""
    memberships = {
        a: Membership(member, keeper, client, find_secret(f"THEMIS_ENROLMENT_CODE_{a}") or common)
        for a, client in services.items()
    }
    log_progress()
    with follow_registries(system, memberships, poll):
        sentence = f"Joining the campaigns of {', '.join(services)} as {member.address}"
        wait_forever({"address": member.address, "issuers": list(services)}, sentence, as_json)

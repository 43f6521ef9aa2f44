"""The commands that facilitators and validators have in common."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.chain.send.collecting import collect_transactions
from themis_client.cli.listings import unfinished_listings
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import load_account
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.cli.shared.serving import CorsOrigins, serve_forever, until_stopped
from themis_client.errors import InputError, ThemisError
from themis_client.storage.location import shown

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.roles.operator.operator import Operator

DatabaseOption = Annotated[
    str, options.database_option("Holds listings and acknowledged messages. Keep it.")
]
_Listings = Annotated[
    list[str] | None,
    typer.Option(
        "--listing",
        metavar="LISTING",
        help="Also look after a listing file, or a URL's unfinished listings.",
    ),
]


def add_commands(
    app: typer.Typer, role: Callable[[], type["Operator"]], database: str, *, creates: bool = False
) -> None:
    """`role` imports the class, which is slow. One that `creates` campaigns has a programme."""

    @contextmanager
    def opened(
        deployment: Path, keystore: Path | None, path: str, listings: Sequence[str] | None
    ) -> Iterator["Operator"]:
        system, account = options.load_deployment(deployment), load_account(keystore)
        with closing(role()(system, account, path)) as operator:
            for source in listings or ():
                for each in unfinished_listings(source, system):
                    operator.add_listing(each)
            yield operator

    @app.command()
    def register(
        deployment: options.DeploymentFile = options.DEPLOYMENT,
        keystore: options.Keystore = None,
        as_json: JsonFlag = False,
    ) -> None:
        """Publish the key that prices are encrypted to."""
        from themis_client.contracts.terms import Role

        with closing(role()(options.load_deployment(deployment), load_account(keystore))) as own:
            own.publish_key()
            show({"address": own.address, "registered": True}, as_json)
            approvals = (
                r.is_approved(Role.FACILITATOR, own.address) for r in own.deployment.registries
            )
            if creates and not all(approvals):
                note(
                    "it cannot create campaigns until most validators have run "
                    f"`themis validator approve facilitator {own.address}`"
                )

    @app.command()
    @until_stopped()
    def serve(
        programme: Annotated[
            Path | None,
            typer.Option(
                metavar="FILE", hidden=not creates, help="Create each period of this TOML file."
            ),
        ] = None,
        witness: Annotated[
            list[str] | None,
            typer.Option(
                metavar="URL", hidden=not creates, help="A validator's service. Repeat it for each."
            ),
        ] = None,
        witness_patience: Annotated[
            float,
            typer.Option(
                min=0,
                metavar="SECONDS",
                hidden=not creates,
                help="A claim's wait for silent witnesses, before it goes direct.",
            ),
        ] = 60.0,
        listing: _Listings = None,
        host: options.Host = "127.0.0.1",
        port: options.Port = 8600,
        cors_origin: CorsOrigins = None,
        workers: Annotated[
            int | None,
            typer.Option(min=1, max=256, metavar="N", help="By default one a core, up to 8."),
        ] = None,
        linger: Annotated[
            float, typer.Option(min=0, metavar="SECONDS", help="A claim's wait for a full batch.")
        ] = 2.0,
        max_pending: Annotated[
            int, typer.Option(min=1, metavar="N", help="Messages of a kind being verified.")
        ] = 64,
        max_queue: Annotated[
            int, typer.Option(min=1, metavar="N", help="Messages of a kind waiting for a chain.")
        ] = 10_000,
        vault_gas_per_hour: Annotated[
            int, typer.Option(min=0, metavar="GAS", help="For relayed vault operations, a chain.")
        ] = 1_000_000_000,
        max_false_proofs: Annotated[
            int, typer.Option(min=1, metavar="N", help="A ticket's, before it is refused.")
        ] = 3,
        poll: options.Poll = 1.0,
        database: DatabaseOption = database,
        deployment: options.DeploymentFile = options.DEPLOYMENT,
        keystore: options.Keystore = None,
        as_json: JsonFlag = False,
    ) -> None:
        """Serve listings, relay messages and drive campaigns. A validator also witnesses."""
        from themis_client.files.programme import read_programme
        from themis_client.roles.operator.facilitator import Facilitator
        from themis_client.services.clients import WitnessClient
        from themis_client.services.http.operator import ServiceSettings, serve_operator
        from themis_client.services.http.origins import read_origins

        origins = read_origins(cors_origin or ())
        periods = read_programme(programme) if programme else None
        settings = ServiceSettings(
            linger=linger,
            poll_interval=poll,
            max_pending=max_pending,
            max_queue=max_queue,
            vault_gas_per_hour=vault_gas_per_hour,
            max_false_proofs=max_false_proofs,
            witness_patience=witness_patience,
            **options.given(workers=workers),
        )
        if witness and not creates:
            raise InputError("Only a facilitator folds. Drop --witness.")
        with opened(deployment, keystore, database, listing) as operator, ExitStack() as stack:
            if isinstance(operator, Facilitator):
                urls = dict.fromkeys(witness or ())
                operator.witnesses = [stack.enter_context(WitnessClient(url)) for url in urls]
            service = serve_operator(
                operator, settings, host=host, port=port, programme=periods, cors_origins=origins
            )
            serve_forever(service, operator.address, as_json)

    @app.command()
    def settle(
        listing: _Listings = None,
        to: options.Recipient = None,
        database: DatabaseOption = database,
        deployment: options.DeploymentFile = options.DEPLOYMENT,
        keystore: options.Keystore = None,
        as_json: JsonFlag = False,
    ) -> None:
        """Take the steps that are due, once, and withdraw fees.

        Those are the tally, the bills, the settlement and the release of payments.
        """
        if not listing:
            require_database(database, "Pass --database FILE or --listing LISTING.")
        rows, failures = [], []
        with opened(deployment, keystore, database, listing) as operator:
            for campaign in operator.campaigns():
                try:
                    rows.append(_settle(operator, campaign, to))
                except ThemisError as error:
                    note(f"campaign {campaign.address} was skipped")
                    failures.append(error)
        show({"campaigns": rows}, as_json)
        if failures:
            raise failures[0]


def require_database(database: str, remedy: str) -> None:
    from themis_client.storage.database import Database
    from themis_client.storage.schemas import OPERATOR

    missing = InputError(f"There is no {shown(database)} with an operator's data. {remedy}")
    Database(database, OPERATOR, if_missing=missing).close()


def _settle(operator: "Operator", campaign: "Campaign", to: str | None) -> dict[str, Any]:
    with collect_transactions() as sent:
        done = operator.step(campaign)
        fee = operator.keeper.withdraw(campaign, to)
    return {
        **options.place(campaign),
        "done": done,
        "phase": campaign.phase().name.lower(),
        "withdrawn": options.tokens(operator.deployment, fee),
        "to": to or operator.address,
        "transactions": sent,
    }

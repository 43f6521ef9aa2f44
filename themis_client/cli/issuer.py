"""`themis issuer`."""

import importlib
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import load_account
from themis_client.cli.shared.output import JsonFlag, print_json
from themis_client.cli.shared.serving import CorsOrigins, serve_forever, until_stopped
from themis_client.errors import InputError, ThemisError

if TYPE_CHECKING:
    from themis_client.roles.issuer.identity import IdentityCheck

app = options.group("Give each verified person one ticket a campaign.")

_CODES = "enrolment.db"
_CodesFile = Annotated[
    str, options.database_option("The database of enrolment codes.", "--codes", "THEMIS_CODES")
]


@app.command()
def codes(
    count: Annotated[int, typer.Argument(metavar="COUNT", help="One for each person.")] = 1,
    codes_file: _CodesFile = _CODES,
    as_json: JsonFlag = False,
) -> None:
    """Print new enrolment codes. Only their hashes are kept."""
    from themis_client.roles.issuer.identity import EnrolmentCodes

    with closing(EnrolmentCodes(codes_file)) as book:
        created = book.create(count)
    if as_json:
        print_json({"codes": created})
    else:
        print("\n".join(created))


@app.command()
@until_stopped()
def serve(
    identity: Annotated[
        str | None,
        typer.Option(metavar="MODULE:FACTORY", help="An identity check in place of the codes."),
    ] = None,
    codes_file: _CodesFile = _CODES,
    host: options.Host = "127.0.0.1",
    port: options.Port = 8601,
    cors_origin: CorsOrigins = None,
    max_pending: Annotated[
        int, typer.Option(min=1, metavar="N", help="Requests at once, for each chain.")
    ] = 64,
    min_registration_window: Annotated[
        int | None, options.duration_option("Refuse a campaign whose pool has less to register.")
    ] = None,
    max_abandoned_draws: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Refuse a facilitator with more in 30 days."),
    ] = None,
    poll: options.Poll = 1.0,
    database: Annotated[
        str, options.database_option("Records who has had a ticket. Keep it.")
    ] = "issuer.db",
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Sign tickets, and publish keys for new campaigns."""
    from themis_client.roles.issuer.identity import EnrolmentCodes
    from themis_client.roles.issuer.issuer import Issuer, IssuerLimits
    from themis_client.services.http.issuer import serve_issuer
    from themis_client.services.http.origins import read_origins

    origins = read_origins(cors_origin or ())
    with ExitStack() as stack:
        system, account = options.load_deployment(deployment), load_account(keystore)
        if identity:
            check = _load_check(identity)
        else:
            check = stack.enter_context(closing(EnrolmentCodes(codes_file)))
        limits = IssuerLimits(
            min_registration_window=min_registration_window, max_abandoned_draws=max_abandoned_draws
        )
        issuer = Issuer(system, account, check, database, limits=limits)
        stack.callback(issuer.close)
        service = serve_issuer(
            issuer,
            host=host,
            port=port,
            poll_interval=poll,
            max_pending=max_pending,
            cors_origins=origins,
        )
        serve_forever(service, issuer.address, as_json)


def _load_check(name: str) -> "IdentityCheck":
    from themis_client.services.daemons.tasks import describe

    module, _, factory = name.partition(":")
    if not (module and factory):
        raise InputError("Write --identity as module:factory, such as kyc:make_check.")
    sys.path.append(str(Path.cwd()))  # Last, so that it cannot replace an installed module.
    try:
        check: IdentityCheck = getattr(importlib.import_module(module), factory)()
    except ThemisError:
        raise
    except (ImportError, AttributeError) as error:
        raise InputError(f"Cannot load --identity {name}: {error}.") from None
    except Exception as error:
        raise InputError(f"--identity {name} failed: {describe(error)}.") from None
    if not callable(getattr(check, "identify", None)):
        raise InputError(f"{name} must return an object with a method `identify(request)`.")
    return check

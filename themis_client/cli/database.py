"""`themis database`."""

from typing import Annotated

import typer

from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.output import JsonFlag
from themis_client.cli.shared.results import show
from themis_client.storage.location import shown

app = options.group("Move a role's data to PostgreSQL.")


@app.command()
def copy(
    source: Annotated[str, typer.Argument(metavar="FILE", help="Any role's SQLite file.")],
    target: Annotated[
        str, typer.Argument(metavar="TARGET", envvar="THEMIS_DATABASE", help="A URL, or a file.")
    ],
    wallet_name: Annotated[
        str | None, typer.Option(metavar="NAME", help="For a file's only wallet, in the target.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Copy a SQLite file in, whole or not at all. Stop whatever uses it first.

    The file stays as it is. The target must hold nothing of that role yet, but wallets join those
    that are there.
    """
    from themis_client.storage.copying import copy_database

    counts = copy_database(source, target, wallet_name=wallet_name)
    tables = [{"table": table, "rows": rows} for table, rows in counts.items()]
    show({"target": shown(target), "tables": tables}, as_json)

"""The root command. Command modules import what is slow to load inside their bodies."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from themis_client.cli import database, devnet, facilitator, issuer, keeper, key, pool, validator
from themis_client.cli.advertiser import commands as advertiser
from themis_client.cli.audit import audit
from themis_client.cli.check import check
from themis_client.cli.demo import demo
from themis_client.cli.deploy import deploy, faucet
from themis_client.cli.interface import interface
from themis_client.cli.listings import listings
from themis_client.cli.run import run
from themis_client.cli.shared.output import friendly_errors
from themis_client.cli.shared.values import check_values
from themis_client.cli.status import status
from themis_client.cli.wallet import commands as wallet


class _Root(TyperGroup):
    """The root command, which turns every error into one message."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        check_values(self)

    def invoke(self, ctx: Any) -> Any:
        """Every command runs inside this call, so none needs error handling of its own."""
        with friendly_errors():
            return super().invoke(ctx)


app = typer.Typer(
    name="themis",
    cls=_Root,
    no_args_is_help=True,
    add_completion=False,
    # A crash must not print local variables: they hold keys.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"themis {version('themis-client')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Private ad rewards with verifiable reports, on any EVM chain."""


app.command()(demo)
app.command()(run)
app.command()(check)
app.command()(audit)
app.command()(deploy)
app.command()(faucet)
app.command()(status)
app.command()(listings)
app.command()(interface)
_ROLES = (wallet, advertiser, facilitator, validator, pool, issuer, keeper)
for _group in (devnet, key, *_ROLES, database):
    app.add_typer(_group.app, name=_group.__name__.split(".")[2])

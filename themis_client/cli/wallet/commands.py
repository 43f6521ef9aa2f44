"""`themis wallet`: the file and the counts."""

import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import read_secret
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.cli.wallet import claims as wallet_claims
from themis_client.cli.wallet import money as wallet_money
from themis_client.cli.wallet import options as own
from themis_client.errors import ChainError, ThemisError
from themis_client.storage.location import shown

if TYPE_CHECKING:
    from themis_client.contracts.deployment import Deployment

_CONNECT_SECONDS = 5

app = options.group("Count ads, claim rewards and move them.")


@app.command()
def create(
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Make a wallet, encrypted under THEMIS_WALLET_PASSPHRASE or THEMIS_WALLET_KEY."""
    from themis_client.roles.wallet.wallet import Wallet

    system = options.load_deployment(deployment)
    secret = own.secret(repeat=True)
    _connect_if_quick(system)
    with Wallet.create(file, secret, system, name=own.name()) as wallet:
        note("run `themis wallet mnemonic` and write the words down: only they restore the wallet")
        show({"wallet": shown(file), "address": wallet.address}, as_json)


def _connect_if_quick(system: "Deployment") -> None:
    """A wallet that knows the block of its birth never reads older notes. It needs no node."""

    def connect() -> None:
        with suppress(ThemisError):
            _ = system.vaults

    thread = threading.Thread(target=connect, daemon=True)
    thread.start()
    thread.join(_CONNECT_SECONDS)


@app.command()
def restore(
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Rebuild a wallet from THEMIS_MNEMONIC and the chain."""
    from themis_client.roles.wallet.wallet import Wallet

    system = options.load_deployment(deployment)
    _ = system.registries  # Fail before there is a file.
    mnemonic = read_secret("THEMIS_MNEMONIC", "mnemonic")
    try:
        wallet = Wallet.restore(file, own.secret(repeat=True), system, mnemonic, name=own.name())
    except ChainError:
        note("the wallet file is written; finish with `themis wallet balance --rescan`")
        raise
    with wallet:
        balance = options.tokens(system, wallet.balance())
        show({"wallet": shown(file), "address": wallet.address, "balance": balance}, as_json)


@app.command()
def mnemonic(
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Print the secret words that restore the wallet."""
    with own.open_wallet(file, deployment) as wallet:
        show({"mnemonic": wallet.mnemonic()}, as_json)


@app.command()
def address(
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Show the vault address that others transfer to."""
    with own.open_wallet(file, deployment) as wallet:
        show({"address": wallet.address}, as_json)


@app.command()
def record(
    ad: Annotated[str, typer.Argument(metavar="AD", help="The ad's id in the catalog.")],
    views: Annotated[int, typer.Option(min=0, metavar="N", help="Views to add.")] = 0,
    clicks: Annotated[int, typer.Option(min=0, metavar="N", help="Clicks to add.")] = 0,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Add views and clicks of an ad, and show what is unclaimed."""
    with own.open_wallet(file, deployment) as wallet:
        wallet.record({(ad, "view"): views, (ad, "click"): clicks})
        unclaimed = wallet.unclaimed()
    totals = {f"{event}s": unclaimed.get((ad, event), 0) for event in ("view", "click")}
    show({"ad": ad, **totals}, as_json)
    if not (views or clicks):
        note("nothing was added; pass --views N or --clicks N")


@app.command()
def unclaimed(
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """List the views and clicks that no claim has taken yet."""
    with own.open_wallet(file, deployment) as wallet:
        show({"unclaimed": wallet_claims.count_rows(wallet.unclaimed())}, as_json)


wallet_claims.add_commands(app)
wallet_money.add_commands(app)

"""`themis wallet`: notes, and payment after a failure."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.amounts import parse_amount
from themis_client.cli import role_options as options
from themis_client.cli import wallet_options as own
from themis_client.cli.credentials import load_account
from themis_client.cli.output import JsonFlag
from themis_client.cli.results import show

if TYPE_CHECKING:
    from themis_client.roles.wallet.wallet import Wallet

_Amount = Annotated[str, typer.Argument(metavar="TOKENS", help="An amount, such as 0.25.")]
_Address = Annotated[str, typer.Argument(metavar="ADDRESS", help="Who gets the plain tokens.")]


def _holdings(wallet: "Wallet") -> dict[str, Any]:
    system = wallet.deployment
    values = {v.domain.chain_id: [note.value for note in wallet.notes(v)] for v in system.vaults}
    chains = [
        {"chain_id": chain_id, "balance": options.tokens(system, sum(notes)), "notes": len(notes)}
        for chain_id, notes in values.items()
    ]
    return {"balance": options.tokens(system, sum(map(sum, values.values()))), "chains": chains}


def balance(
    rescan: Annotated[bool, typer.Option("--rescan", help="Search the chains anew.")] = False,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Show what the wallet holds on each chain."""
    with own.open_wallet(file, deployment) as wallet:
        if rescan:
            wallet.rescan()
        show(_holdings(wallet), as_json)


def deposit(
    amount: _Amount,
    chain_id: options.ChainId = None,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a key's plain tokens into a note."""
    with own.open_wallet(file, deployment) as wallet:
        value = parse_amount(amount, wallet.deployment.decimals)
        vault = options.vault_on(wallet.deployment, chain_id)
        wallet.deposit(value, load_account(keystore), vault=vault)
        show(_holdings(wallet), as_json)


def transfer(
    to: Annotated[
        str, typer.Argument(metavar="VAULT_ADDRESS", help="From `themis wallet address`.")
    ],
    amount: _Amount,
    facilitator: own.FacilitatorUrl = None,
    self_relay: own.SelfRelay = False,
    chain_id: options.ChainId = None,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Pay another wallet, the amount hidden."""
    with (
        own.open_wallet(file, deployment) as wallet,
        own.relay(wallet, facilitator, self_relay, keystore) as relay,
    ):
        value = parse_amount(amount, wallet.deployment.decimals)
        wallet.transfer(to, value, relay, vault=options.vault_on(wallet.deployment, chain_id))
        show(_holdings(wallet), as_json)


def merge(
    facilitator: own.FacilitatorUrl = None,
    self_relay: own.SelfRelay = False,
    chain_id: options.ChainId = None,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Join the notes into one, which links their claims."""
    with (
        own.open_wallet(file, deployment) as wallet,
        own.relay(wallet, facilitator, self_relay, keystore) as relay,
    ):
        wallet.merge(relay, vault=options.vault_on(wallet.deployment, chain_id))
        show(_holdings(wallet), as_json)


def withdraw(
    to: _Address,
    amount: _Amount,
    facilitator: own.FacilitatorUrl = None,
    self_relay: own.SelfRelay = False,
    chain_id: options.ChainId = None,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Send plain tokens to an address. The amount is public."""
    with (
        own.open_wallet(file, deployment) as wallet,
        own.relay(wallet, facilitator, self_relay, keystore) as relay,
    ):
        value = parse_amount(amount, wallet.deployment.decimals)
        wallet.withdraw(to, value, relay, vault=options.vault_on(wallet.deployment, chain_id))
        show(_holdings(wallet), as_json)


def complain(
    campaign: options.CampaignAddress,
    facilitator: own.FacilitatorUrl = None,
    self_relay: own.SelfRelay = False,
    chain_id: options.ChainId = None,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """After a failure, publish the reward so as to be paid."""
    with (
        own.open_wallet(file, deployment) as wallet,
        own.relay(wallet, facilitator, self_relay, keystore) as relay,
    ):
        found = wallet.deployment.campaign(campaign, chain_id)
        wallet.complain(found, relay)
    show({**options.place(found), "complaint": "sent"}, as_json)


def withdraw_compensation(
    campaign: options.CampaignAddress,
    to: _Address,
    facilitator: own.FacilitatorUrl = None,
    self_relay: own.SelfRelay = False,
    chain_id: options.ChainId = None,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Take out what a complaint earned."""
    with (
        own.open_wallet(file, deployment) as wallet,
        own.relay(wallet, facilitator, self_relay, keystore) as relay,
    ):
        found = wallet.deployment.campaign(campaign, chain_id)
        amount = options.tokens(wallet.deployment, wallet.withdraw_compensation(found, to, relay))
    show({**options.place(found), "withdrawn": amount}, as_json)


def add_commands(app: typer.Typer) -> None:
    for command in (balance, deposit, transfer, merge, withdraw, complain, withdraw_compensation):
        app.command()(command)

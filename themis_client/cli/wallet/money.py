"""`themis wallet`: notes, and payment after a failure."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.chain.send.collecting import collect_transactions
from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.credentials import load_account
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.cli.wallet import options as own
from themis_client.common.amounts import parse_amount
from themis_client.errors import ChainError, InputError, StateError
from themis_client.roles.wallet.notes.callers import Caller

if TYPE_CHECKING:
    from themis_client.roles.wallet.notes.payments import PaymentReceipt
    from themis_client.roles.wallet.wallet import Wallet

_Amount = Annotated[str, typer.Argument(metavar="TOKENS", help="An amount, such as 0.25.")]
_Address = Annotated[str, typer.Argument(metavar="ADDRESS", help="Who gets the plain tokens.")]
_Reference = Annotated[
    str,
    typer.Option(
        metavar="TEXT", help="An idempotency key: with it, the payment is made only once."
    ),
]
_ID_DIGITS = 16


def _holdings(wallet: "Wallet", without: str = "") -> dict[str, Any]:
    system = wallet.deployment
    values = {v.domain.chain_id: [each.value for each in wallet.notes(v)] for v in system.vaults}
    chains = [
        {"chain_id": chain_id, "balance": options.tokens(system, sum(notes)), "notes": len(notes)}
        for chain_id, notes in values.items()
    ]
    pending = [
        {
            "id": payment.id[:_ID_DIGITS],
            "kind": payment.kind,
            "party": payment.party,
            "amount": options.tokens(system, payment.amount),
            "reference": payment.reference,
            "chain_id": payment.vault.domain.chain_id,
            "state": payment.state,
        }
        for payment in wallet.pending()
        if payment.id != without
    ]
    total = options.tokens(system, sum(map(sum, values.values())))
    return {"balance": total, "chains": chains, "pending": pending}


def _pay(
    wallet: "Wallet", verb: str, to: str, pay: Callable[[], "PaymentReceipt"], as_json: bool
) -> None:
    """The payment is pending until its receipt is printed, so a failed command can be repeated."""
    with Caller() as caller:
        receipt = caller.run(pay)
        if receipt.repeat:
            note("this repeats an earlier payment, which has gone through; nothing more was paid")
        fields = {
            verb: options.tokens(wallet.deployment, receipt.amount),
            "to": to,
            "id": receipt.id[:_ID_DIGITS],
            "repeat": receipt.repeat,
            "transactions": list(receipt.transactions),
        }
        show(fields | _holdings(wallet, without=receipt.id), as_json)


def balance(
    rescan: Annotated[bool, typer.Option("--rescan", help="Search the chains anew.")] = False,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """Show what the wallet holds on each chain, and its pending payments."""
    with own.open_wallet(file, deployment) as wallet:
        if rescan:
            wallet.rescan()
        show(_holdings(wallet), as_json)


def deposit(
    amount: _Amount,
    reference: _Reference = "",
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
        pay = partial(
            wallet.deposit, value, load_account(keystore), vault=vault, reference=reference
        )
        _pay(wallet, "deposited", wallet.address, pay, as_json)


def transfer(
    to: Annotated[
        str, typer.Argument(metavar="VAULT_ADDRESS", help="From `themis wallet address`.")
    ],
    amount: _Amount,
    reference: _Reference = "",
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
        vault = options.vault_on(wallet.deployment, chain_id)
        pay = partial(wallet.transfer, to, value, relay, vault=vault, reference=reference)
        _pay(wallet, "transferred", to, pay, as_json)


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
        with collect_transactions() as sent:
            wallet.merge(relay, vault=options.vault_on(wallet.deployment, chain_id))
        show({"transactions": sent, **_holdings(wallet)}, as_json)
    if not sent:
        note("there was nothing to merge: no chain has two notes that are free to spend")


def withdraw(
    to: _Address,
    amount: _Amount,
    reference: _Reference = "",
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
        vault = options.vault_on(wallet.deployment, chain_id)
        pay = partial(wallet.withdraw, to, value, relay, vault=vault, reference=reference)
        _pay(wallet, "withdrawn", to, pay, as_json)


def cancel(
    payment: Annotated[str, typer.Argument(metavar="ID", help="From `themis wallet balance`.")],
    facilitator: own.FacilitatorUrl = None,
    self_relay: own.SelfRelay = False,
    file: own.WalletFile = own.WALLET,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    keystore: options.Keystore = None,
    as_json: JsonFlag = False,
) -> None:
    """Make sure that a pending payment never goes through."""
    with (
        own.open_wallet(file, deployment) as wallet,
        own.relay(wallet, facilitator, self_relay, keystore) as relay,
    ):
        found = [p for p in wallet.pending() if payment.lower() in (p.id, p.id[:_ID_DIGITS])]
        if not found:
            raise InputError("No pending payment has that id. See `themis wallet balance`.")
        if not wallet.cancel(found[0], relay):
            raise StateError("The payment had already gone through. It is no longer pending.")
        show({"cancelled": found[0].id[:_ID_DIGITS], **_holdings(wallet)}, as_json)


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
        first, sent = found.chain.block_number(), []
        if value := wallet.withdraw_compensation(found, to, relay):
            since = {"owner": wallet.payout_address(found), "from_block": first}
            with suppress(ChainError):  # The money has moved, whatever the node's logs say.
                sent = [
                    f"0x{e.tx_hash.hex()}" for e in found.events(found.fund, "Withdrawn", **since)
                ]
        amount = options.tokens(wallet.deployment, value)
    show({**options.place(found), "withdrawn": amount, "to": to, "transactions": sent}, as_json)
    if not value:
        note("nothing was sent: the wallet has no complaint there that is still to be paid")


def add_commands(app: typer.Typer) -> None:
    payments = balance, deposit, transfer, merge, withdraw, cancel
    for command in (*payments, complain, withdraw_compensation):
        app.command()(command)

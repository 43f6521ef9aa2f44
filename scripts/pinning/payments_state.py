"""Leave a wallet with a pending payment of every kind and state, and save it.

The manifest lists them. Each amount is another power of two, so a sum shows which were paid.
"""

from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

from pinning import steps
from pinning.crashing import crashing
from pinning.parties import DEPLOYMENT, Parties
from pinning.saving import new_state, wallet_keys
from themis_client import Deployment, Envelope, Relay, Wallet
from themis_client.errors import NotYetError

JOURNAL = "journal.db"
_NOTE, _MINTED = 1_000_000, 77
# A `queued` payment is waiting too, and the facilitator has acknowledged it.
_CASES = [
    ("transfer", "void", False),
    *product(("deposit", "transfer", "withdrawal"), ("waiting", "confirmed"), (False, True)),
    ("transfer", "queued", False),
    ("withdrawal", "queued", True),
]


def save_payments(folder: Path) -> None:
    payments: list[dict[str, Any]] = [
        {"kind": kind, "state": state, "amount": 2**n, "reference": f"order {n}" * referenced}
        | ({"payer": f"payer-{n}"} if kind == "deposit" else {})
        for n, (kind, state, referenced) in enumerate(_CASES)
    ]
    void, *others = payments
    payers = [payment["payer"] for payment in payments if "payer" in payment]
    with new_state(
        folder,
        ("funder", "recipient", "minter", *payers),
        wallet_keys=wallet_keys(("buyer", "shop")),
        payments=payments,
        funds=_NOTE * len(payments),
        minted=_MINTED,
    ) as p:
        p.create_wallet("shop")
        buyer, funder = p.create_wallet("buyer"), p.accounts["funder"]
        p.mint("funder", p.manifest["funds"] + 1)
        buyer.deposit(_NOTE + 1, funder)
        _interrupt_spending(p, void)
        buyer.withdraw(funder.address, 1, p.facilitator)  # It needs the same note.
        for _ in others:  # So that no two compete for a note.
            buyer.deposit(_NOTE, funder)
        for payment in others:
            (_interrupt_deposit if "payer" in payment else _interrupt_spending)(p, payment)
        _interrupt_mint(p)


def pay(p: Parties, wallet: Wallet, payment: dict[str, Any], relay: Relay, **options: Any) -> None:
    """The call that makes one of the manifest's payments, and that repeats it."""
    amount = payment["amount"]
    if payment["reference"]:
        options["reference"] = payment["reference"]
    if payment["kind"] == "deposit":
        wallet.deposit(amount, p.accounts[payment["payer"]], **options)
    elif payment["kind"] == "transfer":
        wallet.transfer(p.wallet("shop").address, amount, relay, **options)
    else:
        wallet.withdraw(p.accounts["recipient"].address, amount, relay, **options)


def mint(p: Parties, deployment: Deployment) -> None:
    """A transaction that only the journal keeps from taking effect twice."""
    minter, (vault,) = p.accounts["minter"], deployment.vaults
    vault.chain.send(vault.token.mint_call(minter.address, p.manifest["minted"]), minter)


def held_envelope(p: Parties, payment: dict[str, Any]) -> Envelope:
    """What a relay was given for a transfer or withdrawal, and could still deliver."""
    fields = payment["envelope"]
    return Envelope(**fields | {"payload": bytes.fromhex(fields["payload"])})


def _interrupt_spending(p: Parties, payment: dict[str, Any]) -> None:
    """The call times out while a relay holds the payment."""
    outbox = steps.Outbox()
    try:
        pay(p, p.wallet("buyer"), payment, outbox, timeout=0)
    except NotYetError:
        if not outbox:
            raise
    (envelope,) = outbox
    if payment["state"] == "waiting":
        payment["envelope"] = asdict(envelope) | {"payload": envelope.payload.hex()}
    elif payment["state"] != "void":
        p.facilitator.submit(envelope)
    if payment["state"] == "confirmed":
        p.facilitator.flush()


def _interrupt_deposit(p: Parties, payment: dict[str, Any]) -> None:
    """The process dies after the approval. The payer has enough tokens to pay twice."""
    p.mint(payment["payer"], 2 * payment["amount"])
    with crashing(p.url, broadcast=2, mined=payment["state"] == "confirmed") as web3:
        deployment = Deployment.load(p.folder / DEPLOYMENT, web3=web3)
        pay(p, p.open_wallet("buyer", deployment), payment, p.facilitator)


def _interrupt_mint(p: Parties) -> None:
    with crashing(p.url, broadcast=1, mined=True) as web3:
        mint(p, Deployment.load(p.folder / DEPLOYMENT, web3=web3, journal=p.folder / JOURNAL))

"""The gas of each kind of transaction, on Anvil.

Two things in a real transaction are random, and are evened out so that the figures repeat: every
random byte is charged as non-zero, and each ticket's hash to the curve as its mean two tries.
"""

import re

from bench.common import Tables, add_claims, on_anvil, open_campaign
from themis_client import Campaign, Envelope, Event
from themis_client.chain.records import Receipt
from themis_client.crypto.curve import FIELD_PRIME, keccak
from themis_client.crypto.encoding import pack
from themis_client.dev.sandbox.crowd import Outbox
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.dev.sandbox.scenario import Scenario
from themis_client.planning.gas import claims_per_batch, claims_per_fold
from themis_client.proofs import ticket
from themis_client.proofs.signed_claim import payout_of

_ZERO_BYTE_DISCOUNT = 12
_GAS_PER_TRY = 4_540


def measure_gas(sizes: list[int]) -> Tables:
    with on_anvil() as (sandbox, _):
        claims = [_claims(sandbox, slots, sealed=True) for slots in sizes]
        claims.append(_claims(sandbox, 256, sealed=False))
        claims += [_folded_claims(sandbox, slots, sealed=True) for slots in sizes]
        claims.append(_folded_claims(sandbox, 256, sealed=False))
        return {"Gas of a claim": claims, "Gas of other steps": _other_steps(sandbox)}


def _claims(sandbox: Sandbox, slots: int, sealed: bool) -> dict[str, object]:
    s = open_campaign(sandbox.with_new_roles(), slots, sealed=sealed)
    first, second = add_claims(s, 2)
    _send_claims(s, [first])  # A campaign's first claim also pays for 34 fresh storage words.
    size = len(second.payload) + len(s.sandbox.facilitator.submit(second))
    batch = claims_per_batch(slots, sealed, s.campaign.terms.max_per_ad)
    return {
        "lane": "direct",
        "policy": "sealed" if sealed else "open",
        "slots": slots,
        "bytes": size,
        "alone": _send_claims(s, [second]),
        "batch": batch,
        "each in a full batch": _send_claims(s, add_claims(s, batch)) // batch,
    }


def _folded_claims(sandbox: Sandbox, slots: int, sealed: bool) -> dict[str, object]:
    """With one witness. The gas includes the queued payment."""
    s = open_campaign(sandbox.with_new_roles(), slots, sealed=sealed, lane="folded")
    c, facilitator = s.campaign, s.sandbox.facilitator

    def fold(count: int) -> tuple[int, int]:
        claims = add_claims(s, count)
        for claim in claims:
            facilitator.submit(claim)
        facilitator.flush()
        *_, last = c.events(c.policy, "BatchFolded")
        if last.args["claims"] != count:
            raise AssertionError("the claims were not folded into one batch")
        size = len(c.chain.transaction_input(last.tx_hash))
        return _claims_evened(c, _receipt_of(c, last), claims) // count, size // count

    fold(1)
    batch = claims_per_fold(slots, c.terms.max_per_ad)
    (alone, _), (each, size) = fold(1), fold(batch)
    return {
        "lane": "folded",
        "policy": "sealed" if sealed else "open",
        "slots": slots,
        "bytes": size,
        "alone": alone,
        "batch": batch,
        "each in a full batch": each,
    }


def _send_claims(s: Scenario, claims: list[Envelope]) -> int:
    c = s.campaign
    submissions = [(claim.payload, s.sandbox.facilitator.submit(claim)) for claim in claims]
    call = c.policy.prepare("computeAggregate", submissions)
    receipt = c.chain.send(call, s.sandbox.accounts["relayer"], gas=2**24)
    return _claims_evened(c, receipt, claims)


def _claims_evened(c: Campaign, receipt: Receipt, claims: list[Envelope]) -> int:
    extra_tries = sum(_tries(c, payout_of(claim.payload)) - 2 for claim in claims)
    return _evened(c, receipt) - _GAS_PER_TRY * extra_tries


def _other_steps(sandbox: Sandbox) -> list[dict[str, object]]:
    s = open_campaign(sandbox.with_new_roles(), 8)
    c, keeper, relayer = s.campaign, s.sandbox.keeper, s.sandbox.relayer
    _send_claims(s, add_claims(s, 15))
    _send_claims(s, add_claims(s, 15))

    def relayed(envelope: Envelope) -> int:
        receipt = relayer.submit(envelope)
        assert receipt is not None
        return _evened(c, receipt)

    requests = Outbox()
    for wallet in s.wallets.values():
        wallet.collect(requests)
    gas = {"payment request": max(map(relayed, requests))}
    s.tally()
    s.sandbox.facilitator.post_bills(c)
    gas["settlement, 4 advertisers"] = _evened(c, keeper.settle(c))
    gas["release, each of 30"] = _evened(c, *keeper.release(c)) // len(requests)

    payer, other = list(s.wallets.values())[:2]
    payer.deposit(1, s.sandbox.new_account(tokens=1))
    payer.transfer(other.address, payer.balance(), relayer)
    for name, contract, event in (
        ("transfer, 2 in and 2 out", c.vault.contract, "NoteSpent"),
        ("policy page, 2 slots", c.policy, "PolicyStored"),
        ("pool deal, 2 of 3", c.pool, "Dealt"),
        ("pool share", c.pool, "SharePosted"),
        ("tally, 8 slots", c.fund, "ClicksStored"),
        ("bill, 2 slots", c.fund, "Billed"),
    ):
        *_, last = c.events(contract, event)
        gas[name] = _evened(c, _receipt_of(c, last))
    return [{"step": step, "gas": used} for step, used in gas.items()]


def _receipt_of(c: Campaign, event: Event) -> Receipt:
    reply = c.chain.rpc.request("eth_getTransactionReceipt", "0x" + event.tx_hash.hex())
    return Receipt.from_reply(reply, 0)


def _evened(c: Campaign, receipt: Receipt) -> int:
    data = c.chain.transaction_input(receipt.tx_hash)[4:]
    zeros = sum(map(len, re.findall(rb"(?<!\0)\0{1,3}(?!\0)", data)))  # A longer run is padding.
    return receipt.gas_used + _ZERO_BYTE_DISCOUNT * zeros


def _tries(c: Campaign, payout: str) -> int:
    kind = ticket.TicketKind.CLAIM
    found = int.from_bytes(ticket.message(c.domain, kind, payout).to_bytes()[:32])
    seed = keccak(keccak(b"themis/ticket") + pack(c.domain, kind, payout))
    return next(
        n + 1 for n in range(256) if int.from_bytes(keccak(pack(seed, n))) % FIELD_PRIME == found
    )

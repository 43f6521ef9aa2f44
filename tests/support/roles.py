"""Shortcuts for tests that run roles apart from one another."""

from collections import Counter

from support.campaigns import Outbox
from themis_client import Order, Slot
from themis_client.contracts.deployment import ChainEntry, write_entries

CENT = 10**16
ORDERS = [
    Order(Slot("rye-loaf", "Bakery", "view"), 2 * CENT, 500),
    Order(Slot("rye-loaf", "Bakery", "click"), 25 * CENT, 100),
    Order(Slot("city-bike", "Cycles", "view"), 5 * CENT, 500),
]
USERS = {
    "first": {("rye-loaf", "view"): 6, ("rye-loaf", "click"): 1},
    "second": {("city-bike", "view"): 9, ("rye-loaf", "view"): 1},
}
REWARDS = {"first": 37 * CENT, "second": 47 * CENT}


def claim_of(run, wallet):
    """The wallet's claim, ticket included, which nobody has seen yet."""
    outbox = Outbox()
    wallet.get_tickets(run.listing, run.sandbox.issuer, run.sandbox.new_code())
    wallet.claim(run.listing, outbox)
    return outbox[0]


def new_claims(run, count):
    return [claim_of(run, run.sandbox.new_wallet()) for _ in range(count)]


def write_deployment(path, sandbox, *urls, confirmations=0):
    entries = [
        ChainEntry(registry.chain.chain_id, url, registry.address, registry.token, confirmations)
        for registry, url in zip(sandbox.deployment.registries, urls, strict=True)
    ]
    write_entries(path, entries)
    return path


def accepted(campaign):
    """How often each payout address has had a claim accepted."""
    return Counter(
        e.args["payout"] for e in campaign.events(campaign.policy, campaign.claim_event_names)
    )


def transactions_of(chain, address):
    return int(chain.rpc.request("eth_getTransactionCount", address, "latest"), 16)

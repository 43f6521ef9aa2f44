"""Finding the payments that wait in a settled fund, and turning them into notes."""

from collections.abc import Sequence

from themis_client.chain.read.logs import USUAL_SPAN, missing_logs
from themis_client.chain.records import Receipt
from themis_client.chain.signer import Signer
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.fund import QueuedPayment
from themis_client.contracts.terms import Payment

RELEASES_PER_TRANSACTION = 250
# Upper bounds on a release's gas. They spare the node the many runs of an estimate.
_RELEASE_BASE_GAS, _RELEASE_GAS = 150_000, 56_000


def queued_payments(campaign: Campaign, first: int | None, last: int) -> list[QueuedPayment]:
    """Those that these blocks queued and did not release. Without `first`, all up to `last`."""
    if first is None:
        queued, settled_at = _until_settled(campaign, last)
        if len(queued) < campaign.claim_count():
            queued += _logged(campaign, settled_at, last)
        return _unreleased(campaign, queued, settled_at, last)
    return _unreleased(campaign, _logged(campaign, first, last), first, last)


def queued_by_settlement(campaign: Campaign, last: int) -> list[QueuedPayment]:
    """Those that were queued when it settled. Later blocks add nothing to the work."""
    queued, settled_at = _until_settled(campaign, last)
    return _unreleased(campaign, queued, settled_at, min(last, settled_at + USUAL_SPAN - 1))


def release(campaign: Campaign, due: Sequence[QueuedPayment], signer: Signer) -> list[Receipt]:
    size = RELEASES_PER_TRANSACTION
    batches = [due[i : i + size] for i in range(0, len(due), size)]
    calls = [campaign.fund.release_call(batch) for batch in batches]
    gas = [_RELEASE_BASE_GAS + _RELEASE_GAS * len(batch) for batch in batches]
    outcomes = campaign.chain.try_all(calls, signer, gas=gas)
    # If this chain prices gas differently, let it estimate.
    again = campaign.chain.send_all([o.call for o in outcomes if not o.receipt], signer)
    return [outcome.receipt for outcome in outcomes if outcome.receipt] + again


def _until_settled(campaign: Campaign, last: int) -> tuple[list[QueuedPayment], int]:
    """The deposits come before all payments, so a node that has both ends has what is between."""
    queued, deposits = [], 0
    names = "FundsStored", "PaymentQueued", "Settled"
    for event in campaign.fund.history(campaign.created_at, last, *names):
        if event.name == "PaymentQueued":
            queued.append((event.args["payout"], event.args["commitment"]))
        elif event.name == "FundsStored":
            deposits += 1
        elif deposits == len(campaign.bookings):
            return queued, event.block_number
        else:
            break
    raise missing_logs(f"the deposits or the settlement of campaign {campaign.address}")


def _logged(campaign: Campaign, first: int, last: int) -> list[QueuedPayment]:
    events = campaign.events(campaign.fund, "PaymentQueued", from_block=first, to_block=last)
    return [(event.args["payout"], event.args["commitment"]) for event in events]


def _unreleased(
    campaign: Campaign, queued: list[QueuedPayment], first: int, last: int
) -> list[QueuedPayment]:
    """The contract skips a repeat at the sender's cost, so the logs are held against the state."""
    if not queued:
        return []
    where = {"fund": campaign.fund.address, "from_block": first, "to_block": last}
    minted = campaign.events(campaign.vault.contract, "NoteMinted", **where)
    # The first notes are refunds, and an advertiser's address could also be a payout address.
    advertisers = {booking.account for booking in campaign.bookings}
    done = {event.args["owner"] for event in minted} - advertisers
    due = [payment for payment in dict(queued).items() if payment[0] not in done]

    def waits(payment: QueuedPayment) -> bool:
        return campaign.payment(payment[0]) == Payment.QUEUED

    sample = [*due[:: RELEASES_PER_TRANSACTION // 2], *(p for p in due if p[0] in advertisers)]
    return due if all(map(waits, sample + due[-1:])) else list(filter(waits, due))

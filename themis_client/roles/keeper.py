"""The steps of a campaign that need no secret, and that anyone may take."""

from collections.abc import Iterator

from themis_client.chain.records import Call, Receipt
from themis_client.chain.signer import Signer
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase, PoolStage
from themis_client.crypto.encoding import point_at
from themis_client.errors import NotYetError, RevertError
from themis_client.proofs import tally
from themis_client.proofs.claim import CHUNKS
from themis_client.protocol import releasing

# `Fund.fail` asks for this much before it tries whether a settlement is blocked.
_FAIL_GAS = 9_000_000
# The step is early, or someone else was faster.
_NOT_NOW = {"AlreadyDone", "NotDue", "SettlementIsDue", "TooLate", "WrongPhase", "WrongStage"}


def attempt(campaign: Campaign, call: Call, sender: Signer) -> Receipt | None:
    """Send the call unless it is not due, or has been done."""
    try:
        return campaign.chain.send(call, sender)
    except RevertError as error:
        if error.name in _NOT_NOW:
            return None
        raise


def compute_tally(campaign: Campaign) -> tuple[list[int], int]:
    """The counts and the key sum S, from the logs. Memory does not grow with the claims."""
    threshold = campaign.terms.threshold
    if (count := campaign.pool.read("shareCount")) < threshold:
        raise NotYetError(f"The tally needs {threshold} pool shares and has {count}.")
    posted = campaign.counted_events(campaign.pool, "SharePosted", threshold)
    shares = {e.args["seat"]: [point_at(xy) for xy in e.args["share"]] for e in posted}
    logged = campaign.counted_events(campaign.policy, "ClaimAccepted", campaign.claim_count())
    claims, sums = tally.sum_claims((e.args["ciphertexts"] for e in logged), campaign.slots)
    key_sum = tally.recover_key_sum(sums[:CHUNKS], shares, claims)
    return tally.recover_counts(sums[CHUNKS:], key_sum, claims * campaign.terms.max_per_ad), key_sum


class Keeper:
    """Pays the gas of public steps. A step that is not due raises RevertError and costs nothing."""

    def __init__(self, signer: Signer) -> None:
        self.signer = signer

    def advance_pool(self, campaign: Campaign) -> Receipt:
        return self._send(campaign, campaign.pool.prepare("advance"))

    def open(self, campaign: Campaign) -> Receipt:
        return self._send(campaign, campaign.fund.prepare("open"))

    def cancel(self, campaign: Campaign) -> Receipt:
        return self._send(campaign, campaign.fund.prepare("cancel"))

    def tally(self, campaign: Campaign) -> Receipt:
        return self._send(campaign, self._tally_call(campaign))

    def settle(self, campaign: Campaign) -> Receipt:
        return self._send(campaign, campaign.fund.prepare("settle"))

    def fail(self, campaign: Campaign) -> Receipt:
        call = campaign.fund.prepare("fail")
        if not campaign.fund.read("canSettle"):
            return self._send(campaign, call)
        campaign.chain.simulate(call, self.signer.address, gas=_FAIL_GAS)
        return campaign.chain.send(call, self.signer, gas=_FAIL_GAS)

    def close_complaints(self, campaign: Campaign) -> Receipt:
        return self._send(campaign, campaign.fund.prepare("closeComplaints"))

    def release(self, campaign: Campaign, *, from_block: int | None = None) -> list[Receipt]:
        """Turn the payments queued since a block, by default all, into notes."""
        if campaign.phase() != Phase.SETTLED:
            raise NotYetError("Payments are released once the campaign has settled.")
        campaign.chain.await_pending(self.signer)
        due = releasing.queued_payments(campaign, from_block, campaign.chain.block_number())
        return releasing.release(campaign, due, self.signer)

    def withdraw(self, campaign: Campaign, recipient: str | None = None) -> int:
        """Take out the plain tokens that the fund owes this signer. Returns the amount."""
        campaign.chain.await_pending(self.signer)
        amount = campaign.owed(self.signer.address)
        if amount:
            self._send(
                campaign, campaign.fund.prepare("withdraw", recipient or self.signer.address)
            )
        return amount

    def step(self, campaign: Campaign) -> list[str]:
        """Take every transition that is due, and name those taken. Payments are not released."""
        return [name for name, call in self._due(campaign) if attempt(campaign, call, self.signer)]

    def _due(self, campaign: Campaign) -> Iterator[tuple[str, Call]]:
        """Lazily, so that each condition is read after the step before it was mined."""
        fund, pool = campaign.fund, campaign.pool
        if campaign.phase() == Phase.SETUP:
            if campaign.pool_stage() < PoolStage.READY:
                yield "advance_pool", pool.prepare("advance")
            yield "open", fund.prepare("open")
            yield "cancel", fund.prepare("cancel")
        if (
            campaign.phase() == Phase.TALLYING
            and pool.read("shareCount") >= campaign.terms.threshold
        ):
            yield "tally", self._tally_call(campaign)
        if fund.read("canSettle"):
            yield "settle", fund.prepare("settle")
        if campaign.phase() == Phase.FAILED:
            yield "close_complaints", fund.prepare("closeComplaints")
        # With a tally, bills might still come: failing is then a choice, and left to `fail`.
        late = campaign.chain.now() > campaign.terms.schedule.settle_by
        if late and campaign.phase() == Phase.TALLYING:
            yield "fail", fund.prepare("fail")

    def _tally_call(self, campaign: Campaign) -> Call:
        return campaign.fund.prepare("storeAggrClicks", *compute_tally(campaign))

    def _send(self, campaign: Campaign, call: Call) -> Receipt:
        return campaign.chain.send(call, self.signer)

"""The steps of a campaign that need no secret, and that anyone may take."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress

from themis_client.chain.records import Call, Receipt
from themis_client.chain.signer import Signer
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase, PoolStage
from themis_client.errors import NotYetError
from themis_client.protocol import releasing
from themis_client.protocol.steps import FalseSumsError, attempt, compute_tally

# `Fund.fail` asks for this much before it tries whether a settlement is blocked.
_FAIL_GAS = 9_000_000


class Keeper:
    """Pays the gas of public steps. A step that is not due raises RevertError and costs nothing."""

    def __init__(self, signer: Signer) -> None:
        self.signer = signer

    def advance_pool(self, campaign: Campaign) -> Receipt:
        """Move the pool to its next stage."""
        return self._send(campaign, campaign.pool.advance_call())

    def open(self, campaign: Campaign) -> Receipt:
        """Start the claims, once the deposits are in and the pool has its key."""
        return self._send(campaign, campaign.fund.open_call())

    def cancel(self, campaign: Campaign) -> Receipt:
        """Give the deposits back, once the campaign can no longer open."""
        return self._send(campaign, campaign.fund.cancel_call())

    def tally(self, campaign: Campaign) -> Receipt:
        """Compute the counts from the claims and the pool's shares, and store them."""
        return self._send(campaign, self._tally_call(campaign))

    def settle(self, campaign: Campaign) -> Receipt:
        """Move the money to the vault, once the bills are final."""
        return self._send(campaign, campaign.fund.settle_call())

    def fail(self, campaign: Campaign) -> Receipt:
        """End a campaign that has not settled in time."""
        call = campaign.fund.fail_call()
        if not campaign.fund.can_settle():
            return self._send(campaign, call)
        campaign.chain.simulate(call, self.signer.address, gas=_FAIL_GAS)
        return campaign.chain.send(call, self.signer, gas=_FAIL_GAS)

    def close_complaints(self, campaign: Campaign) -> Receipt:
        """Divide a failed campaign's money, once its complaint window has passed."""
        return self._send(campaign, campaign.fund.close_complaints_call())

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
            self._send(campaign, campaign.fund.withdraw_call(recipient or self.signer.address))
        return amount

    def step(self, campaign: Campaign) -> list[str]:
        """Take every transition that is due, and name those taken. Payments are not released."""
        return [name for name, call in self._due(campaign) if attempt(campaign, call, self.signer)]

    def _due(self, campaign: Campaign) -> Iterator[tuple[str, Call]]:
        """Lazily, so that each condition is read after the step before it was mined."""
        fund, pool = campaign.fund, campaign.pool
        if campaign.phase() == Phase.SETUP:
            if campaign.pool_stage() < PoolStage.READY:
                yield "advance_pool", pool.advance_call()
            yield "open", fund.open_call()
            yield "cancel", fund.cancel_call()
        late = campaign.chain.now() > campaign.terms.schedule.settle_by
        if campaign.phase() == Phase.TALLYING and pool.share_count() >= campaign.terms.threshold:
            with suppress(FalseSumsError) if late else nullcontext():
                yield "tally", self._tally_call(campaign)
        if fund.can_settle():
            yield "settle", fund.settle_call()
        if campaign.phase() == Phase.FAILED:
            yield "close_complaints", fund.close_complaints_call()
        # With a tally, bills might still come: failing is then a choice, and left to `fail`.
        if late and campaign.phase() == Phase.TALLYING:
            yield "fail", fund.fail_call()

    def _tally_call(self, campaign: Campaign) -> Call:
        return campaign.fund.store_counts_call(*compute_tally(campaign))

    def _send(self, campaign: Campaign, call: Call) -> Receipt:
        return campaign.chain.send(call, self.signer)

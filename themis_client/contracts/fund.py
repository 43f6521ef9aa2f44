"""A typed handle on a campaign's `Fund`: its deposits, bills and payouts."""

from collections.abc import Sequence
from typing import NamedTuple

from themis_client.chain.connection import Chain
from themis_client.chain.contract import Contract
from themis_client.chain.records import Call
from themis_client.crypto.encoding import coordinates
from themis_client.proofs.decryption import Complaint
from themis_client.proofs.opening import FoldedComplaint

# A payout address, and the coordinates of the commitment to its reward.
QueuedPayment = tuple[str, tuple[int, int]]


class Overrun(NamedTuple):
    """How the shortfalls that nobody topped up divide between the facilitator's fee and users."""

    fee_used: int
    missing: int


class FundContract(Contract):
    """A method that ends in `_call` gives the transaction and sends nothing."""

    def __init__(self, chain: Chain, address: str) -> None:
        super().__init__(chain, "Fund", address)

    def vault(self) -> str:
        """The address of the vault that it settles into."""
        return str(self.read("vault"))

    def overrun(self) -> Overrun:
        """In base units."""
        return Overrun(*self.read("overrun"))

    def total(self) -> int:
        """The sum of all bills in reward units. Zero unless missing money has made it public."""
        return int(self.read("total"))

    def can_settle(self) -> bool:
        """Whether the settlement has all that it needs."""
        return bool(self.read("canSettle"))

    def complain_by(self) -> int:
        """The last second for complaints; zero unless the campaign has failed."""
        return int(self.read("complainBy"))

    def has_complained(self, payout: str) -> bool:
        """Whether that address has opened its reward."""
        raised, _ = self.read("complaints", payout)
        return bool(raised)

    def complaints_closed(self) -> bool:
        """Whether a failed campaign's money has been divided."""
        return bool(self.read("complaintsClosed"))

    def store_funds_call(self, advertiser: int) -> Call:
        """Pulls an advertiser's budget and fee."""
        return self.prepare("storeFunds", advertiser)

    def open_call(self) -> Call:
        """Starts the claims."""
        return self.prepare("open")

    def cancel_call(self) -> Call:
        """Gives the deposits back."""
        return self.prepare("cancel")

    def store_counts_call(self, counts: Sequence[int], key_sum: int) -> Call:
        """The tally."""
        return self.prepare("storeAggrClicks", counts, key_sum)

    def store_bill_call(self, advertiser: int, proof: bytes, refund_proof: bytes) -> Call:
        """A hidden bill that the budget covers."""
        return self.prepare("storeBill", advertiser, proof, refund_proof)

    def store_overrun_call(self, advertiser: int, proof: bytes, amount: int, blinding: int) -> Call:
        """An opened bill above the budget. `amount` is in reward units."""
        return self.prepare("storeOverrun", advertiser, proof, amount, blinding)

    def top_up_call(self, advertiser: int, amount: int) -> Call:
        """Pulls base units toward a shortfall."""
        return self.prepare("topUp", advertiser, amount)

    def store_total_call(self, total: int, proof: bytes) -> Call:
        """Opens the sum of the bills."""
        return self.prepare("storeTotal", total, proof)

    def settle_call(self) -> Call:
        """Moves the money to the vault and mints the refunds."""
        return self.prepare("settle")

    def release_call(self, payments: Sequence[QueuedPayment]) -> Call:
        """Mints the rewards' notes."""
        return self.prepare("release", payments)

    def fail_call(self) -> Call:
        """Opens the complaint window."""
        return self.prepare("fail")

    def raise_complaint_call(self, complaint: Complaint) -> Call:
        """Opens a reward, to be paid in plain tokens."""
        c = complaint
        return self.prepare("raiseComplaint", c.payout, c.reward, c.proof, c.signature)

    def raise_folded_complaint_call(self, complaint: FoldedComplaint) -> Call:
        """The same for a folded claim, by its queued payment."""
        c = complaint
        opened = c.payout, c.reward, coordinates(c.commitment)
        return self.prepare("raiseFoldedComplaint", *opened, c.proof, c.signature)

    def claim_insufficient_refund_call(
        self, advertiser: int, proof: bytes, amount: int, blinding: int
    ) -> Call:
        """Opens a bill after a failure, so that no more is charged."""
        return self.prepare("claimInsufficientRefund", advertiser, proof, amount, blinding)

    def close_complaints_call(self) -> Call:
        """Divides a failed campaign's money."""
        return self.prepare("closeComplaints")

    def withdraw_call(self, recipient: str) -> Call:
        """Pays out what the sender is owed."""
        return self.prepare("withdraw", recipient)

    def withdraw_for_call(self, owner: str, recipient: str, signature: bytes) -> Call:
        """Pays out what an owner without gas is owed."""
        return self.prepare("withdrawFor", owner, recipient, signature)

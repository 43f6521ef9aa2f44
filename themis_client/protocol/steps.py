"""What several roles need of a campaign's public steps."""

from themis_client.chain.records import Call, Receipt
from themis_client.chain.signer import Signer
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase
from themis_client.crypto.encoding import point_at
from themis_client.errors import DecodeError, NotYetError, ProofError, RevertError, StateError
from themis_client.proofs import tally
from themis_client.proofs.claim import CHUNKS
from themis_client.protocol.agenda import waits_for, why_never_tallied

# The step is early, or someone else was faster.
_NOT_NOW = {"AlreadyDone", "NotDue", "SettlementIsDue", "TooLate", "WrongPhase", "WrongStage"}


class FalseSumsError(ProofError):
    """A campaign that folds cannot be tallied."""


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
    if (count := campaign.pool.share_count()) < threshold:
        if reason := why_never_tallied(campaign):
            raise StateError(reason)
        if campaign.cannot_open():
            raise StateError("The campaign never opened, so there is nothing to tally.")
        if campaign.phase() < Phase.TALLYING:
            raise NotYetError(f"The tally follows the end of the claims. {waits_for(campaign)}")
        raise NotYetError(f"The tally needs {threshold} pool shares and has {count}.")
    posted = campaign.counted_events(campaign.pool, "SharePosted", threshold)
    shares = {e.args["seat"]: [point_at(xy) for xy in e.args["share"]] for e in posted}
    claims = campaign.claim_count()
    logged = (event.args["ciphertexts"] for event in campaign.ciphertext_events())
    max_count = claims * campaign.terms.max_per_ad
    try:
        _, sums = tally.sum_claims(logged, campaign.slots)
        key_sum = tally.recover_key_sum(sums[:CHUNKS], shares, claims)
        counts = tally.recover_counts(sums[CHUNKS:], key_sum, max_count)
        if campaign.folds:
            tally.verify(campaign.policy.commitment_sum(), max_count, counts, key_sum)
    except (DecodeError, ProofError):
        if not campaign.folds:
            raise
        raise FalseSumsError(
            "The logged ciphertexts are not those of the claims. If another node shows the same, "
            "the facilitator and its witnesses signed false sums, and the campaign will fail."
        ) from None
    return counts, key_sum

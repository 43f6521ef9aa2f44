"""What several roles need of a campaign's public steps."""

from themis_client.chain.records import Call, Receipt
from themis_client.chain.signer import Signer
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.encoding import point_at
from themis_client.errors import NotYetError, RevertError
from themis_client.proofs import tally
from themis_client.proofs.claim import CHUNKS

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
    if (count := campaign.pool.share_count()) < threshold:
        raise NotYetError(f"The tally needs {threshold} pool shares and has {count}.")
    posted = campaign.counted_events(campaign.pool, "SharePosted", threshold)
    shares = {e.args["seat"]: [point_at(xy) for xy in e.args["share"]] for e in posted}
    logged = campaign.counted_events(campaign.policy, "ClaimAccepted", campaign.claim_count())
    claims, sums = tally.sum_claims((e.args["ciphertexts"] for e in logged), campaign.slots)
    key_sum = tally.recover_key_sum(sums[:CHUNKS], shares, claims)
    return tally.recover_counts(sums[CHUNKS:], key_sum, claims * campaign.terms.max_per_ad), key_sum

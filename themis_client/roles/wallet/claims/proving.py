"""Encrypting and proving one claim, with its summary where the campaign folds."""

from contextlib import suppress
from typing import NamedTuple

from themis_client.contracts.campaign import Campaign
from themis_client.crypto.curve import Point, Points
from themis_client.errors import ThemisError
from themis_client.proofs import claim, signed_claim, summary
from themis_client.proofs.claim import ClaimCommitments, ClaimStatement, ClaimWitness
from themis_client.proofs.summary import FoldStatement
from themis_client.protocol.summaries import Summary, read_price_key
from themis_client.roles.wallet.keys import PayoutKeys, Stamp
from themis_client.roles.wallet.state.counts import now_in_milliseconds


class FoldOffer(NamedTuple):
    """What a summary is made for. A wallet need not believe any of it."""

    statement: FoldStatement
    encrypted_prices: Points
    facilitator_key: bytes


def fold_offer(campaign: Campaign, s: ClaimStatement) -> FoldOffer | None:
    """None means the direct lane, which needs none of this."""
    if campaign.folds:
        with suppress(ThemisError):
            key = campaign.registry.encryption_key(campaign.facilitator)
            return FoldOffer(*read_price_key(campaign, s), key)
    return None


def build_claim(
    s: ClaimStatement,
    keys: PayoutKeys,
    counts: list[int],
    ticket: Point,
    stamp: Stamp | None = None,
    offer: FoldOffer | None = None,
) -> bytes:
    """The salt is drawn here, so it never gets a second summary: two could show the counts."""
    salt = keys.new_salt(stamp or Stamp(now_in_milliseconds(), 0))
    witness = claim.make_witness(s, counts, keys.claim_key(salt))
    commitments = claim.commit(s, keys.address, salt, witness)
    direct = signed_claim.sign(s, claim.prove(s, commitments, witness), ticket, keys.signer)
    if offer:
        with suppress(ThemisError):
            return direct.to_bytes() + _summarise(offer, keys, commitments, witness, ticket)
    return direct.to_bytes()


def _summarise(
    offer: FoldOffer, keys: PayoutKeys, m: ClaimCommitments, w: ClaimWitness, ticket: Point
) -> bytes:
    s, prices, shift = offer.statement, offer.encrypted_prices, keys.summary_shift(m.salt)
    witness = summary.make_witness(s, w, keys.summary_blinding(m.salt))
    proof = summary.prove(s, prices, summary.commit(s, prices, m, witness, shift), witness)
    head = summary.sign(s, proof, ticket, keys.signer)
    return Summary.seal(head, proof.responses, shift, offer.facilitator_key).to_bytes()

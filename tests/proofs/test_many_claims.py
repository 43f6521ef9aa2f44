"""Several claims under one pairing check and one multi-scalar sum."""

from dataclasses import replace

import pytest

from themis_client.crypto.curve import G2, G
from themis_client.crypto.signing import SigningKey
from themis_client.crypto.transcript import Domain
from themis_client.errors import ProofError
from themis_client.proofs import claim, signed_claim, ticket

ISSUER = 77
S = claim.ClaimStatement(Domain(1, "0x" + "11" * 20), bytes(32), 3, 7, 12, G * 5, G * 6)


def signed(number, ticket_error=0, tau_error=0):
    key, w = SigningKey(1 + number), claim.make_witness(S, [1, number, 2], 99 + number)
    proof = claim.prove(S, claim.commit(S, key.address, bytes(32), w), w)
    stamp = ticket.message(S.domain, ticket.TicketKind.CLAIM, key.address) * ISSUER
    proof = replace(proof, tau=proof.tau + tau_error)
    return signed_claim.sign(S, proof, stamp + G * ticket_error, key)


@pytest.mark.parametrize("errors", [(1, 0, 0), (0, 0, 1), (1, -1, 0), (0, 1, -1)])
@pytest.mark.parametrize(("kind", "message"), [("ticket_error", "ticket"), ("tau_error", "range")])
def test_no_error_hides_among_honest_claims_or_cancels_another(errors, kind, message):
    signed_claim.verify(S, G2 * ISSUER, *map(signed, range(3)))
    claims = [signed(number, **{kind: error}) for number, error in enumerate(errors)]
    with pytest.raises(ProofError, match=message):
        signed_claim.verify(S, G2 * ISSUER, *claims)


def test_every_signature_is_checked():
    first, last = signed(0), signed(1)
    with pytest.raises(ProofError, match="signature"):
        signed_claim.verify(S, G2 * ISSUER, first, replace(last, signature=first.signature))

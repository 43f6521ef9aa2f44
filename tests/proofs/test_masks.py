"""A response hides its secret only under a fresh mask, and a commitment under a fresh blinding."""

import pytest

from support.proofs import provers
from support.proofs.case import Seeded
from support.proofs.provers import HONEST
from support.proofs.tampering import spots
from support.proofs.vectors import challenges
from support.proofs.verifiers import claim_statement
from themis_client.crypto.curve import ORDER
from themis_client.crypto.polynomials import to_digits
from themis_client.proofs.signed_claim import SignedClaim

PROOFS = [name for name in HONEST if name not in ("tally", "ticket")]


@pytest.mark.parametrize("name", PROOFS)
def test_two_proofs_of_one_witness_share_no_announcement_or_response(name):
    values = [
        spot.read(case)
        for case in (HONEST[name](Seeded("first")), HONEST[name](Seeded("second")))
        for spot in spots(case)
        if spot.group in ("announcement", "coefficient", "response", "tau", "D", "R", "E")
    ]
    assert len(set(values)) == len(values) >= 4
    assert all(any(value[:8]) for value in values)


def test_each_secret_of_a_claim_has_a_random_mask_of_its_own():
    rng = Seeded("masks")
    case = provers.claim(rng)
    proof = SignedClaim.from_bytes(case["submissions.0.claim"], claim_statement(case)).proof
    secrets = [2, 0, 7, *to_digits(provers.KEY, 64), *to_digits(12 - 9, 4)]
    _, c = challenges(case)
    masks = [(r - c * w) % ORDER for r, w in zip(proof.responses[:-2], secrets, strict=True)]
    assert len(set(masks)) == len(masks)
    # The linear relation fixes one mask: that of d_64.
    assert [i for i, mask in enumerate(masks) if mask not in rng.drawn] == [3 + 64]


def test_each_digit_of_a_price_has_a_random_mask_of_its_own():
    rng = Seeded("masks")
    case = provers.prices(rng)
    rows = zip(*(to_digits(p, 4) + to_digits(1000 - p, 4) for p in (300, 1000)), strict=True)
    secrets = [digit for row in rows for digit in row]
    responses = [int.from_bytes(s.read(case)) for s in spots(case) if s.group == "response"]
    _, c = challenges(case)
    masks = [(r - c * w) % ORDER for r, w in zip(responses[:-8], secrets, strict=True)]
    assert len(set(masks)) == len(masks)
    # The linear relation of each slot fixes one mask: that of its lowest digit.
    assert [i for i, mask in enumerate(masks) if mask not in rng.drawn] == [0, 1]


def test_size_of_a_claim_does_not_depend_on_its_counts():
    cases = [provers.aggregate(counts=counts) for counts in [(0, 0, 0), (7, 5, 0), (0, 1, 0)]]
    assert len({tuple(map(len, case["submissions.0"].values())) for case in cases}) == 1
    assert all(any(spot.read(case)) for case in cases for spot in spots(case))

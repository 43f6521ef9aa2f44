"""Nothing proves K or the Qᵢ. A crooked one stops every fold, and tells nobody any counts."""

from operator import mul

import pytest

from support.proofs import folds
from support.proofs.case import shifted
from support.proofs.fold_lies import H, W
from support.proofs.folds import PRICE_SECRET, fold, folding_of
from themis_client.crypto.curve import IDENTITY, G, Points, multiexp
from themis_client.crypto.generators import J, commit
from themis_client.crypto.scalars import Scalars
from themis_client.proofs.sigma import Batch
from themis_client.proofs.summary import check

# Nobody saw anything; nobody saw the first ad; everybody did.
COUNTS = [[(0, 0, 0)], [(0, 0, 0), (0, 5, 7)], [(1, 0, 0), (7, 5, 0), (3, 3, 3)]]
CROOKED = {
    "a Q of another price": {"price_errors": {0: G}},
    "a Q under another κ": {"price_errors": {0: H[0]}},
    "a Q shifted by J": {"price_errors": {0: J}},
    "a Q shifted by a multiple of J": {"price_errors": {0: J * 2**200}},
    "two Q shifted by J and -J": {"price_errors": {0: J, 1: -J}},
    "every Q shifted by J": {"price_errors": dict.fromkeys(range(3), J)},
    "every Q under another κ": {"price_errors": dict(enumerate(H))},
    "a K of another κ": {"key_error": J},
    "a K off the line of J": {"key_error": G},
    "the identity as K": {"key_error": -(J * PRICE_SECRET)},
    "a Q shifted by J in an open policy": {"price_errors": {0: J}, "sealed": False},
}


@pytest.mark.parametrize("name", CROOKED)
def test_no_fold_verifies_under_a_crooked_price_key_whatever_the_counts(both, name):
    t = folds.terms(**CROOKED[name])
    expected = ("price key",) * ("key_error" in CROOKED[name]) + ("folded reward",)
    for counts in COUNTS:
        made = [folds.summarise(t, j, row) for j, row in enumerate(counts)]
        with Batch() as batch:  # Nothing shows the fault to a wallet.
            check(t.statement, t.encrypted_prices, batch, made[0].head, made[0].responses)
        python, solidity = both.refuse(folds.fold_of(t, made))
        assert (python.failed, solidity.name) == (expected, "InvalidProof")


@pytest.mark.parametrize("counts", COUNTS, ids=len)
def test_a_shift_of_q_by_j_cannot_be_hidden_in_the_blinding(both, counts):
    """It would spoil the notes of those who saw the first ad. Only the w in D stands in its way."""
    case = fold(
        counts=counts,
        campaign={"price_errors": {0: J * 5}},
        folded=lambda u: Scalars.of(shifted(u, {W: 5 * u[0]})),
    )
    python, solidity = both.refuse(case)
    assert (python.failed, solidity.name) == (("folded digits",), "InvalidProof")


def test_z_is_blinded_even_where_k_is_the_identity_and_q_spells_out_the_counts():
    spelling = Points.of(G * 32**i for i in range(3))
    t = folds.terms(sealed=False)._replace(encrypted_prices=spelling)
    made = folds.summarise(t, counts=(2, 0, 7))
    assert made.head.commitments.reward == commit(2 + 7 * 32**2, made.known["blinding"])
    assert made.head.commitments.reward != G * (2 + 7 * 32**2)


@pytest.mark.parametrize("shifts", [False, True])
def test_only_the_shifts_keep_the_sum_of_the_bills_from_those_who_know_the_tally(both, shifts):
    """With the tally X and S, anyone computes Σ Xᵢ·Qᵢ + S·K - Σ (Z - W)."""
    case = fold(wallets={} if shifts else {j: {"shift": 0} for j in range(2)})
    both.accept(case)
    f, claims = folding_of(case), case.witness["claims"]
    tally = [sum(column) for column in zip(*(known["counts"] for known in claims), strict=True)]
    seen = multiexp(case.witness["encryptedPrices"], tally)
    seen += f.statement.price_key * sum(known["key"] for known in claims)
    seen -= sum((h.commitments.reward - w for h, w in zip(f.heads, f.notes, strict=True)), IDENTITY)
    bills = sum(map(mul, tally, case.witness["prices"]))
    assert seen == commit(bills, sum(known["shift"] for known in claims))
    assert (seen == G * bills) != shifts

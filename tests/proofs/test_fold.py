"""Honest folds pass both verifiers at every size and limit, and one false claim sinks a fold."""

from dataclasses import replace
from math import prod
from unittest import mock

import pytest

from support.proofs import folds
from support.proofs.case import BOB, DOMAIN, plus
from support.proofs.fold_lies import CANCELLING_CLAIMS, FIRST_RHO, by_wallet, padded_with
from support.proofs.folds import counts_of, fold, notes_of
from support.proofs.verifiers import python_verdict
from themis_client.crypto.curve import ORDER, G
from themis_client.crypto.generators import commit
from themis_client.crypto.polynomials import powers
from themis_client.planning.gas import claims_per_fold
from themis_client.proofs import sigma
from themis_client.proofs.fold import Folding


def assert_refused_by(both, case, *equations):
    python, solidity = both.refuse(case)
    assert (python.failed, solidity.name) == (equations, "InvalidProof")


def assert_notes_hold_the_rewards(case):
    prices = case.witness["prices"]
    assert notes_of(case) == [
        commit(sum(map(int.__mul__, known["counts"], prices)), known["blinding"] + known["shift"])
        for known in case.witness["claims"]
    ]


@pytest.mark.parametrize("claims", [1, 2, 3, 4, 5, 8, 9, claims_per_fold(3, 7)])
def test_honest_fold_passes_and_each_note_holds_its_reward(both, claims):
    case = fold(counts=counts_of(claims))
    both.accept(case)
    assert_notes_hold_the_rewards(case)


@pytest.mark.parametrize("ticketed", [False, True])
@pytest.mark.parametrize("sealed", [False, True])
def test_honest_fold_under_each_kind_of_policy(both, sealed, ticketed):
    case = fold(counts=counts_of(3), campaign={"sealed": sealed, "ticketed": ticketed})
    assert any(case["priceKey"]) == sealed
    both.accept(case)
    assert_notes_hold_the_rewards(case)


def test_honest_fold_on_another_chain_and_address(both):
    both.accept(fold(campaign={"domain": replace(DOMAIN, chain_id=5, address=BOB.address)}))


@pytest.mark.parametrize("slots", [1, 2, 19, 20, 21])
def test_honest_fold_with_fewer_or_more_slots_than_digits(both, slots):
    both.accept(fold(counts=[[7] * slots, [0] * slots], campaign={"max_interactions": 65_535}))


@pytest.mark.parametrize("cap", range(1, 32))
def test_fold_takes_each_count_up_to_the_cap_and_none_beyond(both, cap):
    t = folds.terms(cap + 1, cap, cap * (cap + 1) // 2 + 1, ticketed=False)
    rising = list(range(cap + 1))
    first = folds.summarise(t, 0, rising)
    both.accept(folds.fold_of(t, [first, folds.summarise(t, 1, rising[::-1])]))
    for counts in ([*rising[:-1], cap + 1], [-1, *rising[1:]]):
        case = folds.fold_of(t, [first, folds.summarise(t, 1, counts)])
        assert_refused_by(both, case, "folded range")


@pytest.mark.slow
@pytest.mark.parametrize(("slots", "cap"), [(256, 15), (512, 31)])
def test_full_batch_passes_and_fails_by_its_last_count(both, slots, cap):
    t, claims = folds.terms(slots, cap, 65_535), claims_per_fold(slots, cap)
    rows = [[(i + j) % (cap + 1) for i in range(slots)] for j in range(claims)]
    made = [folds.summarise(t, j, counts) for j, counts in enumerate(rows)]
    case = folds.fold_of(t, made)
    both.accept(case)
    assert_notes_hold_the_rewards(case)
    made[-1] = folds.summarise(t, claims - 1, [*rows[-1][:-1], cap + 1])
    assert_refused_by(both, folds.fold_of(t, made), "folded range")


@pytest.mark.parametrize(("claims", "liar"), [(1, 0), (3, 0), (3, 1), (3, 2), (5, 4)])
def test_a_false_claim_sinks_a_fold_wherever_it_stands(both, claims, liar):
    for equation, options in {
        "folded range": {"counts": (8, 0, 0)},
        "folded interactions": {"counts": (6, 0, 7)},
        "folded reward": {"commitments": plus("reward", G)},
    }.items():
        assert_refused_by(both, by_wallet(liar, claims, options), equation)


def test_the_two_false_counts_would_cancel_without_lambda():
    assert prod(-1 - t for t in range(7)) + prod(7 - t for t in range(7)) == 0
    with mock.patch.object(Folding, "scales", powers(1, 2)):
        assert python_verdict(fold(**CANCELLING_CLAIMS)) is None


def test_a_padded_row_cannot_make_up_for_a_false_count(both):
    """The last claim leaves λ²·8! in the sum. The padded row takes it out again, through a ρ."""
    counts = [*counts_of(2), (8, 0, 0)]

    def rows(real):
        error = real[2].weights[0] * prod(range(1, 9))
        padded = padded_with({FIRST_RHO: 1}, {FIRST_RHO: -error})(real)
        sums.append([sum(statement.weigh(*row) for row in table) for table in (real, padded)])
        return padded

    statement, sums = folds.terms().statement, []
    case = fold(counts=counts, rows=rows)
    (with_error, without), f = sums[0], folds.folding_of(case)
    assert without % ORDER == f.claimed() != with_error % ORDER
    assert_refused_by(both, case, "folded range", "folded digits")


def test_errors_in_two_equations_would_cancel_under_equal_weights(both):
    def commitments(m):
        return plus("digit_commitment", G)(plus("escrow_keys", {0: -G})(m))

    case = fold(wallets={1: {"commitments": commitments}})
    assert_refused_by(both, case, "folded digits", "folded escrow keys")
    with mock.patch.object(sigma, "random_scalar", lambda: 12345):
        assert python_verdict(case) is None

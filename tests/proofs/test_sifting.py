"""Finding the false ones among many proofs that share one check."""

from itertools import product
from unittest import mock

import pytest

from themis_client.crypto.curve import G
from themis_client.errors import ProofError
from themis_client.proofs import sigma
from themis_client.proofs.sigma import Batch, refusals, sift


def batch_with(*errors, holds=True):
    batch = Batch()
    batch.require("scalar", holds)
    for i, error in enumerate(errors):
        batch.require_zero(f"point {i}", [(G, 5 + error), (G * 5, -1)])
    return batch


@pytest.mark.parametrize("size", range(7))
def test_sifting_finds_just_the_bad_and_passes_nothing_by_elimination(size):
    for bad in product([False, True], repeat=size):
        passed = []

        def verify(some, bad=bad, passed=passed):
            assert some
            if any(bad[i] for i in some):
                raise ProofError(str(some))
            passed += some

        found = sift({f"key {i}": i for i in range(size)}, verify)
        assert {k: str(e) for k, e in found.items()} == {
            f"key {i}": str([i]) for i in range(size) if bad[i]
        }
        assert passed == [i for i in range(size) if not bad[i]]


def test_refusals_name_each_false_batch_whatever_cancels():
    for errors in product([0, 1, -1], repeat=4):
        found = refusals({i: batch_with(0, error) for i, error in enumerate(errors)})
        expected = {i: ("point 1",) for i, error in enumerate(errors) if error}
        assert {i: error.failed for i, error in found.items()} == expected


def test_errors_in_two_equations_of_one_batch_do_not_cancel():
    found = refusals({"true": batch_with(0, 0), "false": batch_with(1, -1)})
    assert {key: error.failed for key, error in found.items()} == {"false": ("point 0", "point 1")}


def test_a_failed_scalar_check_is_refused_though_every_sum_is_zero():
    found = refusals({0: batch_with(0), 1: batch_with(0, holds=False), 2: batch_with(0)})
    assert {key: error.failed for key, error in found.items()} == {1: ("scalar",)}


def test_true_batches_share_one_sum_that_leaves_out_those_already_refused():
    batches = {i: batch_with(0, 0) for i in range(5)} | {5: batch_with(1, holds=False)}
    with mock.patch.object(sigma, "total", wraps=sigma.total) as total:
        assert list(refusals(batches)) == [5]
    assert total.call_count == 1

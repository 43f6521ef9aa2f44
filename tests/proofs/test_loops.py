"""The fold's loops in assembly, and the sumcheck's prover, agree with naive twins."""

from math import prod

import pytest

from support.proofs.case import DOMAIN, Seeded
from support.proofs.verifiers import ARTIFACTS
from themis_client.crypto.curve import ORDER
from themis_client.crypto.encoding import pack
from themis_client.crypto.scalars import Scalars
from themis_client.errors import RevertError
from themis_client.proofs import sumcheck

TOP = ORDER - 1


@pytest.fixture(scope="module")
def loops(both):
    # The other tests change the node's chain id, which a transaction's signature covers.
    both.use_chain_id(both.chain.chain_id)
    return both.chain.deploy(ARTIFACTS / "LoopProbe.json", sender=both.chain.new_account())


def scalars(name, count):
    rng = Seeded(name)
    return [rng() for _ in range(count)]


def range_product(value, bound):
    return prod(value - j for j in range(bound + 1)) % ORDER


def eq(challenges, row):
    return prod(r if row >> b & 1 else 1 - r for b, r in enumerate(challenges)) % ORDER


@pytest.mark.parametrize("length", [*range(13), 259, 516])
def test_evaluation_in_memory_at_every_length_modulo_four(loops, length):
    """The largest values would show a sum that overflows, or is left unreduced."""
    for values in (scalars("values", length), [TOP] * length):
        for x in (0, 1, TOP, *scalars("x", 1)):
            expected = sum(value * pow(x, i, ORDER) for i, value in enumerate(values)) % ORDER
            assert loops.read("evaluateAt", values, x) == expected


@pytest.mark.parametrize("length", [0, 1, 2, 5, 512])
def test_dot_product_runs_over_the_length_of_its_left_side(loops, length):
    for left, right in [(scalars("l", length), scalars("r", length + 2)), ([TOP] * length,) * 2]:
        expected = sum(a * b for a, b in zip(left, right, strict=False)) % ORDER
        assert loops.read("dot", pack(left), pack(right)) == expected


@pytest.mark.parametrize("bound", range(1, 32))
def test_range_products_land_in_their_places_and_are_zero_just_in_range(loops, bound):
    values = [*range(bound + 2), TOP, TOP // 2, *scalars("values", 2)]
    written = loops.read("writeEach", [7] * (len(values) + 3), 2, pack(values), bound)
    assert list(written) == [7, 7, *(range_product(value, bound) for value in values), 7]
    assert written.count(0) == bound + 1


def test_no_loop_passes_the_end_of_a_vector(loops):
    assert list(loops.read("writeEach", [7], 1, b"", 3)) == [7]
    assert list(loops.read("writeEach", [7, 7], 1, pack(4), 3)) == [7, 24]
    for call in [("writeEach", [7, 7], 1, pack(4, 4), 3), ("dot", pack(1, 2), pack(1))]:
        with pytest.raises(RevertError, match="assertion failed"):
            loops.read(*call)


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 5, 8, 9, 32, 33, 64, 65])
def test_round_counts_and_row_weights(loops, rows):
    count = next(b for b in range(8) if 2**b >= rows)
    challenges = scalars("challenges", count)
    expected = [eq(challenges, j) for j in range(rows)]
    rounds, weights = loops.read("rowWeights", challenges, rows)
    assert rounds == sumcheck.round_count(rows) == count
    assert list(weights) == list(sumcheck.row_weights(challenges, rows)) == expected


@pytest.mark.parametrize("count", [1, 2, 3, 5, 6])
def test_each_round_of_the_sumcheck_is_the_sum_over_the_remaining_bits(count):
    bounds, start = [2, 3, 0], DOMAIN.transcript(b"test")
    table = [(scalars(f"Y{j}", 3), scalars(f"u{j}", 4)) for j in range(count)]

    def row_at(point):
        return [
            [
                sum(eq(point, j) * row[side][i] for j, row in enumerate(table)) % ORDER
                for i in range(n)
            ]
            for side, n in enumerate((3, 4))
        ]

    def g(point):
        weights, responses = row_at(point)
        return sum(
            w * range_product(u, m) for w, u, m in zip(weights, responses, bounds, strict=False)
        )

    def partial_sum(*fixed):
        free = len(rounds) - len(fixed)
        return sum(g([*fixed, *(j >> b & 1 for b in range(free))]) for j in range(2**free)) % ORDER

    rows = [sumcheck.Row(*map(Scalars.of, row)) for row in table]
    rounds, folded = sumcheck.prove(start, rows, bounds)
    challenges, _ = sumcheck.draw(start, rounds)
    for b, h in enumerate(rounds):
        assert len(h) == 5
        for x in range(6):
            rise = partial_sum(*challenges[:b], x) - partial_sum(*challenges[:b], 0)
            assert sum(t * x**n for n, t in enumerate(h, 1)) % ORDER == rise % ORDER
    assert list(folded) == row_at(challenges)[1]
    assert sumcheck.last_value(partial_sum(), rounds, challenges) == g(challenges) % ORDER

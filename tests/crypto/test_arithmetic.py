"""The tuned routines against naive twins."""

import functools
from math import prod

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from themis_client.crypto import dlog, polynomials
from themis_client.crypto.curve import ORDER, G, keccak
from themis_client.crypto.generators import J, commit
from themis_client.errors import ProofError
from themis_client.proofs import range_check
from themis_client.proofs.sigma import Batch, EquationError

seeded = functools.partial(settings, derandomize=True, database=None, deadline=None)
SCALARS = st.integers(0, ORDER - 1)
UNIFORM = st.binary(max_size=8).map(lambda data: int.from_bytes(keccak(data)) % ORDER)


@pytest.mark.parametrize("bound", [0, 1, 2, 3, 15, 16, 17, 100])
def test_every_logarithm_up_to_a_bound_and_none_beyond(bound):
    values = list(range(bound + 1))
    assert dlog.discrete_logs([G * value for value in values], bound) == values
    assert [dlog.discrete_logs([G * value], bound)[0] for value in values] == values
    for outside in (G * (bound + 1), -G, J):
        with pytest.raises(ProofError, match="no value in range"):
            dlog.discrete_logs([outside], bound)


@pytest.mark.parametrize("value", [0, 65_536, 65_537, 131_073, 2**31, 65_535**2])
def test_logarithms_up_to_the_largest_reward(value):
    assert dlog.discrete_logs([G * value], 65_535**2) == [value]


@seeded(max_examples=50)
@given(st.lists(SCALARS, max_size=6), SCALARS, SCALARS)
def test_powers_and_evaluation(coefficients, x, first):
    naive = sum(coefficient * x**i for i, coefficient in enumerate(coefficients))
    assert polynomials.evaluate(coefficients, x) == naive % ORDER
    assert polynomials.powers(x, 5, first) == [first * x**i % ORDER for i in range(5)]


@seeded(max_examples=50)
@given(SCALARS)
def test_digits_are_the_hexadecimal_ones(value):
    digits = polynomials.to_digits(value, 64)
    assert digits == [int(digit, 16) for digit in reversed(f"{value:064x}")]
    assert polynomials.from_digits(digits) == value


@seeded(max_examples=40)
@given(st.lists(st.tuples(st.integers(1, 32), SCALARS), min_size=1, unique_by=lambda p: p[0]))
def test_any_seats_interpolate_the_constant_term(pairs):
    seats, coefficients = zip(*pairs, strict=True)
    weighted = zip(seats, polynomials.lagrange_at_zero(seats), strict=True)
    total = sum(weight * polynomials.evaluate(coefficients, seat) for seat, weight in weighted)
    assert total % ORDER == coefficients[0]


def naive_coefficients(secrets, masks, bounds, y):
    """F as a polynomial in c, multiplied out one factor at a time."""
    degree = max(bounds) + 1
    result = [0] * (degree + 1)
    for i, (secret, mask, bound) in enumerate(zip(secrets, masks, bounds, strict=True)):
        term = [0] * (degree - bound - 1) + [y**i]
        for j in range(bound + 1):
            shifted = zip([*term, 0], [0, *term], strict=True)
            term = [(mask * a + (secret - j) * b) % ORDER for a, b in shifted]
        result = [(a + b) % ORDER for a, b in zip(result, term, strict=True)]
    return result


@st.composite
def ranged(draw):
    bound = draw(st.sampled_from([1, 2, 15, 16, 31]))
    return draw(st.integers(-1, bound + 1)), draw(UNIFORM), bound


@seeded(max_examples=40)
@given(st.lists(ranged(), min_size=1, max_size=4), UNIFORM, UNIFORM)
def test_range_prover_matches_the_definition(entries, y, c):
    secrets, masks, bounds = zip(*entries, strict=True)
    *lower, top = naive_coefficients(secrets, masks, bounds, y)
    blindings = iter(range(100, 200))
    prover = range_check.RangeProver(secrets, masks, bounds, y, blindings.__next__)
    assert list(prover.coefficients) == [commit(t, 100 + e) for e, t in enumerate(lower)]
    errors = [prod(w - j for j in range(m + 1)) for w, m in zip(secrets, bounds, strict=True)]
    assert top == polynomials.evaluate(errors, y)

    responses = [(a + c * w) % ORDER for a, w in zip(masks, secrets, strict=True)]
    batch = Batch()
    range_check.check(batch, "r", responses, bounds, prover.coefficients, prover.respond(c), y, c)
    if any(errors):
        with pytest.raises(EquationError):
            batch.finish()
    else:
        batch.finish()

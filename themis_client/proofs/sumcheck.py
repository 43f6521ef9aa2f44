"""Reduces Σ g(Y_j, u_j) over the rows of a fold to one value, a bit of j in each round.

A round is a polynomial without its constant term, which the sum so far fixes.

See docs/wire-format.md, "Fold".
"""

from collections.abc import Sequence
from typing import NamedTuple

from themis_client.crypto.polynomials import evaluate, range_polynomial
from themis_client.crypto.scalars import ORDER, Scalars
from themis_client.crypto.transcript import Transcript

_HALF = (ORDER + 1) // 2


class Row(NamedTuple):
    """One claim's input to the sumcheck.

    `responses` may go on beyond those that have `weights`.
    """

    weights: Scalars  # Y
    responses: Scalars  # u


def round_count(rows: int) -> int:
    return (rows - 1).bit_length()


def prove(
    transcript: Transcript, rows: Sequence[Row], bounds: Sequence[int]
) -> tuple[list[Scalars], Scalars]:
    """The rounds, and ū."""
    rounds, size = [], len(bounds)
    zero = Row(rows[0].weights * 0, rows[0].responses * 0)
    while len(rows) > 1:
        padded = [*rows, zero][: len(rows) + len(rows) % 2]
        lines = [
            (low, Row(high.weights - low.weights, high.responses - low.responses))
            for low, high in zip(padded[::2], padded[1::2], strict=True)
        ]
        first, *others = (
            range_polynomial(
                low.responses[:size], slope.responses[:size], bounds, low.weights, slope.weights
            )
            for low, slope in lines
        )
        rounds.append(sum(others, first)[1:])
        transcript = transcript.absorb(rounds[-1])
        r = transcript.challenge()
        rows = [
            Row(*(start.add_multiple(step, r) for start, step in zip(low, slope, strict=True)))
            for low, slope in lines
        ]
    return rounds, rows[0].responses


def draw(transcript: Transcript, rounds: Sequence[Sequence[int]]) -> tuple[list[int], Transcript]:
    """Each round's challenge, and the transcript after the last."""
    challenges = []
    for polynomial in rounds:
        transcript = transcript.absorb(polynomial)
        challenges.append(transcript.challenge())
    return challenges, transcript


def row_weights(challenges: Sequence[int], rows: int) -> Scalars:
    """α_j = eq(challenges, j), with the lowest bit first."""
    weights = [1]
    for r in challenges:
        weights = [weight * factor % ORDER for factor in (1 - r, r) for weight in weights]
    return Scalars.of(weights[:rows])


def last_value(total: int, rounds: Sequence[Sequence[int]], challenges: Sequence[int]) -> int:
    """Each round's h has h(0) + h(1) = the sum so far, and h(challenge) is the next."""
    for h, r in zip(rounds, challenges, strict=True):
        total = (total - evaluate(h, 1)) * _HALF + r * evaluate(h, r)
    return total % ORDER

"""Secrets that a vector commitment already binds each lie in 0 ... m_i.

F(c) = Σ yⁱ·c^(Δ-mᵢ-1)·Π_(j=0..mᵢ) (ŵᵢ - j·c) has degree Δ in c, and its top coefficient is zero
when every secret is in range. All secrets of a proof form one list, so none shares a power of y.

See docs/wire-format.md, "Range check".
"""

from collections.abc import Sequence
from functools import lru_cache

from themis_client.crypto.curve import ORDER, G, Point
from themis_client.crypto.generators import J, commit
from themis_client.crypto.polynomials import evaluate, powers
from themis_client.proofs.sigma import Batch, Random, draw, terms

DIGIT_MAX = 15
DIGIT_DEGREE = 16


class RangeProver:
    """`coefficients` are T_0 ... T_(Δ-1), which go out with the announcements."""

    def __init__(
        self,
        secrets: Sequence[int],
        masks: Sequence[int],
        bounds: Sequence[int],
        y: int,
        rng: Random,
    ) -> None:
        degree = max(bounds) + 1
        plain = [0] * degree
        weights = powers(y, len(secrets))
        for secret, mask, bound, weight in zip(secrets, masks, bounds, weights, strict=True):
            # Π (a + (w - j)·c) = Σ_k e_k·a^(m+1-k)·c^k, where the e_k depend on w and m alone.
            e = degree
            for factor in _symmetric_sums(secret, bound):
                e -= 1
                weight = weight * mask % ORDER
                plain[e] += factor * weight
        self._blindings = draw(rng, degree)
        self.coefficients = tuple(map(commit, plain, self._blindings))

    def respond(self, c: int) -> int:
        """τ."""
        return evaluate(self._blindings, c)


@lru_cache(maxsize=1024)
def _symmetric_sums(secret: int, bound: int) -> tuple[int, ...]:
    """e_m ... e_0 of the numbers secret - j. The top one, e_(m+1), is zero within range."""
    sums = [1]
    for j in range(bound + 1):
        sums = [low * (secret - j) + high for low, high in zip([0, *sums], [*sums, 0], strict=True)]
    return tuple(reversed(sums[:-1]))


def check(
    batch: Batch,
    name: str,
    responses: Sequence[int],
    bounds: Sequence[int],
    coefficients: Sequence[Point],
    tau: int,
    y: int,
    c: int,
) -> None:
    """F(c)·G + τ·J = Σ cᵉ·T_e."""
    degree = max(bounds) + 1
    c_powers = powers(c, degree)
    steps = [j * c % ORDER for j in range(degree)]
    products = []
    for response, bound in zip(responses, bounds, strict=True):
        product = c_powers[degree - bound - 1]
        for step in steps[: bound + 1]:
            product = product * (response - step) % ORDER
        products.append(product)
    left = [(G, -evaluate(products, y)), (J, -tau)]
    batch.require_zero(name, left + terms(coefficients, c_powers))

"""Secrets that a vector commitment already binds each lie in 0 ... m_i.

F(c) = Σ yⁱ·c^(Δ-mᵢ-1)·Π_(j=0..mᵢ) (ŵᵢ - j·c) has degree Δ in c, and its top coefficient is zero
when every secret is in range. All secrets of a proof form one list, so none shares a power of y.

See docs/wire-format.md, "Range check".
"""

from collections.abc import Sequence

from themis_client.crypto.curve import G, Point, terms
from themis_client.crypto.generators import J, commit
from themis_client.crypto.polynomials import evaluate, powers, range_polynomial, range_products
from themis_client.crypto.scalars import Scalars
from themis_client.proofs.sigma import Batch, Random, draw

DIGIT_MAX = 15
DIGIT_DEGREE = 16


class RangeProver:
    """Proves that secrets are within their limits, as a part of a larger proof.

    `coefficients` are T_0 ... T_(Δ-1), which go out with the announcements.
    """

    def __init__(
        self,
        secrets: Sequence[int],
        masks: Sequence[int],
        bounds: Sequence[int],
        y: int,
        rng: Random,
    ) -> None:
        # F(c) = c^Δ·Σ yⁱ·Π (wᵢ - j + aᵢ/c), so its coefficients are that sum's, in reverse.
        plain = range_polynomial(secrets, masks, bounds, powers(y, len(secrets)))[:0:-1]
        self._blindings = draw(rng, len(plain))
        self.coefficients = tuple(map(commit, plain, self._blindings))

    def respond(self, c: int) -> int:
        """τ."""
        return evaluate(self._blindings, c)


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
    products = range_products(responses, bounds, c)
    if min(bounds) < degree - 1:
        padding = list(reversed(c_powers))  # c^(Δ-m-1), by m
        products *= Scalars.of(padding[bound] for bound in bounds)
    left = [(G, -evaluate(products, y)), (J, -tau)]
    batch.require_zero(name, [*left, *terms(coefficients, c_powers)])

"""What all the proofs share: equations, announcements, responses and batched checking.

See docs/wire-format.md, "Challenges".
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, cast

from themis_client.crypto.curve import ORDER, Point, Term, random_scalar, total
from themis_client.errors import ProofError

Random = Callable[[], int]
Terms = Sequence[Term]


class Equation(NamedTuple):
    """left = right, each a sum of scalar·point. `right` is linear in the secrets."""

    name: str
    left: Terms
    right: Terms


def _scaled(summands: Terms, factor: int) -> Terms:
    return cast(Terms, [(base, factor * scalar) for base, scalar in summands])


def draw(rng: Random, count: int) -> list[int]:
    return [rng() for _ in range(count)]


def announce(equations: Iterable[Equation]) -> tuple[Point, ...]:
    """The right sides of equations that were evaluated at the masks."""
    return tuple(total(equation.right) for equation in equations)


def respond(masks: Sequence[int], secrets: Sequence[int], c: int) -> tuple[int, ...]:
    return tuple((mask + c * secret) % ORDER for mask, secret in zip(masks, secrets, strict=True))


class Batch:
    """Checks many equations with one multi-scalar sum. As a context manager, does so on exit.

    The weights come from the operating system, which a contract cannot offer.
    """

    def __init__(self) -> None:
        self._checks: list[tuple[str, Terms]] = []
        self._failed: list[str] = []

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.finish()

    def require(self, name: str, holds: bool) -> None:
        if not holds:
            self._failed.append(name)

    def require_zero(self, name: str, summands: Terms) -> None:
        self._checks.append((name, summands))

    def add(self, equations: Sequence[Equation], announcements: Sequence[Point], c: int) -> None:
        """announcement + c·left = right, for equations evaluated at the responses."""
        for (name, left, right), announcement in zip(equations, announcements, strict=True):
            self.require_zero(name, [(announcement, -1), *_scaled(left, -c), *right])

    def finish(self) -> None:
        folded: list[Term] = []
        for _, summands in self._checks:
            weight = random_scalar()
            folded += _scaled(summands, weight)
        if not total(folded).is_identity:
            self._failed += [name for name, sum_ in self._checks if not total(sum_).is_identity]
        if self._failed:
            raise EquationError(tuple(dict.fromkeys(self._failed)))


class EquationError(ProofError):
    """A proof is well formed and false. `failed` names the equations that do not hold."""

    def __init__(self, failed: tuple[str, ...]) -> None:
        super().__init__(failed)
        self.failed = failed

    def __str__(self) -> str:
        return (
            f"The proof does not verify ({', '.join(self.failed)}). "
            "Build it again from this campaign's data on this chain."
        )
